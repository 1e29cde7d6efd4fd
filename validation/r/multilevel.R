# Multilevel models. lme4 takes no sampling weights, and its optimiser stops some digits short. So R maximises
# the pseudo-likelihood itself, on one sparse system of all effects, with numerical derivatives. Without weights
# the log likelihood is lme4's, which must be at the same maximum.

# The root of a level's covariance is a sum of these matrices, each times its parameter.
root_basis <- function(z, covariance) {
  q <- ncol(z)
  spread <- sqrt(colMeans(z^2))
  unit <- function(i, j) replace(matrix(0, q, q), cbind(i, j), 1)
  variances <- cbind(seq_len(q), seq_len(q))
  if (covariance == "independent" || q == 1) return(list(matrices = lapply(seq_len(q), function(i) unit(i, i) / spread[i]), entries = variances))
  if (covariance == "unstructured") {
    entries <- rbind(variances, t(combn(q, 2)))
    whitening <- solve(chol(crossprod(z) / nrow(z)))
    return(list(matrices = lapply(seq_len(nrow(entries)), function(k) whitening %*% unit(entries[k, 2], entries[k, 1])), entries = entries))
  }
  parts <- if (covariance == "identity") list(diag(q)) else list(matrix(1 / q, q, q), diag(q) - 1 / q)
  list(matrices = lapply(parts, `/`, mean(spread)), entries = cbind(1, seq_along(parts)), pooled = TRUE)
}

with_levels <- function(fit) {
  model <- fit$model
  data <- fit$data
  w <- fit$w
  survey <- fit$sample$plan$rules$survey
  group <- rep(1, nrow(data))
  tiers <- list()
  for (level in model$levels) {
    above <- group
    group <- codes(list(above, data[[level$group]]), nrow(data))
    first <- !duplicated(group)
    weight <- if (is.null(level$weight)) rep(1, sum(first)) else data[[level$weight]][first]
    if (survey && model$weighted) w <- w / weight[group]
    z <- encode(encoding_of(level$slopes, data, level$constant)$columns, data)
    tiers <- c(tiers, list(c(root_basis(z, level$covariance),
                             list(name = level$name, group = group, parent = above[first], weight = weight, z = z))))
  }
  scale <- if (!model$weighted || counts_frequencies(fit$sample)) "none" else c(model$scale, if (survey) "carry" else "none")[1]
  if (scale == "gk") tiers[[length(tiers)]]$weight <- weight * c(tapply(w, group, mean))
  fit$row_weight <- switch(scale, none = w, gk = 0 * w + 1, carry = , size = w / ave(w, group), effective = w * ave(w, group) / ave(w^2, group))
  means <- c(tapply(w, group, mean))
  for (k in if (scale == "carry") rev(seq_along(tiers))) {
    if (!is.null(model$levels[[k]]$weight)) break
    tiers[[k]]$weight <- unname(means / ave(means, tiers[[k]]$parent))
    means <- c(tapply(means, tiers[[k]]$parent, mean))
  }
  counts <- vapply(tiers, function(tier) length(tier$matrices), 0)
  fit$tiers <- Map(function(tier, end, count) c(tier, list(own = end - count + seq_len(count))), tiers, cumsum(counts), counts)
  fit$lambda <- unlist(lapply(tiers, function(tier) ifelse(tier$entries[, 1] == tier$entries[, 2] | isTRUE(tier$pooled), 0.5, 0)))
  fit
}

root_of <- function(tier, lambda) Reduce(`+`, Map(`*`, tier$matrices, lambda[tier$own]))

# All levels' standardised effects side by side, the lowest level first. `weight` is each column's group's weight
# given its top-level group, `top` is that group, and `rows` are the rows' weights given it.
effects_system <- function(fit, lambda) {
  weight <- rep(1, length(fit$tiers[[1]]$weight))
  top <- seq_along(weight)
  system <- list()
  for (number in seq_along(fit$tiers)) {
    tier <- fit$tiers[[number]]
    if (number > 1) weight <- weight[tier$parent] * tier$weight
    if (number > 1) top <- top[tier$parent]
    z <- tier$z %*% root_of(tier, lambda)
    own <- Matrix::sparseMatrix(c(row(z)), (tier$group - 1) * ncol(z) + c(col(z)), x = c(z))
    system <- list(Z = if (number > 1) cbind(own, system$Z) else own, weight = c(rep(weight, each = ncol(z)), system$weight),
                   top = c(rep(top, each = ncol(z)), system$top), tier = c(rep(number, ncol(own)), system$tier))
  }
  c(system, list(rows = fit$row_weight * weight[tier$group]))
}

system_root <- function(system, w) {
  Matrix::chol(Matrix::forceSymmetric(Matrix::crossprod(system$Z * sqrt(w)) + Matrix::Diagonal(x = system$weight)))
}

system_solve <- function(system, root, w, y) {
  as.matrix(Matrix::solve(root, Matrix::solve(Matrix::t(root), Matrix::crossprod(system$Z, w * y))))
}

reported_variances <- function(fit, lambda, scale) {
  unlist(lapply(fit$tiers, function(tier) {
    G <- scale * tcrossprod(root_of(tier, lambda))
    i <- tier$entries[, 1]
    j <- tier$entries[, 2]
    effects <- sprintf("%s[%s]", colnames(tier$z), tier$name)
    sd <- sqrt(diag(G))
    values <- if (!fit$model$as_sd) G[tier$entries] else ifelse(i == j, sd[i], ifelse(sd[i] * sd[j] > 0, G[tier$entries] / sd[i] / sd[j], 0))
    kind <- if (fit$model$as_sd) ifelse(i == j, "sd", "corr") else ifelse(i == j, "var", "cov")
    named <- if (isTRUE(tier$pooled)) paste(effects, collapse = ",") else ifelse(i == j, effects[i], paste0(effects[i], ",", effects[j]))
    setNames(values, sprintf("/%s(%s)", kind, named))
  }))
}

# The derivatives of a function, a column for each of x.
jacobian_of <- function(f, x, h = 1e-3 * pmax(abs(x), 0.05)) {
  do.call(cbind, lapply(seq_along(x), function(j) derivative(function(t) f(x + t * (seq_along(x) == j)), h[j])))
}

# Second derivatives along each axis and each pair of axes, by central differences of the sixth order.
hessian_of <- function(f, x, h) {
  centre <- f(x)
  along <- function(d) sum(c(270, -27, 2) * vapply(1:3, function(k) f(x + k * d) + f(x - k * d) - 2 * centre, 0)) / 180
  axes <- diag(h, length(x))
  hessian <- diag(apply(axes, 2, along), length(x))
  for (j in seq_along(x)) for (i in seq_len(j - 1)) {
    hessian[i, j] <- hessian[j, i] <- (along(axes[, i] + axes[, j]) - hessian[i, i] - hessian[j, j]) / 2
  }
  hessian / outer(h, h)
}

# The inverse, less any directions in which it is flat. Parameters with the same `kind` are alike in scale.
flat_inverse <- function(information, kind = rep(1, nrow(information))) {
  size <- sqrt(ave(abs(diag(information)), kind, FUN = max))
  spectrum <- eigen((information + t(information)) / 2 / outer(size, size), symmetric = TRUE)
  axes <- spectrum$vectors[, abs(spectrum$values) > 1e-7, drop = FALSE] / size
  axes %*% (t(axes) / abs(spectrum$values[abs(spectrum$values) > 1e-7]))
}

# `psi` are R's own parameters, and `to_theta` turns them into those that are reported.
finish_multilevel <- function(fit, psi, to_theta, information, scores, refit, ll, single, by) {
  theta <- to_theta(psi)
  names <- tail(names(theta), -ncol(fit$z))
  jacobian <- jacobian_of(to_theta, psi)
  kind <- seq_along(psi)
  for (tier in fit$tiers) kind[ncol(fit$z) + tier$own] <- ncol(fit$z) + tier$own[1]
  mapping <- jacobian %*% flat_inverse(information, kind)
  top <- fit$tiers[[1]]$group
  totals <- c(rowsum(fit$w, top))
  classical <- fit$sample$plan$rules$variance == "model"
  stats <- c(ll = ll, setNames(lapply(fit$tiers, function(tier) length(tier$weight)), paste0("N_g", seq_along(fit$tiers))))
  if (classical) {
    k <- length(fit$lambda)
    stats$chi2_c <- if (any(psi[ncol(fit$z) + seq_len(k)] != 0)) 2 * (ll - single) else 0
    stats$p_c <- pchisq(stats$chi2_c, k, lower.tail = FALSE) / if (k == 1 && stats$chi2_c > 0) 2 else 1
  }
  fit$positive <- names[grepl("^/(var|sd)", names)]
  fit$correlations <- names[startsWith(names, "/corr")]
  fit$boundary <- names[(sqrt(rowSums(jacobian^2)) <= 1e-8 * abs(theta))[-fit$own]]
  stats$points <- fit$model$points
  finish_model(fit, theta, if (classical) mapping %*% t(jacobian), (scores / totals)[top, , drop = FALSE] %*% t(mapping),
               function(w) refit(c(rowsum(w, top)) / totals), ancillary = names, stats = stats, by = by)
}

lme4_formula <- function(fit) {
  random <- unlist(lapply(seq_along(fit$tiers), function(k) {
    columns <- sprintf("r%d_%d", k, seq_len(ncol(fit$tiers[[k]]$z)))
    sprintf("(0 + %s | g%d)", if (fit$model$levels[[k]]$covariance == "unstructured") paste(columns, collapse = " + ") else columns, k)
  }))
  reformulate(c("0", "z", "offset(shift)", random), "y")
}

# NULL unless lme4 can fit this model.
lme4_frame <- function(fit) {
  if (any(c(fit$row_weight, unlist(lapply(fit$tiers, `[[`, "weight"))) != 1)) return(NULL)
  if (any(vapply(fit$tiers, function(tier) isTRUE(tier$pooled), NA))) return(NULL)
  frame <- data.frame(y = fit$y, shift = fit$offset, z = I(fit$z))
  for (k in seq_along(fit$tiers)) {
    z <- fit$tiers[[k]]$z
    frame[sprintf("r%d_%d", k, seq_len(ncol(z)))] <- as.data.frame(sweep(z, 2, sqrt(colMeans(z^2)), "/"))
    frame[[paste0("g", k)]] <- fit$tiers[[k]]$group
  }
  frame
}

fit_mixed <- function(select, model) {
  fit <- with_levels(prepare_model(select, model))
  top <- fit$tiers[[1]]$group
  plain <- lm.fit(fit$z, fit$y)
  both <- cbind(fit$z, plain$residuals)
  # The likelihood bends over a range of lambda that shrinks with the groups' sizes.
  typical <- unlist(lapply(fit$tiers, function(tier) rep(mean(ave(fit$row_weight, tier$group, FUN = sum)), length(tier$own))))
  range_of <- function(lambda) sqrt(lambda^2 + 1 / typical)
  p <- ncol(fit$z)
  # The pieces of each top-level group's likelihood at lambda, and the best coefficients under its weights.
  pieces <- function(lambda, weight, beta = NULL) {
    system <- effects_system(fit, lambda)
    root <- system_root(system, system$rows)
    rest <- system$rows * (both - as.matrix(system$Z %*% system_solve(system, root, system$rows, both)))
    products <- crossprod(fit$z * weight[top], rest)
    if (is.null(beta)) beta <- solve(products[, 1:p, drop = FALSE], products[, p + 1])
    e <- drop(rest %*% c(-beta, 1))
    squares <- c(rowsum(e * drop(both %*% c(-beta, 1)), top))
    n <- c(rowsum(system$rows, top))
    list(beta = beta, e = e, squares = squares, n = n, products = products[, 1:p, drop = FALSE],
         variance = sum(weight * squares) / (sum(weight * n) - model$reml * p),
         determinant = c(rowsum(system$weight * (2 * log(Matrix::diag(root)) - log(system$weight)), system$top)))
  }
  by_group <- function(at, variance) -(at$n * log(2 * pi * variance) + at$determinant + at$squares / variance) / 2
  height <- function(lambda, weight, variance = NULL) {
    at <- pieces(lambda, weight)
    if (is.null(variance)) variance <- at$variance
    restricted <- c(determinant(at$products / variance / 2 / pi)$modulus) / 2 - c(determinant(fit$basis$back)$modulus)
    sum(weight * by_group(at, variance)) - model$reml * restricted
  }
  solved <- function(weight, lambda) {
    lambda <- nlminb(lambda, function(l) -height(l, weight) / sum(weight))$par
    gradient <- function(l) drop(jacobian_of(function(x) height(x, weight), l, 3e-3 * range_of(l)))
    inverse <- flat_inverse(-hessian_of(function(x) height(x, weight), lambda, 0.02 * range_of(lambda)))
    for (iteration in 1:50) {
      lambda <- lambda + (step <- drop(inverse %*% gradient(lambda)))
      if (max(abs(step) / range_of(lambda)) < 1e-8) break
    }
    lambda[abs(lambda) < 1e-5] <- 0
    with(pieces(lambda, weight), unname(c(plain$coefficients + beta, lambda, log(variance))))
  }
  to_theta <- function(psi) {
    variance <- exp(tail(psi, 1))
    c(psi[1:p], reported_variances(fit, psi[-(1:p)], variance), if (model$as_sd) c("/sd(e)" = sqrt(variance)) else c("/var(e)" = variance))
  }
  weight <- fit$tiers[[1]]$weight
  psi <- solved(weight, fit$lambda)
  own <- psi[-(1:p)]
  lambda <- head(own, -1)
  at <- pieces(lambda, weight)
  steps <- 3e-3 * c(range_of(lambda), 1)
  whole <- function(x) height(head(x, -1), weight, exp(tail(x, 1)))
  hessian <- hessian_of(whole, own, 5 * steps)
  information <- as.matrix(Matrix::bdiag(at$products / at$variance, -hessian))
  scores <- weight * cbind(rowsum(fit$z * at$e, top) / at$variance,
                           jacobian_of(function(x) by_group(pieces(head(x, -1), weight, at$beta), exp(tail(x, 1))), own, steps))
  ll <- whole(own)
  by <- list()
  if (!is.null(frame <- lme4_frame(fit))) {
    found <- suppressMessages(lme4::lmer(lme4_formula(fit), frame, REML = model$reml, control = lme4::lmerControl(
      optimizer = "bobyqa", check.nobs.vs.nRE = "ignore", calc.derivs = FALSE)))
    theirs <- c(logLik(found)) + model$reml * c(determinant(fit$basis$back)$modulus)
    if (theirs > ll + 1e-6 * abs(ll)) stop("lme4 finds a higher maximum than R's own code")
    if (theirs > ll - 1e-6) {
      ll <- theirs
      by <- list("lme4::lmer" = "ll")
    }
  }
  finish_multilevel(fit, psi, to_theta, information, scores, function(times) to_theta(solved(weight * times, lambda + 0.05 * (lambda == 0))),
                    ll, height(0 * lambda, weight), by)
}

check_icc <- function(joint, level) {
  fit <- joint$fit
  places <- ncol(fit$z) + vapply(fit$tiers, function(tier) tier$own[if (isTRUE(tier$pooled)) 1 else ncol(tier$z)], 0)
  shares <- function(theta) {
    power <- if (fit$model$as_sd) 2 else 1
    residual <- if (fit$model$command == "mixed") tail(theta, 1)^power else pi^2 / 3
    cumsum(theta[places]^power) / (sum(theta[places]^power) + residual)
  }
  icc <- shares(fit$theta)
  slopes <- jacobian_of(shares, fit$theta, 1e-4 * pmax(abs(fit$theta), 1e-4 * max(fit$theta[-fit$own])))
  se <- ifelse(icc > 0, sqrt(diag(slopes %*% fit$V %*% t(slopes))), NA)
  margin <- qt(0.5 + level / 200, fit$df) * se / (icc * (1 - icc))
  names <- vapply(fit$tiers, `[[`, "", "name")
  terms <- vapply(seq_along(names), function(k) paste(names[k:1], collapse = "|"), "")
  doubting(result(data.frame(term = terms, estimate = icc, se = se, ci_low = plogis(qlogis(icc) - margin),
                             ci_high = plogis(qlogis(icc) + margin), df = fit$df), list(df = fit$df)), joint$unchecked)
}
