# Censored, instrumented and quantile regression, by survival, AER and quantreg.

# `ends(fit)` gives the two ends of each row, with NA for an open one. The last parameter is log(sigma^power).
fit_censored <- function(select, model, ends, power, ancillary) {
  fit <- prepare_model(select, model)
  rules <- fit$sample$plan$rules
  y <- ends(fit)
  unit <- sd(rowMeans(y, na.rm = TRUE))
  outcome <- survival::Surv((y[, 1] - fit$offset) / unit, (y[, 2] - fit$offset) / unit, type = "interval2")
  survreg <- function(z, w) {
    if (any(w < 0)) stop("survreg takes no negative weights")
    i <- w > 0
    survival::survreg(outcome[i] ~ 0 + z[i, , drop = FALSE], weights = w[i] / mean(w), dist = "gaussian",
                      control = survival::survreg.control(rel.tolerance = 1e-14, maxiter = 200))
  }
  theta_of <- function(found) unname(c(coef(found) * unit, power * log(found$scale * unit)))
  low <- replace(y[, 1], is.na(y[, 1]), -Inf)
  high <- replace(y[, 2], is.na(y[, 2]), Inf)
  loglik <- function(eta, a) {
    sigma <- exp(a / power)
    side <- ifelse(low > eta, -1, 1)
    ifelse(low == high, dnorm(low, eta, sigma, log = TRUE),
           log(abs(pnorm(side * (high - eta) / sigma) - pnorm(side * (low - eta) / sigma))))
  }
  height <- function(z, theta) sum(fit$scaled_w * loglik(drop(z %*% head(theta, -1)) + fit$offset, tail(theta, 1)))
  found <- survreg(fit$z, fit$w)
  theta <- theta_of(found)
  scale <- c(rep(unit, ncol(fit$z)), power)
  bread <- found$var * outer(scale, scale) / mean(fit$w)
  eta <- drop(fit$z %*% head(theta, -1)) + fit$offset
  a <- tail(theta, 1)
  scores <- cbind(fit$z * derivative(function(t) loglik(eta + t, a), 1e-3 * exp(a / power)),
                  derivative(function(t) loglik(eta, a + t), 1e-3))
  cases <- if (counts_frequencies(fit$sample)) fit$w else rep(1, length(low))
  stats <- list(n_exact = sum(cases[low == high]), n_left = sum(cases[is.infinite(low)]), n_right = sum(cases[is.infinite(high)]),
                n_interval = sum(cases[is.finite(high - low) & low < high]), ll = height(fit$z, theta))
  slopes <- ncol(fit$z) - model$constant
  if (!rules$survey && model$constant) {
    ones <- matrix(1, nrow(fit$z))
    stats$ll_0 <- height(ones, theta_of(survreg(ones, fit$w)))
    stats$r2_p <- if (slopes) 1 - stats$ll / stats$ll_0 else 0
    if (rules$variance == "model" && slopes) {
      stats$chi2 <- 2 * (stats$ll - stats$ll_0)
      stats$p <- pchisq(stats$chi2, slopes, lower.tail = FALSE)
    }
  }
  classical <- rules$variance == "model"
  finish_model(fit, theta, V = if (classical) bread * sum(fit$w) / sum(fit$scaled_w), influence = scores %*% bread,
               refit = function(w) theta_of(survreg(fit$z, w)), ancillary = ancillary, logged = if (power == 2) ancillary,
               df = if (rules$survey) df_of(fit$sample) else if (power == 2) fit$n - slopes else Inf, stats = stats,
               by = list("survival::survreg" = c("estimate", if (classical) "se")))
}

# A limit is a number, a variable's name, TRUE for the extreme, or NULL.
tobit_ends <- function(lower, upper) function(fit) {
  limit <- function(given, extreme, none) {
    if (is.null(given)) none else if (isTRUE(given)) extreme(fit$y) else if (is.character(given)) fit$data[[given]] else given
  }
  floor <- limit(lower, min, -Inf)
  ceiling <- limit(upper, max, Inf)
  cbind(ifelse(fit$y <= floor, NA, pmin(fit$y, ceiling)), ifelse(fit$y >= ceiling, NA, pmax(fit$y, floor)))
}

interval_ends <- function(lower, upper) function(fit) cbind(lower, upper)[fit$data$row, , drop = FALSE]

fit_ivregress <- function(select, model, instruments, small) {
  fit <- prepare_model(select, model)
  rules <- fit$sample$plan$rules
  x <- encode(encoding_of(instruments, fit$data, model$constant)$columns, fit$data)
  q <- basis_of(x, model$constant)$apply(x)
  refit <- function(w) {
    i <- w != 0
    unname(AER::ivreg.fit(fit$z[i, , drop = FALSE], fit$y[i], q[i, , drop = FALSE], w[i])$coefficients)
  }
  theta <- refit(fit$w)
  fitted <- as.matrix(lm.wfit(q, fit$z, fit$w)$fitted.values)
  bread <- solve(crossprod(fitted * fit$w, fitted))
  residuals <- drop(fit$y - fit$z %*% theta)
  rss <- fit$n * weighted.mean(residuals^2, fit$w)
  spare <- fit$n - length(theta)
  variance <- rss / if (small) spare else fit$n
  units <- df_of(fit$sample) + 1
  if (!rules$survey) fit$factor <- if (small) (fit$n - 1) / spare else (units - 1) / units
  total <- fit$n * weighted.mean((fit$y - model$constant * weighted.mean(fit$y, fit$w))^2, fit$w)
  finish_model(fit, theta, V = if (rules$variance == "model") bread * variance * sum(fit$w) / sum(fit$scaled_w),
               influence = (fitted * residuals) %*% bread, refit = refit,
               df = if (rules$survey || (small && fit$sample$plan$has_cluster)) units - 1 else if (small) spare else Inf,
               stats = list(r2 = 1 - rss / total, rmse = sqrt(variance)), by = list("AER::ivreg.fit" = "estimate"))
}

fit_qreg <- function(select, model, tau) {
  fit <- prepare_model(select, model)
  rules <- fit$sample$plan$rules
  z <- fit$z
  rq <- function(tau) {
    withCallingHandlers(unname(quantreg::rq.wfit(z, fit$y, tau, fit$w / mean(fit$w), method = "br")$coefficients),
                        warning = function(w) stop("quantreg finds that this fit may be one of several equally good ones"))
  }
  theta <- rq(tau)
  h <- quantreg::bandwidth.rq(tau, fit$n, hs = TRUE)
  while (h >= min(tau, 1 - tau)) h <- h / 2
  gaps <- drop(z %*% (rq(tau + h) - rq(tau - h)))
  if (rules$variance == "model") gaps[] <- weighted.mean(gaps, fit$w)
  zero <- 1e-8 * sqrt(mean((fit$y - mean(fit$y))^2))
  bread <- solve(crossprod(z * fit$w * ifelse(gaps > zero, 2 * h / gaps, 0), z))
  e <- drop(fit$y - z %*% theta)
  e[abs(e) <= zero] <- 0
  influence <- (z * (tau - 0.5 + sign(e) / 2)) %*% bread
  clustered <- rules$survey || fit$sample$plan$has_cluster
  squares <- if (rules$variance == "model") fit$w * sum(fit$w) / sum(fit$scaled_w) else if (counts_frequencies(fit$sample)) fit$w else fit$w^2
  deviations <- function(e) fit$n * weighted.mean(e * (tau - (e < 0)), fit$w)
  ordered <- order(fit$y)
  raw <- deviations(fit$y - fit$y[ordered][which(cumsum(fit$w[ordered]) >= tau * sum(fit$w))[1]])
  finish_model(fit, theta, V = if (!clustered) tau * (1 - tau) * bread %*% crossprod(z * squares, z) %*% bread,
               influence = influence, refit = function(w) theta + colSums((w - fit$w) * influence),
               df = if (clustered) df_of(fit$sample) else fit$n - length(theta),
               stats = list(q = tau, r2_p = 1 - deviations(e) / raw, sum_adev = deviations(e), sum_rdev = raw),
               by = list("quantreg::rq.wfit" = "estimate"))
}
