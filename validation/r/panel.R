# Linear models with an effect for each group. R takes the effects out by alternating means. plm gives xtreg's
# unweighted within slopes, and sandwich the robust variances outside a survey design.

effects_of <- function(model, data) lapply(model$effects, function(names) codes(data[names], nrow(data)))

group_means <- function(x, group, w) {
  means <- rowsum(as.matrix(x) * w, group) / c(rowsum(w, group))
  replace(means, is.nan(means), 0)
}

# Each column's residuals plus its grand mean.
within_effects <- function(x, effects, w) {
  x <- as.matrix(x)
  grand <- colSums(w * x) / sum(w)
  centred <- rest <- sweep(x, 2, grand)
  for (round in 1:100000) {
    before <- rest
    for (group in effects) rest <- rest - group_means(rest, group, w)[group, , drop = FALSE]
    if (length(effects) == 1 || all(colSums(abs(rest - before)) <= 1e-14 * colSums(abs(centred)))) break
  }
  rest[, colSums(rest^2) <= 1e-14 * colSums(centred^2)] <- 0
  sweep(rest, 2, grand, "+")
}

sweep_effects <- function(model) function(x, data, w) {
  x[, -ncol(x)] <- within_effects(x[, -ncol(x), drop = FALSE], effects_of(model, data), w)
  x
}

# The number of sets of rows that share no level of either effect.
connected_sets <- function(one, other) {
  label <- one
  repeat {
    lower <- ave(ave(label, other, FUN = min), one, FUN = min)
    if (all(lower == label)) return(length(unique(label)))
    label <- lower
  }
}

effect_parameters <- function(effects) {
  sum(vapply(seq_along(effects), function(j) {
    max(effects[[j]]) - max(1, vapply(effects[seq_len(j - 1)], connected_sets, 0, effects[[j]]))
  }, 0))
}

unswept <- function(fit) fit$basis$apply(encode(fit$encoding$columns, fit$data))

clusters_of <- function(fit) {
  c(if (fit$sample$plan$has_cluster) list(codes(list(fit$sample$stages$cluster[[1]][fit$members]), length(fit$w))),
    lapply(fit$model$second_cluster, function(v) codes(fit$data[v], length(fit$w))))
}

# The slopes' negative eigenvalues become zero, and the constant's variance at least what its covariances imply.
without_negative_variances <- function(V) {
  last <- ncol(V)
  spectrum <- eigen(V[-last, -last, drop = FALSE], symmetric = TRUE)
  axes <- spectrum$vectors[, spectrum$values > 0, drop = FALSE]
  values <- spectrum$values[spectrum$values > 0]
  along <- drop(V[last, -last] %*% axes)
  V[-last, -last] <- axes %*% (values * t(axes))
  V[last, -last] <- V[-last, last] <- axes %*% along
  V[last, last] <- max(V[last, last], sum(along^2 / values))
  V
}

# Least squares of y on fit$z, and its variance without a survey design. `counted` parameters go into a sandwich's factor.
with_least_squares <- function(fit, y, w, spare, counted) {
  z <- fit$z
  found <- lm(y ~ 0 + z, weights = w)
  fit$theta <- unname(coef(found))
  fit$e <- y - drop(z %*% fit$theta)
  fit$rss <- sum(w * fit$e^2) * fit$n / sum(fit$w)
  bread <- fit$bread <- solve(crossprod(z * w, z))
  fit$influence <- (z * fit$e) %*% bread
  rules <- fit$sample$plan$rules
  clusters <- clusters_of(fit)
  fit$df <- if (rules$survey) df_of(fit$sample) else if (length(clusters)) min(vapply(clusters, max, 0)) - 1 else spare
  fit$by <- list("stats::lm" = "estimate")
  if (rules$variance == "model") {
    fit$V <- bread * sum(w * fit$e^2) / spare
  } else if (!rules$survey) {
    fit$factor <- (fit$n - 1) / (fit$n - counted)
    if (length(clusters)) {
      V <- sandwich::vcovCL(found, cluster = as.data.frame(clusters), type = "HC0", cadjust = FALSE)
      if (length(clusters) > 1 && ncol(V) > 1) V <- without_negative_variances(V)
      fit$V <- V * fit$factor * (fit$df + 1) / fit$df
      fit$by[["sandwich::vcovCL"]] <- "se"
    }
  }
  fit
}

finish_linear <- function(fit, stats, refit = NULL) {
  finish_model(fit, fit$theta, fit[["V"]], fit$influence, refit, df = fit$df, stats = stats, by = fit$by)
}

fit_within <- function(select, model, without = NULL) {
  fit <- prepare_model(select, model, without, sweep_effects(model))
  effects <- fit$effects <- effects_of(model, fit$data)
  nested <- function(group) any(vapply(clusters_of(fit), function(c) max(codes(list(group, c), length(c))) == max(group), NA))
  fit$absorbed <- effect_parameters(effects)
  counted <- if (isTRUE(model$counts_nested)) fit$absorbed else effect_parameters(Filter(Negate(nested), effects))
  fit$spare <- fit$n - ncol(fit$z) - fit$absorbed
  fit$within <- drop(within_effects(fit$y, effects, fit$w))
  fit <- with_least_squares(fit, fit$within, fit$w, fit$spare, ncol(fit$z) + counted)
  raw <- unswept(fit)
  fit$xb <- drop(raw %*% fit$theta)
  fit$u <- fit$y - fit$xb - fit$e
  if (fit$sample$plan$rules$survey) {  # the effects are sampled too, and the constant is their mean
    fit$influence[, ncol(raw)] <- fit$influence[, ncol(raw)] + fit$u / sum(fit$w)
  }
  fit$refit <- function(w) {
    unname(lm.wfit(within_effects(raw, effects, w), drop(within_effects(fit$y, effects, w)), w)$coefficients)
  }
  fit
}

fit_absorbing <- function(select, model) {
  without <- NULL
  if (!model$keep_singletons) {
    all <- prepare_model(select, model)
    left <- if (counts_frequencies(all$sample)) all$w else rep(1, length(all$w))
    repeat {
      alone <- Reduce(`|`, lapply(effects_of(model, all$data), function(group) ave(left, group, FUN = sum) <= 1))
      if (!any(alone & left > 0)) break
      left[alone] <- 0
    }
    without <- all$data$row[left == 0]
  }
  fit <- fit_within(select, model, without)
  squares <- function(y) fit$n * weighted.mean((y - weighted.mean(y, fit$w))^2, fit$w)
  r2 <- 1 - fit$rss / squares(fit$y)
  finish_linear(fit, list(r2 = r2, r2_within = 1 - fit$rss / squares(fit$within), df_a = fit$absorbed, rss = fit$rss,
                          r2_a = 1 - (1 - r2) * (fit$n - 1) / fit$spare, rmse = sqrt(fit$rss / fit$spare)), fit$refit)
}

correlation <- function(a, b, w, like) {
  moments <- cov.wt(cbind(a, b), w, method = "ML")$cov
  if (moments[2, 2] <= 1e-20 * mean(like^2)) NA else moments[1, 2] / sqrt(prod(diag(moments)))
}

panel_stats <- function(fit, group, xb) {
  totals <- c(rowsum(fit$w, group))
  sizes <- if (counts_frequencies(fit$sample)) totals else tabulate(group)
  means <- group_means(cbind(fit$y, xb), group, fit$w)
  list(N_g = max(group), g_min = min(sizes), g_avg = mean(sizes), g_max = max(sizes),
       r2_w = correlation(fit$y - means[group, 1], xb - means[group, 2], fit$w, xb)^2,
       r2_b = correlation(means[, 1], means[, 2], totals / sizes, xb)^2, r2_o = correlation(fit$y, xb, fit$w, xb)^2)
}

component_stats <- function(u, e) list(sigma_u = sqrt(u), sigma_e = sqrt(e), rho = u / (u + e))

fit_xtreg_fe <- function(select, model) {
  fit <- fit_within(select, model)
  group <- fit$effects[[1]]
  raw <- unswept(fit)
  slopes <- seq_len(ncol(raw) - 1)
  if (length(slopes) && all(fit$w == 1)) {
    frame <- data.frame(id = group, time = ave(group, group, FUN = seq_along), y = fit$y, z = raw[, slopes, drop = FALSE])
    within <- plm::plm(reformulate(names(frame)[-(1:3)], "y"), frame, index = c("id", "time"), model = "within")
    fit$theta[slopes] <- coef(within)
    fit$by[["stats::lm"]] <- NULL
    fit$by[["plm::plm"]] <- "estimate"
  }
  n <- max(group)
  variance_u <- cov.wt(group_means(fit$u, group, fit$w), c(rowsum(fit$w, group)) / tabulate(group), method = "ML")$cov * n / (n - 1)
  pooled <- fit$n * weighted.mean(lm.wfit(raw, fit$y, fit$w)$residuals^2, fit$w)
  f <- (pooled - fit$rss) / (n - 1) / (fit$rss / fit$spare)
  stats <- c(panel_stats(fit, group, fit$xb), component_stats(c(variance_u), fit$rss / fit$spare),
             corr = correlation(fit$u, fit$xb, fit$w, fit$xb), F_f = f, p_f = pf(f, n - 1, fit$spare, lower.tail = FALSE))
  finish_linear(fit, stats, fit$refit)
}

fit_xtreg_be <- function(select, model) {
  fit <- prepare_model(select, model, sweep = function(x, data, w) {
    group <- effects_of(model, data)[[1]]
    means <- group_means(x, group, w)[group, , drop = FALSE]
    flat <- apply(means, 2, var) <= 1e-14 * apply(x, 2, var)
    means[, flat] <- rep(colMeans(x)[flat], each = nrow(x))
    means
  })
  group <- effects_of(model, fit$data)[[1]]
  w <- if (model$wls) fit$w else 1 / tabulate(group)[group]
  fit <- with_least_squares(fit, ave(fit$y, group), w, max(group) - ncol(fit$z), ncol(fit$z))
  finish_linear(fit, panel_stats(fit, group, drop(unswept(fit) %*% fit$theta)))
}

# Stata's variance components, which are not those of any of plm's methods when panels differ in size.
fit_xtreg_re <- function(select, model) {
  fit <- prepare_model(select, model)
  group <- effects_of(model, fit$data)[[1]]
  sizes <- tabulate(group)
  z <- fit$z
  means <- group_means(z, group, fit$w)
  mean_y <- c(group_means(fit$y, group, fit$w))
  residual_variance <- function(x, y, absorbed) {
    parts <- svd(x / sqrt(nrow(x)))
    axes <- parts$u[, parts$d^2 > 1e-13, drop = FALSE]
    sum((y - axes %*% crossprod(axes, y))^2) / (length(y) - absorbed - ncol(axes))
  }
  e <- residual_variance(z - means[group, , drop = FALSE], fit$y - mean_y[group], length(sizes))
  u <- max(residual_variance(means, mean_y, 0) - e * mean(1 / sizes), 0)
  share <- 1 - sqrt(e / (sizes * u + e))
  fit$z <- z - (share * means)[group, , drop = FALSE]
  fit <- with_least_squares(fit, fit$y - (share * mean_y)[group], fit$w, fit$n - ncol(z), ncol(z))
  fit$df <- Inf
  fit$spare <- fit$n - ncol(z)
  finish_linear(fit, c(panel_stats(fit, group, drop(z %*% fit$theta)), component_stats(u, e)))
}
