# Indicators of a group under a threshold that was set outside it. fgt1 and fgt2 are means of the relative shortfall.
poverty_under <- function(y, w, line) data.frame(
  term = c("rate", "gap", "fgt1", "fgt2", "s80s20", "gini"),
  estimate = c(100 * weighted.mean(y < line, w), if (any(y < line)) 100 * (1 - laeken::weightedMedian(y[y < line], w[y < line]) / line) else NA,
               100 * weighted.mean(pmax(1 - y / line, 0), w), 100 * weighted.mean(pmax(1 - y / line, 0)^2, w),
               laeken::qsr(y, w)$value, laeken::gini(y, w)$value))

# laeken takes the next value where the weights' share equals p exactly, and sharestat the mean of two.
require_untied <- function(y, w, p) {
  if (any(w < 0) || (length(y) && any(abs(outer(cumsum(rowsum(w, y)) / sum(w), p, "-")) < 1e-9))) stop("laeken has another rule for ties")
}

# Generalised entropy with the power a; missing where it is not defined.
entropy_index <- function(y, w, a) {
  s <- y / weighted.mean(y, w)
  if (weighted.mean(y, w) <= 0 || (any(y < 0) && a != 2) || (any(y == 0) && a <= 0)) return(NA)
  weighted.mean(if (a == 0) -log(s) else if (a == 1) ifelse(s == 0, 0, s * log(s)) else (s^a - 1) / (a^2 - a), w)
}

# Atkinson's index with the aversion e.
atkinson_index <- function(y, w, e) if (e == 1) 1 - exp(-entropy_index(y, w, 0)) else 1 - (1 + (e^2 - e) * entropy_index(y, w, 1 - e))^(1 / (1 - e))

# The share of income that the poorest p hold, by joining the points of the Lorenz curve.
lorenz_share <- function(y, w, p) approx(c(0, cumsum(rowsum(w, y))) / sum(w), c(0, cumsum(rowsum(w * y, y))) / sum(w * y), p, rule = 2)$y
