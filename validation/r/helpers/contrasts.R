# A model's columns at each combination of its factors' levels, with the covariates at zero.
balanced_cells <- function(fit) {
  cells <- expand.grid(lapply(fit$xlevels, function(levels) factor(levels, levels))); right <- delete.response(terms(fit))
  cells[setdiff(all.vars(right), names(cells))] <- 0
  list(cells = cells, x = model.matrix(right, cells))
}

# The Wald statistic of a factor or an interaction with the other factors balanced (type III), and its constraints.
effect_test <- function(fit, factors) {
  at <- balanced_cells(fit)
  z <- model.matrix(reformulate(paste(factors, collapse = "*")), at$cells, lapply(at$cells[factors], function(f) "contr.sum"))
  L <- crossprod(z[, attr(z, "assign") == max(attr(z, "assign")), drop = FALSE], at$x)
  list(chisq = c(crossprod(L %*% coef(fit), solve(L %*% vcov(fit) %*% t(L), L %*% coef(fit)))), df = nrow(L))
}

# Coefficients for svycontrast() that compare each level of a factor by one of Stata's operators.
level_contrasts <- function(fit, variable, operator) {
  at <- balanced_cells(fit); levels <- sort(as.numeric(fit$xlevels[[variable]])); all <- seq_along(levels)
  mean_at <- function(i) colMeans(at$x[as.numeric(as.character(at$cells[[variable]])) %in% levels[i], , drop = FALSE])
  base <- match(as.numeric(fit$xlevels[[variable]][1]), levels)
  unlist(recursive = FALSE, lapply(all, function(i) {
    others <- intersect(all, switch(operator, r = setdiff(base, i), a = i + 1, ar = i - 1, g = all, h = all[all > i], j = all[all < i]))
    if (length(others)) setNames(list(mean_at(i) - mean_at(others)), sprintf(
      "(%s vs %s).%s", levels[i], switch(operator, g = "mean", h = "later", j = "earlier", levels[others]), variable))
  }))
}

# The chi-squared of svyranktest(), which releases of survey keep in different places, as F.
rank_f <- function(test, k, df) {
  f <- if (k == 1) c(test$statistic)^2 else c(test[[if (identical(names(test$parameter), "df")) "statistic" else "parameter"]]) / k
  data.frame(F = f, df1 = k, df2 = df - k, p = pf(f, k, df - k, lower.tail = FALSE), row.names = NULL)
}

# Ranks in the population: the weight below each value, and half of that at it.
midranks <- function(x, w) { place <- match(x, sort(unique(x))); tied <- c(rowsum(w, place)); (cumsum(tied) - tied / 2)[place] }
