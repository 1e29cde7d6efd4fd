# Tests of groups, correlations and binomial intervals under a design.

# The weighted means of y in the groups that have rows, with their influence values on the sample's rows.
design_group_means <- function(sample, y) {
  members <- which(sample$rows)
  w <- weights_of(sample$design)[members]
  groups <- Filter(function(group) length(group$members), sample$groups)
  inside <- vapply(groups, function(group) members %in% group$members, logical(length(members)))
  means <- function(w) colSums(w * y * inside) / colSums(w * inside)
  list(members = members, groups = groups, estimate = means(w), evaluate = means,
       u = sweep(outer(y, means(w), "-") * inside, 2, colSums(w * inside), "/"))
}

as_f <- function(test) if (is.null(test$chi2)) test else list(F = test$chi2 / test$df1, df1 = test$df1, df2 = Inf, p = test$p)

check_equal_means <- function(sample, variable, term, level) {
  checked <- check_means(sample, variable, term, level, deff = FALSE)
  own <- design_group_means(sample, sample$data[[variable]][sample$rows])
  V <- design_covariance(sample, own$members, own$u, own$evaluate)
  alone <- vapply(own$groups, function(group) in_one_psu(sample, group$members), NA) & diag(V) == 0
  V[which(alone), ] <- NA
  slopes <- diff(diag(length(own$groups)))
  checked$stats <- c(checked$stats, as_f(wald_test(slopes %*% own$estimate, slopes, V, df_of(sample), adjust = TRUE)))
  doubting(checked, checked$unchecked)
}

check_rank_test <- function(sample, variable, term) {
  members <- which(sample$rows)
  w <- weights_of(sample$design)[members]
  y <- sample$data[[variable]][members]
  counted <- which(w != 0)
  counted <- counted[order(y[counted])]
  score <- replace(numeric(length(y)), counted, ave(cumsum(w[counted]) - w[counted] / 2, match(y[counted], y))) / sum(w)
  own <- design_group_means(sample, score)
  k <- length(own$groups) - 1
  df <- df_of(sample)
  slopes <- diff(diag(k + 1))
  V <- design_covariance(sample, members, own$u, function(w) own$estimate + colSums(w * own$u))
  test <- as_f(wald_test(slopes %*% own$estimate, slopes, V, df, adjust = FALSE))
  domain <- domain_of(sample, members)
  by_survey <- !is.na(test$F) && test$df1 == k && inherits(domain, "survey.design2")
  if (by_survey) {
    # Rows without weight go below all others, where they tie with none.
    group <- numeric(length(members))
    for (g in seq_len(k + 1)) group[members %in% own$groups[[g]]$members] <- g
    laid <- on_domain(sample, members, domain, cbind(ifelse(w != 0, match(y, sort(unique(y))), 0), group), c(0, 1))
    domain$variables[c("rank_y", "rank_group")] <- list(laid[, 1], laid[, 2])
    theirs <- svyranktest(rank_y ~ rank_group, domain, test = "KruskalWallis")
    # Releases of survey differ in which of two places holds the chi-squared.
    test$F <- if (k == 1) c(theirs$statistic)^2 else c(theirs[[if (identical(names(theirs$parameter), "df")) "statistic" else "parameter"]]) / k
  }
  test$df2 <- if (df > test$df1) df - test$df1 else NA
  test$p <- pf(test$F, test$df1, test$df2, lower.tail = FALSE)
  rows <- stack_rows(lapply(sample$groups, function(group) {
    i <- members %in% group$members
    labelled(term, group$levels, data.frame(estimate = if (any(i)) weighted.mean(score[i], w[i]) else NA, n = sum(i)))
  }))
  sample_result(sample, rows, stats = lapply(test, unname), by = if (by_survey) list("survey::svyranktest" = "F"))
}

weight_below <- function(x, w) {
  place <- match(x, sort(unique(x)))
  tied <- c(rowsum(w, place))
  (cumsum(tied) - tied / 2)[place]
}

# A pair's correlation and its variance. Pearson's is survey's delta method on the five moments.
design_correlation <- function(sample, pair, ranked) {
  members <- which(sample$rows)
  w <- weights_of(sample$design)[members]
  x <- as.matrix(sample$data[members, pair])
  if (any(apply(x[w != 0, , drop = FALSE], 2, function(v) min(v) == max(v)))) return(c(NA, NA))
  standardised <- function(w) {
    s <- w / sum(w)
    scores <- if (ranked) apply(x, 2, weight_below, s) else x
    centred <- sweep(scores, 2, colSums(s * scores))
    scale(centred, FALSE, sqrt(colSums(s * centred^2)))
  }
  correlation <- function(w) weighted.mean(apply(standardised(w), 1, prod), w)
  z <- standardised(w)
  r <- correlation(w)
  if (abs(abs(r) - 1) < 1e-14) return(c(sign(r), 0))
  u <- z[, 1] * z[, 2] - r * rowSums(z^2) / 2
  for (j in if (ranked) 1:2) u <- u - weight_below(x[, j], w / sum(w) * (z[, 3 - j] - r * z[, j])) / attr(z, "scaled:scale")[j]
  variance <- c(design_covariance(sample, members, cbind(u - weighted.mean(u, w)) / sum(w), correlation))
  if (!ranked && isTRUE(variance > 0) && !is_replicated(sample$design)) {
    domain <- domain_of(sample, members)
    moments <- cbind(a = z[, 1], b = z[, 2], aa = z[, 1]^2, bb = z[, 2]^2, ab = z[, 1] * z[, 2])
    fit <- svycontrast(svymean(on_domain(sample, members, domain, moments), domain),
                       quote((ab - a * b) / sqrt((aa - a^2) * (bb - b^2))))
    return(c(coef(fit), vcov(fit)))
  }
  c(r, variance)
}

# `samples` has one for each of the `pairs`; `terms` has their names, and `keys` those of the two columns.
check_design_correlations <- function(samples, pairs, terms, keys, ranked, pairwise, level) {
  rows <- stack_rows(unname(Map(function(sample, pair, names) {
    found <- design_correlation(sample, pair, ranked)
    row <- cbind(term = names[2], tested_rows(found[1], found[2], df_of(sample), level), n = sum(sample$rows))
    row[keys] <- as.list(rev(names))
    row
  }, samples, pairs, terms)))
  surveyed <- !ranked && !is_replicated(samples[[1]]$design)
  checked <- result(rows, if (!pairwise) sample_stats(samples[[1]]), by = if (surveyed) list("survey::svycontrast" = c("estimate", "se")))
  doubting(checked, unique(unlist(lapply(samples, `[[`, "unchecked"))))
}

check_binomial_proportion <- function(sample, variable, term, method, level) {
  checked <- check_means(sample, variable, term, level, deff = FALSE)
  if (length(checked$unchecked)) return(checked)
  row <- checked$rows
  w <- weights_of(sample$design)[sample$rows]
  ones <- unique(sample$data[[variable]][sample$rows][w != 0])
  p <- if (length(ones) == 1) ones else row$estimate
  size <- if (length(ones) == 1) sum(w)^2 / sum(w^2) else if (isTRUE(row$se > 0)) p * (1 - p) / row$se^2 else NA
  size <- size * (qnorm(0.5 + level / 200) / if (row$df > 0) qt(0.5 + level / 200, row$df) else NA)^2
  checked$rows[c("estimate", "ci_low", "ci_high")] <- as.list(c(p, binomial_ends(method, p, size, level)))
  checked
}
