# Fay and Herriot's model is a meta-regression: metafor fits it, and predicts. Its "PM" is their moment estimator.
check_small_areas <- function(data, x, terms, area, direct, variance, method, level, model_only) {
  first <- c(ncol(x), seq_len(ncol(x) - 1))  # metafor would move the constant there unasked
  x <- x[, first, drop = FALSE]
  terms <- terms[first]
  y <- data[[direct]]
  v <- data[[variance]]
  sampled <- complete.cases(x, y, v) & v > 0
  unit <- sqrt(mean(v[sampled]))  # metafor's tolerances are absolute
  fit <- metafor::rma(y[sampled] / unit, v[sampled] / unit^2, mods = x[sampled, , drop = FALSE], intercept = FALSE, level = level,
                      method = switch(method, reml = "REML", ml = "ML", moments = "PM"),
                      control = list(threshold = 1e-12, tol = 1e-13, maxiter = 10000, stepadj = 0.5, tau2.max = 1e3 * (1 + var(y[sampled]) / unit^2)))
  A <- if (fit$tau2 < 1e-10) 0 else fit$tau2 * unit^2  # half steps only approach the boundary
  V <- vcov(fit) * unit^2
  prediction <- replace(drop(x %*% coef(fit)) * unit, sampled, metafor::blup(fit)$pred * unit)
  w <- 1 / (A + v[sampled])
  m <- length(w)
  of_A <- if (method == "moments") 2 * m / sum(w)^2 else 2 / sum(w^2)
  bias <- switch(method, reml = 0, ml = -sum(diag(V %*% crossprod(x[sampled, , drop = FALSE] * w))) / sum(w^2),
                 moments = 2 * (m * sum(w^2) - sum(w)^2) / sum(w)^3)
  gamma <- ifelse(sampled, A / (A + v), 0 * prediction)
  mse <- (1 - gamma)^2 * rowSums(x %*% V * x) + ifelse(sampled, gamma * v + 2 * v^2 / (A + v)^3 * of_A - bias * (1 - gamma)^2, A)
  se <- sqrt(ifelse(mse > 0, mse, NA))
  margin <- qnorm(0.5 + level / 200) * se
  rows <- data.frame(term = "prediction", data[area], estimate = prediction, se = se, ci_low = prediction - margin,
                     ci_high = prediction + margin, direct = y, direct_se = sqrt(v), gamma = gamma)
  model <- data.frame(term = c(terms, "var(area)"), estimate = c(coef(fit) * unit, A), se = c(fit$se * unit, sqrt(of_A)),
                      z = c(fit$zval, NA), p = c(fit$pval, NA), ci_low = c(fit$ci.lb * unit, NA), ci_high = c(fit$ci.ub * unit, NA))
  if (model_only) result(model) else result(rows, list(n = m), parts = list(result(model)))
}
