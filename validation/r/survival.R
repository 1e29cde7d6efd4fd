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
  stats <- spell_stats(fit, spell)
  ll <- found$loglik
  if (!rules$survey) stats <- c(stats, list(ll = ll[2], ll_0 = ll[1], r2_p = 1 - ll[2] / ll[1]))
  if (classical) stats$chi2 <- 2 * diff(ll)
  if (classical) stats$p <- pchisq(stats$chi2, ncol(fit$z), lower.tail = FALSE)
  fit$cox <- found
  fit$bread <- found$var * sum(fit$scaled_w) / sum(fit$w)
  finish_model(fit, coef(found), if (classical) found$var, as.matrix(residuals(found, "score")) %*% fit$bread,
               function(w) unname(coef(cox(w))), stats = stats,
               by = list("survival::coxph" = c("estimate", if (classical) "se")))
}

spell_stats <- function(fit, spell) {
  counts <- if (fit$n == nrow(spell)) rep(1, fit$n) else fit$w
  first <- if (is.null(fit$model$subject)) TRUE else !duplicated(unlist(fit$model$subject)[fit$data$row])
  list(N_sub = sum(counts[first]), N_fail = sum(counts * spell[[3]]), risk = sum(counts * (spell[[2]] - spell[[1]])))
}

# As cox.zph did before survival 3, and Stata does: from Schoenfeld residuals and the mean information.
check_phtest <- function(fit, time, terms) {
  r <- as.matrix(residuals(fit$cox, "schoenfeld"))
  y <- fit$cox$y
  stratum <- if (is.null(fit$cox$strata)) rep(1, nrow(y)) else fit$cox$strata
  y <- y[order(stratum, y[, 2]), ]
  g <- match.fun(time)(unclass(y)[unclass(y)[, 3] == 1, 2])
  g <- g - mean(g)
  V <- fit$cox$var
  scaled <- r %*% V %*% t(fit$back)
  chi2 <- drop(g %*% scaled)^2 * length(g) / sum(g^2) / diag(fit$back %*% V %*% t(fit$back))
  overall <- drop(g %*% r %*% V %*% t(g %*% r)) * length(g) / sum(g^2)
  result(data.frame(term = unlist(terms), rho = drop(cor(g, scaled)), chi2 = chi2, p = pchisq(chi2, 1, lower.tail = FALSE)),
         list(chi2 = overall, df1 = ncol(r), p = pchisq(overall, ncol(r), lower.tail = FALSE)))
}

# survreg has neither late entry nor the Gompertz, so the likelihood is written out and differentiated numerically.
fit_durations <- function(select, model) {
  fit <- prepare_model(select, model)
  spell <- fit$data[unlist(model$spell)]
  t <- spell[[2]]
  d <- spell[[3]]
  shaped <- model$distribution != "exponential"
  unit <- if (model$distribution == "gompertz") max(t) else 1
  # With times far from 1, a Weibull's constant and shape are too collinear to differentiate: measure time in `span`.
  span <- if (model$distribution == "weibull" && !model$time) mean(t) else 1
  loglik <- function(eta, a) {
    if (model$distribution == "gompertz") {
      gamma <- a / unit
      return(d * (eta + gamma * t + log(t)) - exp(eta) * (expm1(gamma * t) - expm1(gamma * spell[[1]])) / gamma)
    }
    scale <- span * exp(if (model$time) eta else -eta / exp(a))
    alive <- function(t) pweibull(t, exp(a), scale, lower.tail = FALSE, log.p = TRUE)
    ifelse(d == 1, dweibull(t, exp(a), scale, log = TRUE) + log(t), alive(t)) - alive(spell[[1]])
  }
  solved <- function(z, w, theta = NULL) {
    k <- ncol(z)
    at <- function(theta, by_eta = 0, by_a = 0) loglik(drop(z %*% theta[1:k]) + by_eta, if (shaped) theta[k + 1] + by_a else 0)
    scores <- function(theta) {
      cbind(z * derivative(function(h) at(theta, h), 1e-3), if (shaped) derivative(function(h) at(theta, 0, h), 1e-3))
    }
    gradient <- function(theta) colSums(w * scores(theta))
    if (is.null(theta)) {
      rate <- log(span * sum(w * d) / sum(w * (t - spell[[1]])))
      theta <- c(rep(0, k - 1), if (model$time) -rate else rate, if (shaped) 0.0123)
      theta <- suppressWarnings(optim(theta, function(theta) sum(w * at(theta)), gradient, method = "BFGS",
                                      control = list(fnscale = -sum(w), maxit = 1000, reltol = 1e-12)))$par
    }
    for (iteration in 1:30) {
      bread <- solve(-matrix(vapply(seq_along(theta), function(j) {
        derivative(function(h) gradient(theta + h * (seq_along(theta) == j)), 1e-3)
      }, theta), length(theta)))
      step <- drop(bread %*% gradient(theta))
      theta <- theta + step
      if (max(abs(step)) < 1e-8) return(list(theta = theta, bread = bread, scores = scores(theta), rows = at(theta)))
    }
    stop("the model does not converge in R")
  }
  found <- solved(fit$z, fit$w)
  k <- ncol(fit$z)
  restored <- function(theta) if (shaped) c(theta[seq_len(k - 1)], theta[k] - exp(theta[k + 1] / unit) * log(span), theta[k + 1] / unit) else theta
  J <- diag(length(found$theta))
  if (shaped) J[k + 0:1, k + 1] <- c(-exp(found$theta[k + 1] / unit) * log(span), 1 / unit)
  rules <- fit$sample$plan$rules
  classical <- rules$variance == "model"
  stats <- spell_stats(fit, spell)
  if (!rules$survey) {
    stats$ll <- sum(fit$scaled_w * found$rows)
    stats$ll_0 <- sum(fit$scaled_w * solved(fit$z[, ncol(fit$z), drop = FALSE], fit$w)$rows)
  }
  if (classical && ncol(fit$z) > 1) {
    stats$chi2 <- 2 * (stats$ll - stats$ll_0)
    stats$p <- pchisq(stats$chi2, ncol(fit$z) - 1, lower.tail = FALSE)
  }
  fit$bread <- J %*% found$bread %*% t(J)
  finish_model(fit, restored(found$theta), if (classical) fit$bread * sum(fit$w) / sum(fit$scaled_w),
               found$scores %*% found$bread %*% t(J), function(w) restored(solved(fit$z, w, found$theta)$theta),
               ancillary = switch(model$distribution, weibull = "/ln_p", gompertz = "/gamma"), stats = stats)
}

spells_in_use <- function(data, spell, others, w) {
  rows <- cbind(setNames(data[unlist(spell)], c(".t0", ".t", ".d")), .w = w, data[unlist(others)])
  rows[complete.cases(rows) & rows$.w != 0, , drop = FALSE]
}

crossed <- function(rows, names) {
  if (length(names)) interaction(rows[unlist(names)], drop = TRUE, lex.order = TRUE) else factor(rep(1, nrow(rows)))
}

check_curves <- function(rows, by, time, at, level, greenwood) {
  curve <- function(own) {
    times <- sort(unique(if (is.null(at)) own$.t else unlist(at)))
    fit <- survival::survfit(survival::Surv(.t0, .t, .d) ~ 1, own, weights = .w, conf.type = "log-log",
                             conf.int = level / 100, robust = FALSE, timefix = FALSE)
    found <- summary(fit, times = times, extend = TRUE)
    S <- ifelse(times > max(own$.t) & found$surv > 1e-12, NA, found$surv)
    table <- data.frame(term = "survivor", estimate = S, failures = found$n.event,
                        at_risk = vapply(times, function(t) sum(own$.w[own$.t0 < t & own$.t >= t]), 0))
    inner <- function(x) ifelse(S > 0 & S < 1, x, NA_real_)
    if (greenwood) table[c("se", "ci_low", "ci_high")] <- lapply(unclass(found)[c("std.err", "lower", "upper")], inner)
    table[[time]] <- times
    for (name in by) table[[name]] <- own[[name]][1]
    table
  }
  result(do.call(rbind, lapply(split(rows, crossed(rows, by)), curve)))
}

# survdiff takes no late entry; with that, the hypergeometric variances are added up here.
check_logrank <- function(rows, by, within) {
  rows <- rows[rep(seq_len(nrow(rows)), rows$.w), , drop = FALSE]
  group <- crossed(rows, by)
  stratum <- crossed(rows, within)
  expected <- 0
  V <- 0
  for (i in which(rows$.d == 1 & !duplicated(data.frame(rows$.t, rows$.d, stratum)))) {
    at_risk <- stratum == stratum[i] & rows$.t0 < rows$.t[i] & rows$.t >= rows$.t[i]
    n <- sum(at_risk)
    d <- sum(rows$.d[at_risk & rows$.t == rows$.t[i]])
    share <- tabulate(group[at_risk], nlevels(group)) / n
    expected <- expected + d * share
    V <- V + d * (n - d) / max(n - 1, 1) * (diag(share) - outer(share, share))
  }
  observed <- as.vector(tapply(rows$.d, group, sum))
  kept <- which(expected > 0)[-1]
  gap <- (observed - expected)[kept]
  strata <- survival::strata
  chi2 <- if (all(rows$.t0 == 0)) survival::survdiff(survival::Surv(rows$.t, rows$.d) ~ group + strata(stratum))$chisq
    else sum(gap * solve(V[kept, kept], gap))
  table <- data.frame(term = "failures", observed = observed, expected = expected)
  for (name in by) table[[name]] <- rows[[name]][match(levels(group), group)]
  result(table, list(chi2 = chi2, df1 = length(kept), p = pchisq(chi2, length(kept), lower.tail = FALSE)))
}
