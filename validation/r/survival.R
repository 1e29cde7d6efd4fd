# Cox regression as survey::svycoxph does it: coxph with the weights, and its score residuals through the design.

fit_cox <- function(select, model) {
  stratum_of <- function(data) {
    if (length(model$strata)) interaction(data[unlist(model$strata)], drop = TRUE) else factor(rep(1, nrow(data)))
  }
  within <- function(x, data, w) {
    for (j in seq_len(ncol(x) - 1)) {
      centred <- x[, j] - ave(x[, j], stratum_of(data))
      x[, j] <- if (max(abs(centred)) > 1e-12 * max(abs(x[, j]))) centred else 0
    }
    x
  }
  fit <- prepare_model(select, model, sweep = within)
  spell <- fit$data[unlist(model$spell)]
  strata <- survival::strata
  cox <- function(w) {
    used <- w > 0
    y <- survival::Surv(spell[[1]], spell[[2]], spell[[3]])[used]
    z <- fit$z[used, , drop = FALSE]
    shift <- rep_len(fit$offset, length(w))[used]
    stratum <- stratum_of(fit$data)[used]
    w <- w[used]
    survival::coxph(y ~ z + offset(shift) + strata(stratum), weights = w, ties = model$ties, robust = FALSE, x = TRUE,
                    control = survival::coxph.control(eps = 1e-11, iter.max = 50, timefix = FALSE))
  }
  found <- cox(fit$scaled_w)
  rules <- fit$sample$plan$rules
  classical <- rules$variance == "model"
  counts <- if (fit$n == nrow(spell)) rep(1, fit$n) else fit$w
  stats <- list(N_fail = sum(counts * spell[[3]]), risk = sum(counts * (spell[[2]] - spell[[1]])))
  ll <- found$loglik
  if (!rules$survey) stats <- c(stats, list(ll = ll[2], ll_0 = ll[1], r2_p = 1 - ll[2] / ll[1]))
  if (classical) stats$chi2 <- 2 * diff(ll)
  if (classical) stats$p <- pchisq(stats$chi2, ncol(fit$z), lower.tail = FALSE)
  fit$bread <- found$var * sum(fit$scaled_w) / sum(fit$w)
  finish_model(fit, coef(found), if (classical) found$var, as.matrix(residuals(found, "score")) %*% fit$bread,
               function(w) unname(coef(cox(w))), stats = stats,
               by = list("survival::coxph" = c("estimate", if (classical) "se")))
}
