# Checks of a fitted model.

quantile_groups <- function(x, w, count) {
  shares <- cumsum(w[order(x)]) / sum(w)
  cuts <- vapply(seq_len(count - 1) / count, function(p) sort(x)[which(shares >= p - 1e-12)[1]], 0)
  factor(findInterval(x, cuts, left.open = TRUE))
}

check_goodness_of_fit <- function(fit, groups) {
  p <- fit$likelihood$mean(indices_of(fit$matrices, fit$theta, fit$offset))
  survey <- fit$sample$plan$rules$survey
  if (survey && is.null(groups)) groups <- 10
  group <- if (is.null(groups)) {
    variables <- c(unlist(lapply(fit$model$terms, lapply, `[[`, "variable")), fit$model$offset)
    factor(codes(fit$data[unique(variables)], length(p)))
  } else {
    quantile_groups(round(p, 12), fit$w, groups)
  }
  g <- nlevels(group)
  total <- function(x, w = fit$w) c(tapply(w * x, group, sum))
  if (!survey) {
    chi2 <- sum((total(fit$y) - total(p))^2 / (total(p) * (1 - total(p) / total(1))))
    df <- g - if (is.null(groups)) length(fit$theta) else 2
    return(result(stats = list(groups = g, chi2 = chi2, df1 = df, p = if (df > 0) pchisq(chi2, df, lower.tail = FALSE) else NA)))
  }
  evaluate <- function(w) total(fit$y - p, w) / total(1, w)
  means <- evaluate(fit$w)
  u <- outer(as.integer(group), seq_len(g), "==") * (fit$y - p - means[group]) / total(1)[group]
  wald <- wald_test(means, diag(g), design_covariance(fit$sample, fit$members, u, evaluate), Inf, FALSE)$chi2
  df2 <- fit$df - g + 2
  f <- if (g > 1 && df2 > 0) wald / g * (1 - (g - 2) / fit$df) else NA
  doubting(result(stats = list(groups = g, F = f, df1 = g - 1, df2 = df2, p = pf(f, g - 1, df2, lower.tail = FALSE))),
           fit$sample$unchecked)
}

check_variance_inflation <- function(fit) {
  x <- encode(fit$encoding$columns, fit$data)[, fit$basis$kept[fit$tested], drop = FALSE]
  vif <- diag(solve(cov.wt(x, fit$w, cor = TRUE)$cor))
  result(data.frame(term = fit$terms[fit$tested], estimate = vif, tolerance = 1 / vif), list(mean_vif = mean(vif)))
}
