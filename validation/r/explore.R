# SPSS's EXAMINE, in which a weight is a number of cases.
explored <- function(x, w, normality, level) {
  w <- w[order(x)]
  x <- sort(x)
  of <- function(name) case_statistic(name, x, w)
  n <- sum(w)
  half <- if (n > 1) qt(0.5 + level / 200, n - 1) * of("semean") else NA
  kept <- pmax(pmin(cumsum(w), 0.95 * n) - pmax(cumsum(w) - w, 0.05 * n), 0)
  plain <- c("median", "variance", "sd", "min", "max", "range", "skewness", "seskew", "kurtosis", "sekurt")
  values <- c(list(n = n, estimate = of("mean"), se = of("semean"), ci_low = of("mean") - half,
                   ci_high = of("mean") + half, trimmed = if (n > 0) weighted.mean(x, kept) else NA,
                   iqr = of("p75") - of("p25")), sapply(plain, of, simplify = FALSE))
  if (!normality) return(values)
  varies <- isTRUE(of("sd") > 0)
  normal <- if (varies) pnorm(x, of("mean"), of("sd"))
  test <- if (varies && n >= 3 && n <= 5000 && all(w == round(w))) shapiro.test(rep(x, w))
  c(values, list(D = if (varies) max(cumsum(w) / n - normal, normal - (cumsum(w) - w) / n) else NA,
                 W = if (is.null(test)) NA else unname(test$statistic),
                 p_W = if (is.null(test)) NA else test$p.value))
}

check_explore <- function(x, term, groups, by, where, w, normality, level) {
  if (is.null(w)) w <- rep(1, length(x))
  rows <- (if (is.null(where)) TRUE else where) & !is.na(x) & !is.na(w) & w > 0 & complete.cases(groups)
  result(stack_rows(lapply(groups_of(groups, as.character(by), rows), function(group) {
    figures <- explored(x[group$members], w[group$members], normality, level)
    data.frame(c(list(term = term), group$levels, figures), check.names = FALSE)
  })))
}
