# A column for each margin: in the rows that have its levels, 1 or the variable that it is a total `of`.
margin_columns <- function(d, margins) do.call(cbind, lapply(split(margins, seq_len(nrow(margins))), function(m) {
  levels <- m[!names(m) %in% c("term", "of", "total") & !unlist(m) %in% c(NA, "")]
  fits <- Reduce(`&`, Map(function(x, v) x == v | ifelse(x == "", NA, FALSE), d[names(levels)], levels), !logical(nrow(d)))
  ifelse(fits, if (isTRUE(m[["of"]] != "")) d[[m$of]] else 1, 0) }))

# One group's weights, by the solver of calibrate() on cells of equal rows. Of several bounds, the smallest SD wins.
calibrated <- function(x, start, margins, calfun, lower = -Inf, upper = Inf, scale = FALSE) {
  w <- start + 0 * rowSums(x); ok <- which(w > 0); size <- colSums(w[ok] * abs(x[ok, , drop = FALSE]))
  m <- margins[size > 0, ]; x <- t(t(x[ok, size > 0, drop = FALSE]) / size[size > 0]); size <- size[size > 0]
  first <- m$term == min(m$term[m$term > 0], Inf); N <- sum(m$total[first]); k <- if (scale && N) N / sum(size[first]) else 1
  total <- ifelse(m$term > 0, m$total * N / ave(m$total, m$term, FUN = sum), m$total) / size  # all counts add up to N
  pairs <- subset(expand.grid(L = rev(lower), U = upper), L < min(total[first] / k, 1) & U > max(total[first] / k, 1))
  key <- do.call(paste, as.data.frame(x)); cell <- match(key, unique(key)); cells <- x[!duplicated(key), , drop = FALSE]
  each <- apply(pairs, 1, function(b) k * w[ok] * tryCatch(condition = function(failed) NA, grake(cells, k * c(rowsum(w[ok], cell)),
    calfun, bounds = list(lower = b[1], upper = b[2]), population = total, epsilon = 1e-11, verbose = FALSE, maxit = 30)[cell]))
  replace(w, ok, each[, which(apply(each, 2, sd) <= min(apply(each, 2, sd), na.rm = TRUE) + 1e-8 * k * mean(w[ok]))[1]]) }

# The design with its calibrated weight, recorded as calibrate() records it, so that standard errors use residuals.
as_calibrated <- function(design, weight, margins, x = margin_columns(design$variables, margins), members = 1) {
  design <- design[!design$variables[[weight]] %in% c(NA, 0), ]; w <- design$variables[[weight]]; root <- sqrt(weights(design) * members)
  design$postStrata <- list(structure(list(qr = qr(x * root), w = w / root, stage = 0), class = "greg_calibration"))
  design$prob <- 1 / w
  design }

# The same where the unit is the household, whose values are the sums over its eligible members.
as_calibrated_households <- function(design, weight, margins, household) {
  design <- design[!design$variables[[weight]] %in% c(NA, 0), ]
  h <- match(design$variables[[household]], unique(design$variables[[household]]))
  sums <- rowsum(margin_columns(design$variables, margins), h)
  as_calibrated(design, weight, margins, sums[h, , drop = FALSE] / tabulate(h)[h], tabulate(h)[h])
}

# One weight for each household, which its eligible members share.
calibrated_households <- function(x, start, household, ...) {
  eligible <- !is.na(start + rowSums(x) + match(household, setdiff(household, c(NA, ""))))
  h <- match(household[eligible], unique(household[eligible]))
  w <- calibrated(rowsum(x[eligible, , drop = FALSE], h), start[eligible][!duplicated(h)], ...)
  replace(rep(NA, length(start)), eligible, w[h])
}

# Weights cut off at two limits, and scaled to keep their sum. trimWeights() spreads the excess equally instead.
trimmed <- function(w, lower = 0, upper = Inf) {
  cut <- function(by) pmin(pmax(exp(by) * w, lower), upper)
  cut(uniroot(function(by) sum(cut(by)) - sum(w), c(-30, 30), tol = 1e-13)$root)
}
