# The odds of y at each level of x.

check_odds <- function(y, x, w, where, term, exposure, ratios, level) {
  if (is.null(w)) w <- rep(1, length(y))
  used <- complete.cases(y, x, w) & w > 0 & (if (is.null(where)) TRUE else where)
  counts <- unclass(xtabs(w ~ x + y, data.frame(y, x, w)[used, ]))
  scores <- sort(unique(x[used]))
  n <- sum(counts)
  one <- function(i) {
    if (!ratios) return(c(counts[i, 2] / counts[i, 1], sum(1 / counts[i, ])))
    pair <- counts[c(1, i), ]
    V <- prod(rowSums(pair), colSums(pair)) / (sum(pair)^2 * (sum(pair) - 1))
    c(pair[1, 1] * pair[2, 2] / (pair[1, 2] * pair[2, 1]), if (i > 1) V * sum(pair)^2 / prod(pair) else NA)
  }
  found <- vapply(seq_along(scores), one, c(0, 0))
  found[!is.finite(found)] <- NA
  factor <- exp(qnorm(0.5 + level / 200) * sqrt(found[2, ]))
  rows <- data.frame(term = term, cases = counts[, 2], controls = counts[, 1], estimate = found[1, ],
                     ci_low = found[1, ] / factor, ci_high = found[1, ] * factor)
  rows[[exposure]] <- scores
  chi2 <- unname(suppressWarnings(chisq.test(counts, correct = FALSE))$statistic) * (n - 1) / n
  trend <- unname(suppressWarnings(prop.trend.test(counts[, 2], rowSums(counts), scores))$statistic) * (n - 1) / n
  result(rows, list(n = n, chi2 = chi2, df1 = nrow(counts) - 1, p = pchisq(chi2, nrow(counts) - 1, lower.tail = FALSE),
                    chi2_trend = trend, p_trend = pchisq(trend, 1, lower.tail = FALSE)))
}
