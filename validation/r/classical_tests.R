# Classical tests for independent rows. `base` is that of described_rows.
# Whole weights repeat their rows for R's own tests; others go into the formulas.

counts_cases <- function(base) base$kind %in% c("fweight", "cases")

# The rows that have all of some vectors, and their weights: numbers of cases, or else scaled to a mean of 1.
tested <- function(base, ...) {
  i <- which(base$rows & complete.cases(...))
  w <- base$w[i]
  whole <- base$kind == "none" || (counts_cases(base) && all(w == round(w)) && sum(w) <= 2e6)
  list(i = i, w = if (counts_cases(base)) w else w / mean(w), whole = whole, repeated = if (whole) rep(i, w))
}

sorted_groups <- function(g) sort(unique(g), method = "radix")

case_ranks <- function(x, w) {
  place <- match(x, sort(unique(x)))
  tied <- c(rowsum(w, place))
  (cumsum(tied) - (tied - 1) / 2)[place]
}

# The chance of a sum as extreme as `total`, of `size` of the ranks or, with NULL, of any subset.
twice_the_tail <- function(ranks, size, total) {
  ways <- matrix(0, if (is.null(size)) 1 else size + 1, 2 * sum(ranks) + 1)
  ways[1, 1] <- 1
  for (step in 2 * ranks) {
    moved <- cbind(matrix(0, nrow(ways), step), ways[, seq_len(ncol(ways) - step), drop = FALSE])
    ways <- ways + if (is.null(size)) moved else rbind(0, moved[-nrow(ways), , drop = FALSE])
  }
  chances <- prop.table(ways[nrow(ways), ])
  sums <- (seq_along(chances) - 1) / 2
  min(1, 2 * min(sum(chances[sums <= total]), sum(chances[sums >= total])))
}

check_rank_sums <- function(base, x, groups, term, by, two, exact = FALSE) {
  own <- tested(base, x, groups)
  levels <- sorted_groups(groups[own$i])
  g <- factor(match(groups, levels))
  ranks <- case_ranks(x[own$i], own$w)
  n <- c(rowsum(own$w, g[own$i]))
  sums <- c(rowsum(own$w * ranks, g[own$i]))
  total <- sum(n)
  rows <- data.frame(term, n, estimate = sums, expected = n * (total + 1) / 2, mean_rank = sums / n)
  rows[[by]] <- levels
  tied <- c(rowsum(own$w, ranks))
  untied <- 12 / (total * (total + 1)) * sum((sums - rows$expected)^2 / n)
  correction <- if (length(tied) > 1) 1 - sum(tied^3 - tied) / (total^3 - total) else 0
  chi2 <- if (correction > 0) untied / correction else NA
  df <- length(n) - 1
  if (!two) {
    if (own$whole && correction > 0) chi2 <- unname(kruskal.test(x[own$repeated], g[own$repeated])$statistic)
    stats <- list(n = total, df_chi2 = df, chi2 = chi2, p = pchisq(chi2, df, lower.tail = FALSE),
                  chi2_untied = untied, p_untied = pchisq(untied, df, lower.tail = FALSE))
    return(result(rows, stats, by = if (own$whole) list("stats::kruskal.test" = c("chi2", "p"))))
  }
  u <- sums[1] - n[1] * (n[1] + 1) / 2
  p <- pchisq(chi2, 1, lower.tail = FALSE)
  samples <- if (own$whole) split(x[own$repeated], g[own$repeated])
  if (own$whole) p <- wilcox.test(samples[[1]], samples[[2]], exact = FALSE, correct = FALSE)$p.value
  stats <- list(n = total, U = min(u, prod(n) - u), porder = u / prod(n), p = p,
                variance = prod(n) * (total + 1) / 12 * correction, z = sign(u - prod(n) / 2) * sqrt(chi2))
  if (exact) {
    stats$p_exact <- if (all(tied == 1)) wilcox.test(samples[[1]], samples[[2]], exact = TRUE)$p.value
                     else twice_the_tail(ranks, n[1], sums[1])
  }
  result(rows, stats, by = if (own$whole) list("stats::wilcox.test" = "p"))
}

check_signrank <- function(base, x, y, zeros, exact) {
  own <- tested(base, x - y)
  d <- (x - y)[own$i]
  w <- own$w
  ranks <- numeric(length(d))
  ranked <- zeros == "ranked" | d != 0
  if (any(ranked)) ranks[ranked] <- case_ranks(abs(d[ranked]), w[ranked])
  signs <- cbind(d > 0, d < 0, d == 0)
  sums <- colSums(w * ranks * signs)
  variance <- sum((w * ranks^2)[d != 0]) / 4
  z <- if (variance > 0) (sums[1] - sums[2]) / 2 / sqrt(variance) else NA
  as_in_r <- own$whole && variance > 0 && (zeros == "dropped" || all(d != 0))
  p <- if (as_in_r) wilcox.test(rep(d, w), exact = FALSE, correct = FALSE)$p.value else 2 * pnorm(-abs(z))
  stats <- list(n = sum(w), variance = variance, z = z, p = p)
  if (exact) {
    stats$p_exact <- if (all(d != 0) && !anyDuplicated(abs(d))) wilcox.test(d, exact = TRUE)$p.value
                     else twice_the_tail(ranks[d != 0], NULL, sums[1])
  }
  rows <- data.frame(term = c("positive", "negative", "zero"), n = colSums(w * signs), estimate = sums,
                     expected = c(rep(mean(sums[1:2]), 2), sums[3]))
  result(rows, stats, by = if (as_in_r) list("stats::wilcox.test" = "p"))
}

group_rows <- function(base, x, g, w, term, level) {
  stack_rows(lapply(split(seq_along(x), g), function(i) {
    n <- if (counts_cases(base)) sum(w[i]) else length(i)
    centre <- weighted.mean(x[i], w[i])
    sd <- if (n > 1) sqrt(weighted.mean((x[i] - x[i][1] - weighted.mean(x[i] - x[i][1], w[i]))^2, w[i]) * n / (n - 1)) else NA
    half <- if (n > 1) qt(0.5 + level / 200, n - 1) * sd / sqrt(n) else NA
    data.frame(term, n, estimate = centre, sd, se = sd / sqrt(n), ci_low = centre - half, ci_high = centre + half)
  }))
}

# Sums of squares by lm. Its degrees of freedom count rows, and ours the cases.
between_and_within <- function(x, g, w) {
  squares <- anova(lm(x ~ g, weights = w))[["Sum Sq"]]
  squares[squares < 1e-24 * sum(w * x^2)] <- 0
  df <- c(nlevels(g) - 1, round(sum(w), 8) - nlevels(g))
  f <- if (df[2] > 0 && squares[2] > 0) squares[1] / df[1] / (squares[2] / df[2]) else NA
  list(squares = squares, df = df, F = f, p = pf(f, df[1], df[2], lower.tail = FALSE))
}

# ptukey has about eight decimals, fewer with under 5 or over 25,000 degrees of freedom. Else we integrate.
range_tail <- function(q, k, df) {
  if (is.na(q)) return(NA)
  if (df >= 5 && df <= 25000 && (p <- ptukey(q, k, df, lower.tail = FALSE)) > 0.01) return(p)
  given <- Vectorize(function(s) {
    integrate(function(z) -k * dnorm(z) * pnorm(z)^(k - 1) * expm1((k - 1) * log1p(-pmin(pnorm(z - q * s) / pnorm(z), 1))),
              q * s / 2 - 10, q * s / 2 + 10, rel.tol = 1e-10, abs.tol = 0, stop.on.error = FALSE)$value
  })
  ends <- sqrt(c(qchisq(1e-14, df), qchisq(1e-14, df, lower.tail = FALSE)) / (df + q^2 / 2)) * c(1, if (df < 50) 2 else 1.1)
  integrate(function(s) given(s) * dchisq(df * s^2, df) * 2 * df * s, ends[1], ends[2], rel.tol = 1e-9, abs.tol = 0)$value
}

check_oneway <- function(base, x, groups, term, by, other, comparisons, welch, level) {
  own <- tested(base, x, groups)
  levels <- sorted_groups(groups[own$i])
  every <- factor(match(groups, levels))
  g <- every[own$i]
  fit <- between_and_within(x[own$i], g, own$w)
  rows <- group_rows(base, x[own$i], g, own$w, term, level)
  stats <- list(n = sum(rows$n), F = fit$F, df1 = fit$df[1], df2 = fit$df[2], p = fit$p)
  df <- (rows$n - 1)[rows$n > 1]
  v <- rows$sd[rows$n > 1]^2
  k <- length(levels)
  chi2 <- if (length(df) < 2 || any(v == 0)) NA
          else if (own$whole && length(df) == k) unname(bartlett.test(x[own$repeated], every[own$repeated])$statistic)
          else sum(df * log(weighted.mean(v, df) / v)) / (1 + (sum(1 / df) - 1 / sum(df)) / (3 * (length(df) - 1)))
  stats <- c(stats, chi2_bartlett = chi2, p_bartlett = pchisq(chi2, length(df) - 1, lower.tail = FALSE))
  if (welch) {
    precision <- ifelse(rows$sd > 0, rows$n / rows$sd^2, NA)
    doubt <- sum((1 - prop.table(precision))^2 / (rows$n - 1)) / (k^2 - 1)
    f <- sum(precision * (rows$estimate - weighted.mean(rows$estimate, precision))^2) / (k - 1) / (1 + 2 * (k - 2) * doubt)
    if (own$whole && !is.na(f)) f <- unname(oneway.test(x[own$repeated] ~ every[own$repeated])$statistic)
    stats <- c(stats, F_welch = f, df2_welch = 1 / (3 * doubt), p_welch = pf(f, k - 1, 1 / (3 * doubt), lower.tail = FALSE))
  }
  squares <- c(fit$squares, sum(fit$squares))
  df <- c(fit$df, sum(fit$df))
  sources <- data.frame(term = c("between", "within", "total"), estimate = squares, df1 = df,
                        ms = ifelse(df > 0, squares / df, NA), floor_estimate = 1e-6 * squares[3], floor_ms = 1e-6 * squares[3])
  pairs <- combn(k, 2)
  sizes <- c(rowsum(own$w, g))
  compared <- lapply(comparisons, function(method) {
    estimate <- rows$estimate[pairs[2, ]] - rows$estimate[pairs[1, ]]
    se <- sqrt(sources$ms[2] * (1 / sizes[pairs[1, ]] + 1 / sizes[pairs[2, ]]))
    t <- abs(estimate) / ifelse(se > 0, se, NA)
    p <- 2 * pt(-t, df[2])
    m <- ncol(pairs)
    alpha <- 1 - level / 100
    p <- switch(method, lsd = p, bonferroni = p.adjust(p, "bonferroni"), sidak = -expm1(m * log1p(-p)),
                scheffe = pf(t^2 / df[1], df[1], df[2], lower.tail = FALSE),
                tukey = vapply(t * sqrt(2), range_tail, 0, k, df[2]))
    critical <- switch(method, lsd = qt(1 - alpha / 2, df[2]), bonferroni = qt(1 - alpha / 2 / m, df[2]),
                       sidak = qt(1 - (1 - (1 - alpha)^(1 / m)) / 2, df[2]), scheffe = sqrt(df[1] * qf(1 - alpha, df[1], df[2])),
                       tukey = uniroot(function(q) range_tail(q, k, df[2]) - alpha, c(0.01, 2000), tol = 1e-12)$root / sqrt(2))
    table <- data.frame(term, estimate, se, p, ci_low = estimate - critical * se, ci_high = estimate + critical * se)
    table[c(by, other)] <- list(levels[pairs[2, ]], levels[pairs[1, ]])
    result(table)
  })
  rows[[by]] <- levels
  result(rows, stats, parts = c(list(result(sources, by = list("stats::anova" = "estimate"))), unname(compared)),
         by = list("stats::anova" = c("F", "p")))
}

check_robvar <- function(base, x, groups, term, by) {
  own <- tested(base, x, groups)
  levels <- sorted_groups(groups[own$i])
  g <- factor(match(groups[own$i], levels))
  x <- x[own$i]
  rows <- group_rows(base, x, g, own$w, term, 95)
  medians <- vapply(split(seq_along(x), g), function(i) stata_percentile(x[i], own$w[i], 0.5), 0)
  levene <- between_and_within(abs(x - rows$estimate[g]), g, own$w)
  brown <- between_and_within(abs(x - medians[g]), g, own$w)
  rows[[by]] <- levels
  result(rows, list(n = sum(rows$n), df1 = levene$df[1], df2 = levene$df[2], F_mean = levene$F, p_mean = levene$p,
                    F_median = brown$F, p_median = brown$p))
}

# `labels` are the terms in R's notation, in which f_ marks a variable as a factor.
check_anova <- function(base, data, outcome, labels, terms, sequential) {
  own <- tested(base, data)
  data <- data[own$i, , drop = FALSE]
  for (name in names(data)) data[[paste0("f_", name)]] <- factor(data[[name]])
  data$w <- own$w
  old <- options(contrasts = c("contr.sum", "contr.sum"))
  on.exit(options(old))
  # R codes an interaction by the terms before it, so these go first unless the order is what is tested.
  fit <- lm(terms(reformulate(labels, outcome), keep.order = sequential), data, weights = w)
  each <- attr(terms(fit), "term.labels")
  if (!sequential) each <- each[rank(attr(terms(reformulate(labels), keep.order = TRUE), "order"), ties.method = "first")]
  if (sequential) {
    table <- anova(fit)[each, ]
    squares <- replace(table[["Sum Sq"]], is.na(table$Df), 0)
    df <- replace(table$Df, is.na(table$Df), 0)
  } else {
    table <- drop1(fit, each)[-1, ]
    parts <- strsplit(labels, ":")
    has_gaps <- vapply(parts, function(p) any(startsWith(p, "f_")) && any(table(data[p[startsWith(p, "f_")]]) == 0), NA)
    below_gap <- vapply(parts, function(p) any(has_gaps & vapply(parts, function(q) all(p %in% q) && length(q) > length(p), NA)), NA)
    squares <- replace(ifelse(table$Df > 0, table[["Sum of Sq"]], 0), below_gap, NA)
    df <- replace(table$Df, below_gap, NA)
  }
  n <- round(sum(own$w), 8)
  total <- deviance(lm(reformulate("1", outcome), data, weights = w))
  squares <- c(total - deviance(fit), squares, deviance(fit), total)
  df <- c(fit$rank - 1, df, n - fit$rank, n - 1)
  ms <- ifelse(df > 0, squares / df, NA)
  error <- ms[length(ms) - 1]
  f <- c(head(ms, -2) / error, NA, NA)
  rows <- data.frame(term = c("model", terms, "residual", "total"), estimate = squares, df1 = df, ms, F = f,
                     p = pf(f, df, n - fit$rank, lower.tail = FALSE), floor_estimate = 1e-6 * total,
                     floor_ms = 1e-6 * total, floor_F = 1e-6 * total / error)
  result(rows, list(n = n, r2 = 1 - deviance(fit) / total, r2_a = 1 - error * (n - 1) / total, rmse = sqrt(error)))
}

binomial_ends <- function(method, p, n, level) {
  if (is.na(p) || is.na(n)) return(c(if (isTRUE(p == 0)) 0 else NA, if (isTRUE(p == 1)) 1 else NA))
  tails <- 0.5 + c(-1, 1) * level / 200
  z <- qnorm(tails)
  centre <- (n * p + z^2 / 2) / (n + z^2)
  whole <- abs(n - round(n)) + abs(n * p - round(n * p)) < 1e-12 * n
  ends <- switch(method,
    exact = if (whole) binom.test(round(n * p), round(n), conf.level = level / 100)$conf.int
            else qbeta(tails, n * p + 0:1, n * (1 - p) + 1:0),
    wilson = prop.test(n * p, n, conf.level = level / 100, correct = FALSE)$conf.int,
    jeffreys = qbeta(tails, n * p + 0.5, n * (1 - p) + 0.5),
    wald = p + z * sqrt(p * (1 - p) / n),
    agresti = centre + z * sqrt(centre * (1 - centre) / (n + z^2)))
  c(if (p == 0) 0 else max(ends[1], 0), if (p == 1) 1 else min(ends[2], 1))
}

check_ci_proportions <- function(base, variables, terms, method, level) {
  result(stack_rows(unname(Map(function(x, term) {
    own <- tested(base, x)
    n <- sum(own$w)
    p <- if (n > 0) weighted.mean(x[own$i], own$w) else NA
    ends <- binomial_ends(method, p, n, level)
    data.frame(term, n, estimate = p, se = sqrt(p * (1 - p) / n), ci_low = ends[1], ci_high = ends[2])
  }, variables, terms))))
}

check_prtest <- function(base, x, y, terms, null, groups, by, level) {
  known <- function(v, also = TRUE) v[which(base$rows & !is.na(v) & also)]
  levels <- if (!is.null(by)) sorted_groups(known(groups, !is.na(x)))
  samples <- if (!is.null(by)) lapply(levels, function(own) known(x, groups == own)) else lapply(c(list(x), y), known)
  n <- lengths(samples)
  p <- vapply(samples, mean, 0)
  se <- sqrt(p * (1 - p) / n)
  two <- length(n) == 2
  test <- prop.test(n * p, n, p = if (!two) null, correct = FALSE)
  rows <- data.frame(term = terms[seq_along(n)], n, estimate = p, se)
  if (two) rows <- rbind(rows, data.frame(term = "diff", n = NA, estimate = -diff(p), se = sqrt(sum(se^2))))
  rows[c("ci_low", "ci_high")] <- rows$estimate + outer(rows$se, qnorm(0.5 + c(-1, 1) * level / 200))
  if (!is.null(by)) rows[[by]] <- c(levels, NA)
  z <- sign(if (two) -diff(p) else p - null) * sqrt(unname(test$statistic))
  result(rows, list(z = z, p = test$p.value, p_lower = pnorm(z), p_upper = pnorm(-z)))
}
