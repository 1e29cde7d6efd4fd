# Reliability, principal components and factor analysis.
need_psych <- function() if (!requireNamespace("psych", quietly = TRUE)) stop("the package psych is not installed")

scale_sample <- function(x, w, rows, pairwise) {
  rows <- rows & !is.na(w) & w > 0 & (pairwise | complete.cases(x))
  list(x = x[rows, , drop = FALSE], w = w[rows])
}

# The count, covariance and correlation of two variables, on the rows that have both.
pair_figures <- function(a, b, w, frequencies) {
  known <- !is.na(a) & !is.na(b)
  n <- if (frequencies) sum(w[known]) else sum(known)
  if (sum(known) < 2 || var(a[known]) == 0 || var(b[known]) == 0) return(c(n, 0, NA))
  own <- cov.wt(cbind(a, b)[known, ], w[known] / sum(w[known]), cor = TRUE, method = "ML")
  c(n, own$cov[1, 2] * n / (n - 1), own$cor[1, 2])
}

averaged <- function(samples, f) Reduce(`+`, lapply(samples, f)) / length(samples)

scale_items <- function(samples, names, frequencies, independent) {
  p <- length(names)
  figures <- averaged(samples, function(s) {
    pair <- function(i, j) pair_figures(s$x[, i], s$x[, j], s$w, frequencies)
    array(mapply(pair, rep(1:p, p), rep(1:p, each = p)), c(3, p, p))
  })
  kept <- diag(figures[2, , ]) > 0
  r <- (figures[3, kept, kept] + t(figures[3, kept, kept])) / 2
  diag(r) <- 1  # psych takes any other matrix for data
  samples <- lapply(samples, function(s) list(x = s$x[, kept], w = s$w))
  list(samples = samples, names = names[kept], frequencies = frequencies, independent = independent,
       n = figures[1, kept, kept], cov = figures[2, kept, kept], r = r,
       means = averaged(samples, function(s) apply(s$x, 2, weighted.mean, s$w, na.rm = TRUE)))
}

# With equal counts this is psych's alpha. Otherwise each moment counts by its rows, as in Stata.
alpha_of <- function(matrix, n) {
  k <- ncol(matrix)
  if (k < 2) return(c(NA, NA))
  between <- weighted.mean(matrix[upper.tri(matrix)], n[upper.tri(n)])
  if (k > 2 && all(n == n[1]) && min(eigen(matrix)$values) > 1e-8) {
    capture.output(fit <- suppressMessages(suppressWarnings(psych::alpha(matrix, warnings = FALSE))))
    return(c(fit$total$raw_alpha, between))
  }
  c(k * between / (weighted.mean(diag(matrix), diag(n)) + (k - 1) * between), between)
}

check_reliability <- function(items, find, reverse, standardised, detail) {
  need_psych()
  k <- length(items$names)
  signs <- ifelse(items$names %in% reverse, -1, 1)
  if (find) {
    regular <- min(eigen(items$r)$values) > 1e-10
    signs <- ifelse(leading_loadings(if (regular) reduced_of(items$r) else items$r, 1)[, 1] < 0, -1, 1)
  }
  r <- items$r * outer(signs, signs)
  cov <- items$cov * outer(signs, signs)
  used <- if (standardised) r else cov
  with_scales <- averaged(items$samples, function(s) {
    x <- sweep(if (standardised) scale(s$x, items$means, sqrt(diag(cov))) else s$x, 2, signs, `*`)
    against <- function(i, others) pair_figures(x[, i], rowMeans(x[, others, drop = FALSE], TRUE), s$w, FALSE)[3]
    sapply(1:k, function(i) c(against(i, 1:k), against(i, -i)))
  })
  without <- sapply(1:k, function(i) alpha_of(used[-i, -i, drop = FALSE], items$n[-i, -i, drop = FALSE])[1])
  each <- data.frame(term = items$names, n = diag(items$n), sign = signs, mean = items$means, sd = sqrt(diag(cov)),
                     item_test = with_scales[1, ], item_rest = with_scales[2, ], without = without)
  alpha <- alpha_of(used, items$n)[1]
  result(data.frame(term = "alpha", estimate = alpha, covariance = alpha_of(cov, items$n)[2], items = k,
                    standardised = alpha_of(r, items$n)[1], correlation = alpha_of(r, items$n)[2], n = max(items$n)),
         list(alpha = alpha), parts = if (detail) list(result(each)),
         by = if (k > 2 && all(items$n == items$n[1])) list("psych::alpha" = c("estimate", "standardised")))
}

# The influence values come from a numerical gradient by the covariance matrix.
check_cronbach <- function(sample, names, signs, standardised, level) {
  members <- which(sample$rows)
  w <- weights_of(sample$design)[members]
  x <- sweep(as.matrix(sample$data[members, names]), 2, signs, `*`)
  k <- ncol(x)
  centred <- function(w) sweep(x, 2, colSums(w * x) / sum(w))
  moments <- function(w) crossprod(centred(w), w * centred(w)) / sum(w)
  of <- function(cov) {
    if (standardised) cov <- cov / sqrt(outer(diag(cov), diag(cov)))
    k / (k - 1) * (1 - sum(diag(cov)) / sum(cov))
  }
  cov <- moments(w)
  gradient <- matrix(sapply(seq_len(k^2), function(i) Im(of(cov + 1e-20i * (seq_len(k^2) == i))) / 1e-20), k)
  u <- rowSums((centred(w) %*% gradient) * centred(w)) - sum(gradient * cov)
  variance <- c(design_covariance(sample, members, cbind(u) / sum(w), function(w) of(moments(w))))
  rows <- cbind(term = "alpha", tested_rows(of(cov), variance, df_of(sample), level))
  doubting(result(rows, c(sample_stats(sample), alpha = of(cov))), sample$unchecked)
}

positive_sums <- function(loadings) diag(ifelse(colSums(loadings) < 0, -1, 1), ncol(loadings))

leading_loadings <- function(r, k) {
  own <- eigen(r, symmetric = TRUE)
  loadings <- own$vectors[, 1:k, drop = FALSE] %*% diag(sqrt(abs(own$values[1:k])), k)
  loadings %*% positive_sums(loadings)
}

reduced_of <- function(r) r - diag(1 / diag(solve(r)))

retained <- function(roots, most, mineigen) min(most, sum(roots > max(mineigen, 1e-10 * roots[1])))

components_of <- function(items, components = NULL, mineigen, covariance) {
  matrix <- if (covariance) items$cov else items$r
  own <- princomp(covmat = matrix)
  roots <- replace(own$sdev^2, own$sdev^2 <= 1e-10 * own$sdev[1]^2, 0)
  k <- retained(roots, components, mineigen)
  vectors <- unclass(own$loadings)[, 1:k, drop = FALSE]
  list(items = items, matrix = matrix, roots = roots, loadings = vectors %*% positive_sums(vectors),
       explained = c(vectors^2 %*% roots[1:k]), stem = "component")
}

factors_of <- function(items, method, factors = NULL, mineigen = NULL, count_on, iterations, tolerance) {
  r <- items$r
  p <- ncol(r)
  matrix <- if (method == "pcf") r else reduced_of(r)
  roots_of <- function(matrix) eigen(if (count_on == "correlations") r else matrix, symmetric = TRUE)$values
  k <- retained(roots_of(matrix), factors, c(mineigen, if (method == "pcf") 1 else 5e-6)[1])
  for (round in seq_len(if (method == "ipf") iterations else 0)) {
    communalities <- rowSums(leading_loadings(matrix, k)^2)
    if (max(abs(communalities - diag(matrix))) < tolerance) break
    diag(matrix) <- communalities
  }
  own <- list(items = items, matrix = r, roots = roots_of(matrix), loadings = leading_loadings(matrix, k), stem = "factor")
  if (method == "ml") {
    while ((p - k)^2 < p + k) k <- k - 1
    fit <- factanal(covmat = r, factors = k, n.obs = min(items$n), rotation = "none",
                    control = list(opt = list(factr = 1, maxit = 5000)))
    loadings <- unclass(fit$loadings)[, order(-colSums(fit$loadings^2 / fit$uniquenesses)), drop = FALSE]
    own$loadings <- loadings %*% positive_sums(loadings)
    if (count_on != "correlations") own$roots <- colSums(loadings^2)
    if (items$independent && fit$dof > 0) own$stats <- list(chi2_fit = fit$STATISTIC, df_fit = fit$dof, p_fit = fit$PVAL)
  }
  c(own, list(explained = rowSums(own$loadings^2)))
}

variance_rows <- function(own, variances) {
  percent <- 100 * variances / sum(diag(own$matrix))
  data.frame(term = paste0(own$stem, seq_along(variances)), estimate = variances, percent, cumulative = cumsum(percent))
}

loading_rows <- function(values, names, keys) {
  names <- rep(names, each = ncol(values))
  setNames(data.frame(names, names, seq_len(ncol(values)), c(t(values)), 1),
           c("term", keys, "estimate", "floor_estimate"))
}

check_solution <- function(own, keys) {
  need_psych()
  items <- own$items
  stats <- c(list(n = min(items$n)), lapply(own$stats, unname))
  if (min(eigen(items$r)$values) > 1e-10) {
    test <- psych::cortest.bartlett(items$r, stats$n)
    stats <- c(stats, kmo = psych::KMO(items$r)$MSA,
               if (items$independent) list(chi2 = test$chisq, df_chi2 = test$df, p = test$p.value))
  }
  left <- diag(own$matrix) - own$explained
  left <- data.frame(term = items$names, estimate = replace(left, abs(left) < 1e-10 * diag(own$matrix), 0),
                     communality = own$explained)
  result(loading_rows(own$loadings, items$names, keys), stats, parts = list(result(left)))
}

check_eigenvalues <- function(own) result(variance_rows(own, own$roots))

check_kmo <- function(own) {
  need_psych()
  found <- psych::KMO(own$items$r)
  result(data.frame(term = c(own$items$names, "overall"), estimate = c(found$MSAi, found$MSA)))
}

# R has varimax. The other criteria are optimised from there, by general means.
rotation_of <- function(loadings, rotation, kaiser, power) {
  k <- ncol(loadings)
  unit <- if (kaiser) loadings / sqrt(rowSums(loadings^2)) else loadings
  turn <- diag(k)
  if (k == 1) return(turn)
  for (again in 1:200) turn <- turn %*% varimax(unit %*% turn, normalize = FALSE, eps = 1e-15)$rotmat
  best <- function(size, turn_of, criterion) {
    control <- list(reltol = 1e-16, maxit = 5000, ndeps = rep(1e-6, size))
    value <- function(p) criterion((unit %*% turn_of(p))^2)
    turn_of(optim(numeric(size), value, method = "BFGS", control = control)$par)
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
  turn %*% positive_sums(loadings %*% turn)
}

check_rotation <- function(own, keys, method, kaiser, power) {
  turn <- rotation_of(own$loadings, method, kaiser, power)
  pattern <- own$loadings %*% turn
  between <- solve(crossprod(turn))
  variances <- if (own$stem == "factor") colSums((pattern %*% between)^2) else diag(t(pattern) %*% own$matrix %*% pattern)
  at <- order(-variances)
  parts <- list(result(variance_rows(own, variances[at])))
  if (method %in% c("promax", "oblimin")) {
    parts[[2]] <- result(loading_rows(between[at, at, drop = FALSE], paste0("factor", seq_along(at)), keys))
  }
  result(loading_rows(pattern[, at, drop = FALSE], own$items$names, keys), list(n = min(own$items$n)), parts = parts)
}
