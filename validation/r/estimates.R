labelled <- function(term, levels, rows) {
  cbind(data.frame(term = rep_len(term, nrow(rows))), levels[rep_len(seq_len(nrow(levels)), nrow(rows)), , drop = FALSE], rows)
}

# Without a survey design, Stata has textbook standard errors, and lets a row count several times.
# `u` holds the influence values of the rows `members`, and `se` is survey's answer.
unsurveyed_se <- function(sample, members, u, classical, se, estimate = 0) {
  rules <- sample$plan$rules
  repeated <- rules$weights == "fweight" || (rules$weights == "iweight" && rules$variance == "model")
  w <- weights_of(sample$design)
  if (rules$variance == "model" && !is.null(classical)) {
    w <- w[members]
  } else if (repeated && !sample$plan$has_ids) {
    u <- replace(numeric(length(w)), members, u)
    classical <- "normal"
  } else {
    return(without_noise(sample, members, u, se, estimate))
  }
  n <- if (repeated) sum(w) else length(w)
  se <- sqrt(sum(w)^2 * c(cov.wt(cbind(u - u[1]), w, method = "ML")$cov) / (n - (classical == "normal")))
  if (isTRUE(se <= 1e-15 * abs(estimate))) 0 else se
}

# The columns that one of survey's functions gives. Textbook standard errors are not among them.
by_survey <- function(sample, name) {
  linearised <- sample$plan$rules$variance == "design" && !counts_frequencies(sample)
  setNames(list(c("estimate", if (linearised) "se")), paste0("survey::", name))
}

# survey loses digits in the mean of large values with a small spread, so these are measured from the first.
origin_of <- function(x) if (isTRUE(diff(range(x)) < 1e-3 * abs(x[1]))) x[1] else 0

# Means or totals of the columns of x, which has a row per row of the design, in the domain `members`.
column_estimates <- function(sample, members, x, total, level, deff, shares = FALSE, scale = 1, classical = NULL) {
  w <- weights_of(sample$design)[members]
  if (!length(members) || sum(w) == 0) {
    rows <- estimate_rows(sample, members, rep(NA, ncol(x)), NA, level)
    return(if (deff) cbind(rows, deff = NA) else rows)
  }
  domain <- domain_of(sample, members)
  size <- colSums(abs(w * x[members, , drop = FALSE])) / if (total) 1 else abs(sum(w))
  origin <- if (total) numeric(ncol(x)) else apply(x[members, , drop = FALSE], 2, origin_of)
  x <- sweep(x, 2, origin)
  fit <- (if (total) svytotal else svymean)(x[match(domain$variables$row, sample$data$row), , drop = FALSE], domain)
  estimate <- as.vector(coef(fit)) + origin
  influence <- function(j) if (total) x[members, j] else (x[members, j] - coef(fit)[[j]]) / sum(w)
  se <- vapply(seq_len(ncol(x)), function(j) {
    unsurveyed_se(sample, members, influence(j), classical, SE(fit)[j], estimate[j])
  }, 0)
  estimate[which(se == 0 & abs(estimate) <= 1e-9 * size)] <- 0
  rows <- estimate_rows(sample, members, estimate, se, level, shares, scale)
  rows$floor_estimate <- scale * size
  if (deff) {
    simple <- vapply(seq_len(ncol(x)), function(j) srs_variance(sample, members, influence(j)), 0)
    rows$deff <- design_effect((rows$se / scale)^2, simple, estimate)
  }
  rows
}

check_means <- function(sample, variables, terms, level, deff, total = FALSE) {
  x <- as.matrix(sample$data[variables])
  rows <- lapply(sample$groups, function(group) {
    rows <- column_estimates(sample, group$members, x, total, level, deff, classical = "normal")
    labelled(terms, group$levels, rows)
  })
  sample_result(sample, stack_rows(rows), by = by_survey(sample, if (total) "svytotal" else "svymean"),
                doubt = if (total) centring_fault(sample))
}

check_totals <- function(...) check_means(..., total = TRUE)

check_ratios <- function(sample, tops, bottoms, terms, level, deff) {
  one <- function(group, top, bottom, term) {
    members <- group$members
    y <- sample$data[[top]][members]
    x <- sample$data[[bottom]][members]
    base <- sum(weights_of(sample$design)[members] * x)
    fit <- if (base != 0) svyratio(reformulate(top), reformulate(bottom), domain_of(sample, members))
    estimate <- if (is.null(fit)) NA else as.vector(coef(fit))
    se <- if (is.null(fit)) NA else unsurveyed_se(sample, members, (y - estimate * x) / base, NULL, as.vector(SE(fit)), estimate)
    rows <- estimate_rows(sample, members, estimate, se, level)
    rows$floor_estimate <- if (is.null(fit)) 0 else sum(abs(weights_of(sample$design)[members] * y)) / abs(base)
    if (deff) rows$deff <- if (is.null(fit)) NA else design_effect(rows$se^2, srs_variance(sample, members, (y - estimate * x) / base), estimate)
    labelled(term, group$levels, rows)
  }
  rows <- lapply(sample$groups, function(group) Map(one, list(group), tops, bottoms, terms))
  sample_result(sample, stack_rows(unlist(rows, recursive = FALSE)), by = by_survey(sample, "svyratio"))
}

# Every combination of the levels that some variables take in the sample.
level_grid <- function(sample, variables) {
  if (!length(variables)) return(data.frame(row.names = 1))
  levels <- lapply(sample$data[sample$rows, variables, drop = FALSE], function(x) sort(unique(x)))
  expand.grid(levels, stringsAsFactors = FALSE, KEEP.OUT.ATTRS = FALSE)
}

indicators <- function(sample, grid) {
  x <- matrix(1, nrow(sample$data), nrow(grid))
  for (name in names(grid)) x <- x * outer(sample$data[[name]], grid[[name]], "==")
  x
}

# The cells of `variables`, as counts or as shares of each group crossed with the variables `within`.
cell_rows <- function(sample, variables, within, term, count, percent, level, deff, classical = NULL) {
  cells <- level_grid(sample, setdiff(variables, within))
  bases <- level_grid(sample, within)
  x <- indicators(sample, cells)
  in_base <- indicators(sample, bases) == 1
  scale <- if (percent) 100 else 1
  rows <- lapply(sample$groups, function(group) lapply(seq_len(nrow(bases)), function(b) {
    members <- group$members[in_base[group$members, b]]
    rows <- column_estimates(sample, members, x, count, level, deff, !count, scale, classical)
    rows$n <- colSums(x[members, , drop = FALSE])
    if (deff) rows$deft <- sqrt(rows$deff)
    rows$cv_unit <- if (isFALSE(sample$plan$rules$cv_in_percent)) 1 else scale
    rows$cv <- ifelse(rows$estimate != 0, rows$cv_unit * rows$se / rows$estimate, NA)
    labelled(term, cbind(group$levels, bases[b, , drop = FALSE]), cbind(cells, rows))
  }))
  stack_rows(unlist(rows, recursive = FALSE))
}

check_proportions <- function(sample, variables, terms, level, deff, percent) {
  rows <- Map(function(v, term) cell_rows(sample, v, NULL, term, FALSE, percent, level, deff, "binomial"), variables, terms)
  sample_result(sample, stack_rows(rows), by = by_survey(sample, "svymean"))
}

# Whether the cells' covariance leaves a test nothing to divide by: the design effects of the interactions add up
# to zero or, for Wald's test, some combination of the gaps from independence has no variance.
association_is_fixed <- function(sample, members, codes, name) {
  size <- vapply(codes, max, 0)
  w <- weights_of(sample$design)[members]
  x <- 1 * outer(codes[[1]] + size[1] * (codes[[2]] - 1), seq_len(prod(size)), "==")
  p <- colSums(w * x) / sum(w)
  if (name == "wald") {
    V <- design_covariance(sample, members, x, function(w) colSums(w * x))
    by_row <- diag(size[1])[rep(seq_len(size[1]), size[2]), ]
    by_column <- diag(size[2])[rep(seq_len(size[2]), each = size[1]), ]
    r <- drop(by_row %*% crossprod(by_row, p))
    k <- drop(by_column %*% crossprod(by_column, p))
    slopes <- diag(length(p)) - tcrossprod(by_row) * k - tcrossprod(by_column) * r + r * k
    slopes <- slopes[by_row[, 1] + by_column[, 1] == 0, , drop = FALSE]
    terms <- sqrt(drop(slopes^2 %*% diag(V)))
    slopes <- slopes * ifelse(terms > 0, 1 / terms, 0)
    return(min(eigen(slopes %*% V %*% t(slopes), symmetric = TRUE)$values) <= 1e-12)
  }
  V <- design_covariance(sample, members, sweep(x, 2, p) / sum(w), function(w) colSums(w * x) / sum(w))
  contrasts <- kronecker(contr.sum(size[2]), contr.sum(size[1]))
  scaled <- contrasts * ifelse(p > 0, 1 / p, 0)
  isTRUE(length(members) * sum(MASS::ginv(crossprod(contrasts, scaled), 1e-13) * (t(scaled) %*% V %*% scaled)) < 1e-9)
}

# svychisq's tests, on the design's degrees of freedom; survey counts only the PSUs that a domain touches.
# The likelihood-ratio statistic takes the same correction as Pearson's. NULL if survey cannot do the test.
independence_test <- function(sample, members, variables, name) {
  test <- function(f = NA, df1 = NA, df2 = NA, chi2 = NA) {
    if (is.na(f)) df1 <- df2 <- NA
    data.frame(F = f, df1 = df1, df2 = df2, p = pf(f, df1, df2, lower.tail = FALSE), chi2 = chi2, row.names = NULL)
  }
  levels <- lapply(sample$data[members[weights_of(sample$design)[members] != 0], variables], unique)
  if (any(lengths(levels) < 2)) return(test())
  domain <- domain_of(sample, members)
  as_factor <- function(x, known) factor(match(x, known, nomatch = 1))
  domain$variables[c("a", "b")] <- Map(as_factor, domain$variables[variables], levels)
  counts <- svytable(~a + b, domain, Ntotal = length(members))
  if (any(counts < 0)) return(test())
  pearson <- chisq.test(counts, correct = FALSE)
  lr <- if (all(counts > 0)) 2 * sum(counts * log(counts / pearson$expected)) else NA
  chi2 <- switch(name, pearson = pearson$statistic, lr = lr, wald = NA)
  as_expected <- pearson$statistic < 1e-20 * length(members)
  if (as_expected && name != "wald") chi2 <- 0
  df <- df_of(sample, members)
  k <- pearson$parameter
  if (no_variance(sample) || df == 0 || (name == "wald" && k > df)) return(test(chi2 = chi2))
  if (association_is_fixed(sample, members, Map(match, sample$data[members, variables], levels, 1), name)) return(test(chi2 = chi2))
  fit <- tryCatch(svychisq(~a + b, domain, statistic = if (name == "wald") "Wald" else "F"), error = function(e) NULL)
  if (is.null(fit)) return(NULL)
  if (name == "wald") return(test(c(fit$statistic) * (df - k + 1) / df, k, df - k + 1, c(fit$statistic) * k))
  test(if (as_expected) 0 else fit$statistic * chi2 / pearson$statistic, fit$parameter[1], fit$parameter[1] * df, chi2)
}

check_table <- function(sample, variables, term, share, percent, level, deff, tests) {
  base <- switch(share, row = variables[1], column = variables[2])
  cells <- function(shown) cell_rows(sample, shown, intersect(base, shown), term, share == "count", percent, level, deff)
  margins <- if (length(variables) == 2) list(variables[1], variables[2], NULL) else list(NULL)
  doubt <- if (share == "count" || "wald" %in% tests) centring_fault(sample)
  totals <- sample_result(sample, stack_rows(lapply(margins, cells)), doubt = doubt)
  titles <- c(pearson = "Pearson, Rao-Scott", lr = "Likelihood ratio, Rao-Scott", wald = "Adjusted Wald")
  found <- list()
  if (length(variables) == 2) {
    for (group in sample$groups) for (name in tests) {
      test <- independence_test(sample, group$members, variables, name)
      if (is.null(test)) totals$unchecked <- "svychisq fails on this table, whose contrasts are singular"
      found <- c(found, list(if (!is.null(test)) labelled(titles[[name]], group$levels, test)))
    }
  }
  complete <- length(found) > 0 && !any(vapply(found, is.null, NA)) && is.null(c(sample$unchecked, doubt))
  stats <- if (complete) as.list(found[[1]][c("F", "df1", "df2", "p", "chi2")])
  parts <- if (complete) list(result(stack_rows(found))) else list()
  by <- by_survey(sample, if (share == "count") "svytotal" else "svymean")
  if (identical(tests, "pearson")) by[["survey::svychisq"]] <- c("F", "df1")
  sample_result(sample, cells(variables), totals = totals, parts = parts, by = by, stats = stats, doubt = doubt)
}

# Checked proportions with other intervals. The binomial ones use the effective sample size.
with_intervals <- function(checked, method, level, scale, by_design) {
  rows <- checked$rows
  if (is.null(rows$se)) return(checked)
  tails <- 0.5 + c(-1, 1) * level / 200
  one <- function(p, se, df) {
    t <- if (isTRUE(df > 0)) qt(tails, df) else c(NA, NA)
    if (method == "wald") return(p + t * se)
    z <- qnorm(tails)
    n <- p * (1 - p) / se^2 * if (by_design) (z[2] / t[2])^2 else 1
    if (!is.finite(n) || p < 1e-14 || p > 1 - 1e-14) return(c(NA, NA))
    centre <- (n * p + z^2 / 2) / (n + z^2)
    switch(method, exact = qbeta(tails, n * p + 0:1, n * (1 - p) + 1:0), jeffreys = qbeta(tails, n * p + 0.5, n * (1 - p) + 0.5),
           wilson = suppressWarnings(prop.test(n * p, n, conf.level = level / 100, correct = FALSE))$conf.int[1:2],
           agresti = pmin(pmax(centre + z * sqrt(centre * (1 - centre) / (n + z^2)), 0), 1))
  }
  checked$rows[c("ci_low", "ci_high")] <- scale * t(mapply(one, rows$estimate / scale, rows$se / scale, rows$df))
  checked
}
