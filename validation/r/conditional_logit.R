# The exact conditional likelihood. survival's clogit takes no weights with it, so it fits only equal weights;
# otherwise Newton steps go on from its fit. A row's chance to be positive comes from the sum without that row.

# For groups of one size, a row each: the sum of exp(eta) over all ways to place k positives.
placement_sums <- function(odds, k) {
  sums <- cbind(1, matrix(0, nrow(odds), max(k, 1)))
  for (t in seq_len(ncol(odds))) sums[, -1] <- sums[, -1, drop = FALSE] + odds[, t] * sums[, -ncol(sums), drop = FALSE]
  sums[cbind(seq_len(nrow(odds)), k + 1)]
}

# Each row's share of its group's log likelihood, and y less its conditional mean.
conditional_rows <- function(eta, y, group) {
  eta <- eta - ave(eta, group)
  value <- residual <- numeric(length(y))
  members <- split(seq_along(y), group)
  for (same in split(members, lengths(members))) {
    rows <- do.call(rbind, same)
    odds <- matrix(exp(eta[rows]), nrow(rows))
    k <- rowSums(matrix(y[rows], nrow(rows)))
    total <- placement_sums(odds, k)
    value[rows] <- (rowSums(matrix((y * eta)[rows], nrow(rows))) - log(total)) / ncol(rows)
    for (t in seq_len(ncol(rows))) {
      residual[rows[, t]] <- y[rows[, t]] - odds[, t] * placement_sums(odds[, -t, drop = FALSE], k - 1) / total
    }
  }
  list(value = value, residual = residual)
}

fit_clogit <- function(select, model) {
  all <- prepare_model(select, model)
  uniform <- ave(all$y, effects_of(model, all$data)[[1]]) %in% c(0, 1)
  unweighted_sweep <- function(x, data, w) sweep_effects(model)(x, data, rep(1, length(w)))
  fit <- prepare_model(select, model, all$data$row[uniform], unweighted_sweep)
  group <- effects_of(model, fit$data)[[1]]
  z <- fit$z
  y <- fit$y
  shift <- fit$offset
  at <- function(theta) conditional_rows(drop(z %*% theta) + shift, y, group)
  gradient <- function(theta, w) colSums(z * w * at(theta)$residual)
  information <- function(theta, w) {
    -matrix(vapply(seq_along(theta), function(j) derivative(function(h) gradient(theta + h * (seq_along(theta) == j), w), 1e-3), theta),
            length(theta))
  }
  solved <- function(w, theta) {
    for (iteration in 1:30) {
      step <- tryCatch(solve(information(theta, w), gradient(theta, w)), error = function(e) NA)
      theta <- theta + step
      if (anyNA(step) || max(abs(step)) < 1e-7) return(theta)
    }
    theta * NA
  }
  strata <- survival::strata
  found <- survival::coxph(survival::Surv(rep(1, length(y)), y) ~ z + offset(shift) + strata(group), ties = "exact",
                           control = survival::coxph.control(eps = 1e-11, iter.max = 50))
  equal <- all(fit$w == fit$w[1])
  theta <- if (equal) unname(coef(found)) else solved(fit$w, unname(coef(found)))
  bread <- if (equal) vcov(found) / fit$w[1] else solve(information(theta, fit$w))
  rules <- fit$sample$plan$rules
  classical <- rules$variance == "model"
  stats <- list(N_g = max(group), ll = sum(fit$scaled_w * at(theta)$value), ll_0 = sum(fit$scaled_w * at(0 * theta)$value))
  stats$r2_p <- 1 - stats$ll / stats$ll_0
  if (classical) stats$chi2 <- 2 * (stats$ll - stats$ll_0)
  if (classical) stats$p <- pchisq(stats$chi2, length(theta), lower.tail = FALSE)
  fit$objective <- sum(fit$w * at(theta)$value)
  fit$bread <- bread
  finish_model(fit, theta, if (classical) bread * sum(fit$w) / sum(fit$scaled_w), (z * at(theta)$residual) %*% bread,
               function(w) solved(w, theta), stats = stats,
               by = if (equal) list("survival::coxph" = c("estimate", if (classical) "se")))
}
