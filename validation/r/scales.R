# Reliability and factor analysis. A weight is a number of cases.
scale_items <- function(x, names, where, w) {
  if (is.null(w)) w <- rep(1, nrow(x))
  colnames(x) <- names
  list(x = x, w = w, rows = (if (is.null(where)) TRUE else where) & !is.na(w) & w > 0)
}

case_moments <- function(x, w) {
  own <- cov.wt(x, w / sum(w), method = "ML")
  list(mean = own$center, cov = own$cov * sum(w) / (sum(w) - 1), n = sum(w))
}

check_reliability <- function(items) {
  if (!requireNamespace("psych", quietly = TRUE)) stop("the package psych is not installed")
  rows <- items$rows & complete.cases(items$x)
  x <- items$x[rows, , drop = FALSE]
  x <- x[, apply(x, 2, function(item) min(item) < max(item))]
  own <- case_moments(x, items$w[rows])
  of <- function(cov) {
    capture.output(fit <- suppressMessages(suppressWarnings(psych::alpha(cov, warnings = FALSE))))
    fit
  }
  fit <- of(own$cov)
  without <- if (ncol(x) > 2) fit$alpha.drop$raw_alpha else NA
  result(
    data.frame(term = "alpha", estimate = fit$total$raw_alpha, standardised = fit$total$std.alpha,
               correlation = fit$total$average_r, items = ncol(x), n = own$n),
    parts = list(result(data.frame(term = colnames(x), mean = own$mean, sd = sqrt(diag(own$cov)),
                                   item_rest = fit$item.stats$r.drop, without = without)))
  )
}

positive_sums <- function(loadings) diag(ifelse(colSums(loadings) < 0, -1, 1), ncol(loadings))

leading_loadings <- function(r, k) {
  own <- eigen(r, symmetric = TRUE)
  loadings <- own$vectors[, 1:k, drop = FALSE] %*% diag(sqrt(abs(own$values[1:k])), k)
  loadings %*% positive_sums(loadings)
}

# R has varimax. The other criteria are optimised from there, by general means.
rotation_of <- function(loadings, rotation, power) {
  k <- ncol(loadings)
  unit <- loadings / sqrt(rowSums(loadings^2))
  turn <- diag(k)
  for (again in 1:200) turn <- turn %*% varimax(unit %*% turn, normalize = FALSE, eps = 1e-15)$rotmat
  best <- function(size, turn_of, criterion) {
    control <- list(reltol = 1e-16, maxit = 5000, ndeps = rep(1e-6, size))
    turn_of(optim(numeric(size), function(p) criterion((unit %*% turn_of(p))^2), method = "BFGS", control = control)$par)
  }
  if (rotation == "promax") {
    fit <- lm.fit(loadings %*% turn, sign(unit %*% turn) * abs(unit %*% turn)^power)$coefficients
    turn <- turn %*% fit %*% diag(sqrt(diag(solve(crossprod(fit)))))
  } else if (rotation == "oblimin") {
    start <- turn
    turn <- best(k^2, function(p) t(solve(apply(start + p, 2, function(axis) axis / sqrt(sum(axis^2))))),
                 function(squares) sum(rowSums(squares)^2) - sum(squares^2))
  } else if (rotation != "varimax") {
    start <- turn
    cayley <- function(p) {
      skew <- matrix(p, k) - t(matrix(p, k))
      start %*% solve(diag(k) + skew, diag(k) - skew)
    }
    gamma <- if (rotation == "equamax") k / 2 else 0
    turn <- best(k^2, cayley, function(squares) gamma * sum(colSums(squares)^2) / nrow(unit) - sum(squares^2))
  }
  structure <- loadings %*% t(solve(turn))
  turn %*% positive_sums(loadings %*% turn)[, order(-colSums(structure^2))]
}

check_factors <- function(items, extraction, factors = NULL, mineigen, iterations, tolerance, rotation = NULL,
                          power, pairwise, scores) {
  if (!requireNamespace("psych", quietly = TRUE)) stop("the package psych is not installed")
  x <- items$x
  x[!(items$rows & (pairwise | complete.cases(x))), ] <- NA
  moments <- function(columns) {
    known <- complete.cases(x[, columns])
    case_moments(x[known, columns, drop = FALSE], items$w[known])
  }
  p <- ncol(x)
  by_pair <- function(f) outer(1:p, 1:p, Vectorize(function(i, j) f(moments(c(i, j)))))
  r <- by_pair(function(own) cov2cor(own$cov)[1, 2])
  n <- min(by_pair(function(own) own$n))
  roots <- eigen(r, symmetric = TRUE)$values
  k <- if (is.null(factors)) sum(roots > mineigen) else factors
  loadings <- leading_loadings(r, k)
  if (extraction == "axes") {
    reduced <- r
    diag(reduced) <- psych::smc(r)
    for (round in seq_len(iterations)) {
      loadings <- leading_loadings(reduced, k)
      if (max(abs(rowSums(loadings^2) - diag(reduced))) < tolerance) break
      diag(reduced) <- rowSums(loadings^2)
    }
  }
  long <- function(values, names) {
    data.frame(term = rep(names, each = k), variable = rep(names, each = k), factor = 1:k, estimate = c(t(values)))
  }
  parts <- list(
    result(data.frame(term = paste0("factor", 1:p), estimate = roots, percent = 100 * roots / p,
                      cumulative = 100 * cumsum(roots) / p)),
    result(data.frame(term = colnames(x), estimate = rowSums(loadings^2)))
  )
  turn <- diag(k)
  if (!is.null(rotation) && k > 1) {
    turn <- rotation_of(loadings, rotation, power)
    parts <- c(parts, list(result(long(loadings %*% turn, colnames(x)))))
    if (rotation %in% c("promax", "oblimin")) {
      parts <- c(parts, list(result(long(solve(crossprod(turn)), paste0("factor", 1:k)))))
    }
  }
  stats <- list(n = n)
  if (min(roots) > 1e-10) {
    test <- psych::cortest.bartlett(r, n)
    stats <- c(stats, kmo = psych::KMO(r)$MSA, chi2 = test$chisq, df_chi2 = test$df, p = test$p.value)
  }
  per_row <- list()
  if (scores) {
    z <- sapply(1:p, function(i) with(moments(c(i, i)), (x[, i] - mean[1]) / sqrt(cov[1, 1])))
    per_row <- setNames(as.list(as.data.frame(z %*% solve(r, loadings %*% t(solve(turn))))), paste0("factor", 1:k))
  }
  result(long(loadings, colnames(x)), stats, parts = parts, per_row = per_row)
}
