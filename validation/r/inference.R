# What models and post-estimation share: design covariances, Wald tests and rows of t tests.

# The covariance of estimates with influence values u on the rows `members`. With replicates,
# `evaluate` gives the estimates under other weights for those rows.
design_covariance <- function(sample, members, u, evaluate) {
  V <- covariance_with_noise(sample, members, u, evaluate)
  fixed <- vapply(seq_len(ncol(u)), function(j) is_noise(sample, members, u[, j], sqrt(max(V[j, j], 0))), NA)
  replace(V, outer(fixed, fixed, "|") & !is.na(V), 0)
}

covariance_with_noise <- function(sample, members, u, evaluate) {
  apply_single_unit_rule(sample)
  if (no_variance(sample)) return(matrix(NA_real_, ncol(u), ncol(u)))
  if (counts_frequencies(sample) && !sample$plan$has_cluster) {
    w <- weights_of(sample$design)[members]
    return(sum(w)^2 * cov.wt(u, w, method = "ML")$cov / (sum(w) - 1))
  }
  domain <- domain_of(sample, members)
  if (is_replicated(domain)) return(replicate_covariance(domain, evaluate))
  unname(as.matrix(vcov(svytotal(on_domain(sample, members, domain, u, 0), domain))))
}

# The rows of x, which are those of `members`, laid out as the rows of a domain's design.
on_domain <- function(sample, members, domain, x, outside = x[1, ]) {
  position <- match(domain$variables$row, sample$data$row[members], nomatch = length(members) + 1)
  rbind(x, outside, deparse.level = 0)[position, , drop = FALSE]
}

# slopes V slopes'. Rounding noise beside the variance of independent rows is zero, or missing on single units.
mapped_covariance <- function(fit, slopes) {
  covariance <- slopes %*% fit$V %*% t(slopes)
  if (is.null(fit$independent)) return(covariance)
  noise <- which(diag(covariance) < noise_of(fit, slopes))
  alone <- noise[on_single_units(if (is.null(fit[["fit"]])) fit else fit[["fit"]], slopes[noise, , drop = FALSE])]
  covariance[noise, ] <- covariance[, noise] <- 0
  covariance[alone, ] <- covariance[, alone] <- NA
  covariance
}

noise_of <- function(fit, slopes) 1e-14 * rowSums((slopes %*% fit$independent) * slopes)

# Whether so few PSUs bear on each combination of a model's parameters that each could have one to itself.
on_single_units <- function(fit, slopes) {
  stages <- fit$sample$stages
  if (is_replicated(fit$sample$design) && !fit$sample$plan$has_ids) return(rep(TRUE, nrow(slopes)))
  census <- !is.null(stages$fpc$popsize) && all((stages$fpc$popsize == stages$fpc$sampsize)[fit$members, 1])
  if (census || !nrow(slopes)) return(rep(FALSE, nrow(slopes)))
  squares <- rowsum((fit$w * fit$influence %*% t(slopes))^2, stages$cluster[[1]][fit$members])
  rowSums(t(squares) > noise_of(fit, slopes)) <= length(fit$theta)
}

# The sample under other rules for its simple random counterpart.
with_rules <- function(sample, rules) {
  sample$plan <- list(rules = modifyList(sample$plan$rules, rules), has_fpc = sample$plan$has_fpc, pps = sample$plan$pps)
  sample
}

# The derivative of f at zero, by a central difference of the fourth order.
derivative <- function(f, h) (8 * (f(h) - f(-h)) - f(2 * h) + f(-2 * h)) / (12 * h)

# The Wald test that `gaps` are zero, their covariance being slopes V slopes'. Redundant rows are dropped.
wald_test <- function(gaps, slopes, covariance, df, adjust) {
  k <- qr(t(slopes), tol = 1e-7)$rank
  statistic <- NaN
  if (!anyNA(covariance) && !anyNA(gaps)) {
    se <- sqrt(pmax(diag(covariance), 0))
    unit <- ifelse(se > 0, 1 / se, 0)
    spectrum <- eigen(covariance * outer(unit, unit), symmetric = TRUE)
    values <- ifelse(spectrum$values > 1e-12 * spectrum$values[1], spectrum$values, 0)
    rows <- slopes %*% (se * spectrum$vectors %*% diag(sqrt(values), length(values)))
    rows[sqrt(rowSums(rows^2)) <= 1e-12 * abs(slopes) %*% se, ] <- 0
    decomposed <- qr(t(rows), tol = 1e-7)
    rank <- decomposed$rank
    if (rank > 0 && (rank == k || rank < df)) {
      k <- rank
      statistic <- sum(backsolve(qr.R(decomposed), gaps[decomposed$pivot[1:k]], k, transpose = TRUE)^2)
    }
  }
  if (is.infinite(df)) return(list(chi2 = statistic, df1 = k, p = pchisq(statistic, k, lower.tail = FALSE)))
  df2 <- if (adjust) df - k + 1 else df
  if (df2 <= 0 || k == 0) return(list(F = NaN, df1 = k, df2 = NaN, p = NaN))
  f <- statistic / k * df2 / df
  list(F = f, df1 = k, df2 = df2, p = pf(f, k, df2, lower.tail = FALSE))
}

# Estimates with t tests. Those that are `logged` are exponentiated after the test.
tested_rows <- function(estimate, variance, df, level, logged = FALSE) {
  estimate <- as.vector(estimate)
  se <- sqrt(pmax(as.vector(variance), 0))
  t <- ifelse(se > 0, estimate / se, NA)
  margin <- qt(0.5 + level / 200, ifelse(df > 0, df, NA)) * se
  shown <- function(x) ifelse(rep_len(logged, length(x)), exp(x), x)
  data.frame(estimate = shown(estimate), se = se * ifelse(rep_len(logged, length(se)), exp(estimate), 1), t = t,
             p = 2 * pt(-abs(t), df), ci_low = shown(estimate - margin), ci_high = shown(estimate + margin), df = df)
}

# A result without the numbers that rest on a variance, if there is a reason to doubt R's.
doubting <- function(checked, doubt) {
  if (!length(doubt)) return(checked)
  if (!is.null(checked$rows)) checked$rows[c("se", "ci_low", "ci_high", "deff", "deft", "cv", "cv_percent", "t", "p", "F", "chi2")] <- NULL
  checked$stats[c("F", "df1", "df2", "p", "chi2")] <- NULL
  checked$parts <- lapply(checked$parts, doubting, doubt)
  checked$unchecked <- as.character(doubt)
  checked
}
