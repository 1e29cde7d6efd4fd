# Pseudo-R2 and information criteria.

check_fit_statistics <- function(fit) {
  n <- fit$n
  k <- length(fit$theta)
  normal <- function(squares) -n / 2 * (log(2 * pi * squares / n) + 1)
  linear <- fit$model$command == "regress"
  full <- if (linear) normal(fit$stats$rss) else fit$stats$ll
  null <- if (linear) normal(fit$stats$rss + fit$stats$mss) else fit$stats$ll_0
  cox_snell <- 1 - exp((null - full) * 2 / n)
  pseudo <- c("Nagelkerke R2" = cox_snell / (1 - exp(null * 2 / n)), "McFadden R2" = 1 - full / null,
              "McFadden adjusted R2" = 1 - (full - k) / null)
  measures <- c("Cox-Snell R2" = cox_snell, if (!linear) pseudo, AIC = 2 * (k - full), BIC = k * log(n) - 2 * full)
  result(data.frame(term = names(measures), estimate = unname(measures)), list(n = n, ll = full, ll_0 = null, parameters = k))
}
