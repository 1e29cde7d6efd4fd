# Covariances or correlations: with weights of complete rows, and without them of the rows that have each pair.
item_moments <- function(x, w = NULL, standardised = FALSE) {
  if (is.null(w)) return(if (standardised) cor(x, use = "pairwise") else cov(x, use = "pairwise"))
  v <- cov.wt(x, w / sum(w), method = "ML")$cov * nrow(x) / (nrow(x) - 1)
  if (standardised) cov2cor(v) else v
}

# A correlation matrix with the squared multiple correlations on its diagonal.
with_communalities <- function(r) r - diag(1 / diag(solve(r)))

# -1 for the items that load negatively on the first principal factor, and 1 for the others.
item_signs <- function(x, w = NULL) {
  loadings <- eigen(with_communalities(item_moments(x, w, TRUE)), symmetric = TRUE)$vectors[, 1]
  ifelse(loadings * sum(loadings) < 0, -1, 1)
}

# Cronbach's alpha. Where items are missing, each moment counts by its rows, which in psych it does not.
cronbach <- function(x, w = NULL, standardised = FALSE) {
  v <- item_moments(x, w, standardised); n <- crossprod(!is.na(x)); k <- ncol(x)
  if (k < 2) return(NA)
  between <- weighted.mean(v[upper.tri(v)], n[upper.tri(n)])
  k * between / (weighted.mean(diag(v), diag(n)) + (k - 1) * between)
}

# Each item's correlation with the mean of all and of the others, and alpha without it.
item_table <- function(x, w = NULL, standardised = FALSE) {
  z <- if (standardised) scale(x, TRUE, sqrt(diag(item_moments(x, w)))) else x
  against <- function(i, items) item_moments(cbind(z[, i], rowMeans(z[, items, drop = FALSE], na.rm = TRUE)), w, TRUE)[1, 2]
  do.call(rbind, lapply(seq_len(ncol(x)), function(i) data.frame(
    term = colnames(x)[i], n = sum(!is.na(x[, i])), item_test = against(i, TRUE), item_rest = against(i, -i),
    without = cronbach(x[, -i, drop = FALSE], w, standardised))))
}

# Alpha under a design: a function of the ratio of the items' variances to that of their sum, both being means.
svyalpha <- function(items, design) {
  used <- weights(design) != 0; k <- ncol(items); z <- matrix(0, length(used), k)
  z[used, ] <- sweep(items, 2, apply(items, 2, weighted.mean, weights(design)[used]))
  fit <- svyratio(cbind(rowSums(z^2)), cbind(rowSums(z)^2), design)
  structure(c(alpha = k / (k - 1) * (1 - c(fit$ratio))), var = (k / (k - 1))^2 * fit$var, statistic = "alpha", class = "svystat")
}

# Loadings as a table. The sign of each column is such that its sum is positive.
loading_table <- function(loadings, variables, kind) {
  loadings <- sweep(unclass(loadings), 2, ifelse(colSums(loadings) < 0, -1, 1), `*`)
  setNames(data.frame(variables[row(loadings)], variables[row(loadings)], c(col(loadings)), c(loadings)), c("term", "variable", kind, "estimate"))
}
