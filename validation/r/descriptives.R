# Descriptive statistics that use no design, by Stata's definitions.

# The first value whose cumulative weight exceeds the share; on equality, the mean of two neighbours.
stata_percentile <- function(x, w, share) {
  if (all(w == 1) && length(x) * share != round(length(x) * share)) return(quantile(x, share, type = 1, names = FALSE))
  reached <- cumsum(w[order(x)]) / sum(w)
  mean(sort(x)[c(which(reached >= share - 1e-12)[1], which(reached >= share + 1e-12)[1])])
}

one_statistic <- function(name, x, w, kind) {
  n <- if (kind == "fweight") sum(w) else length(x)
  additive <- list(n = n, sum_w = sum(w), sum = sum(w * x), rawsum = sum(x))
  if (name %in% names(additive)) return(additive[[name]])
  if (!length(x)) return(NA)
  if (grepl("^p[0-9]+$", name)) return(stata_percentile(x, w, as.numeric(substring(name, 2)) / 100))
  centre <- if (min(x) == max(x)) x[1] else weighted.mean(x, w)
  moment <- function(power) weighted.mean((x - centre)^power, w)
  size <- if (kind == "iweight") sum(w) else n
  variance <- if (size <= 1) NA else if (kind == "none") var(x) else moment(2) * size / (size - 1)
  middle <- function(y) stata_percentile(y, w, 0.5)
  value <- switch(name,
    mean = centre, variance = variance, sd = sqrt(variance), semean = sqrt(variance / n),
    sebinomial = sqrt(centre * (1 - centre) / n), sepoisson = sqrt(centre / n), cv = sqrt(variance) / centre,
    skewness = moment(3) / moment(2)^1.5, kurtosis = moment(4) / moment(2)^2,
    min = min(x), max = max(x), range = diff(range(x)), median = middle(x),
    iqr = stata_percentile(x, w, 0.75) - stata_percentile(x, w, 0.25),
    mad = middle(abs(x - middle(x))), mdev = weighted.mean(abs(x - centre), w))
  if (is.finite(value)) value else NA
}

# The rows of a table. `complete` lists the vectors that must not be missing.
described_rows <- function(n, where, w, kind, imputation = NULL, complete = list()) {
  rows <- if (is.null(where)) rep(TRUE, n) else where
  if (is.null(imputation)) imputation <- rep(1, n)
  if (any(rows & imputation != 0)) rows <- rows & imputation != 0
  for (x in complete) rows <- rows & !is.na(x)
  if (is.null(w)) w <- rep(1, n)
  list(rows = rows & !is.na(w) & w > 0, w = w, kind = kind, imputation = imputation, numbers = unique(imputation[rows]))
}

# A statistic of x among some rows, averaged over the imputations.
described <- function(name, x, members, base) {
  members <- members[!is.na(x[members])]
  each <- vapply(base$numbers, function(m) {
    i <- members[base$imputation[members] == m]
    as.double(one_statistic(name, x[i], base$w[i], base$kind))
  }, 0)
  each <- each[!is.na(each)]
  if (!length(each)) return(as.double(one_statistic(name, numeric(), numeric(), base$kind)))
  switch(name, min = min(each), max = max(each), mean(each))
}

# Where positive and negative terms cancel, rounding error is relative to their size, not to the result's.
least_scale <- function(name, x, members, base) {
  if (name %in% c("mean", "sum", "rawsum")) described(name, abs(x), members, base) else as.double(name == "skewness")
}

described_groups <- function(base, groups, by) {
  if (length(by)) groups_of(groups, by, base$rows) else list(list(levels = NULL, members = which(base$rows)))
}

described_row <- function(term, group, values) {
  as.data.frame(c(list(term = term), group$levels, values), check.names = FALSE)
}

# `statistics` maps the columns of the result to statistics.
check_statistics <- function(base, variables, terms, statistics, groups = NULL, by = NULL, totals = FALSE) {
  rows <- function(by) {
    stack_rows(unlist(recursive = FALSE, lapply(described_groups(base, groups, by), function(group) {
      unname(Map(function(x, term) {
        floors <- setNames(lapply(statistics, least_scale, x, group$members, base), paste0("floor_", names(statistics)))
        described_row(term, group, c(lapply(statistics, described, x, group$members, base), floors))
      }, variables, terms))
    })))
  }
  result(rows(by), totals = if (totals) result(rows(NULL)))
}

# `cells` maps the columns of the result to a statistic and its variable.
check_cells <- function(base, cells, term, groups, by, margins) {
  size <- function(members) described("sum_w", rep(1, length(base$rows)), members, base)
  whole <- size(which(base$rows))
  cell <- function(what, members) {
    switch(what$statistic, frequency = size(members), percent = 100 * size(members) / whole,
           proportion = size(members) / whole, described(what$statistic, what$x, members, base))
  }
  rows <- function(by) {
    stack_rows(lapply(described_groups(base, groups, by), function(group) {
      floors <- lapply(cells, function(what) least_scale(what$statistic, what$x, group$members, base))
      described_row(term, group, c(lapply(cells, cell, group$members), setNames(floors, paste0("floor_", names(cells)))))
    }))
  }
  result(rows(by), totals = if (length(margins)) result(stack_rows(lapply(margins, rows))))
}

check_count <- function(base) result(data.frame(term = "count", estimate = sum(base$rows), n = sum(base$rows)))

check_correlations <- function(base, variables, terms, keys, pairwise, covariance, adjust, ranked) {
  pair <- function(a, b) {
    x <- cbind(variables[[a]], variables[[b]])
    used <- base$rows & complete.cases(x)
    x <- x[used, , drop = FALSE]
    w <- base$w[used]
    if (ranked && nrow(x)) x[] <- apply(x, 2, if (base$kind == "none") rank else function(v) case_ranks(v, w))
    n <- if (base$kind %in% c("fweight", "cases")) sum(w) else nrow(x)
    moments <- if (n > 1) cov.wt(x, w / sum(w), cor = TRUE, method = "ML")
    varies <- n > 1 && all(apply(x, 2, function(v) min(v) < max(v)))
    r <- if (varies) max(-1, min(1, moments$cor[1, 2])) else NA
    p <- if (a != b && n > 2) 2 * pt(-abs(r) * sqrt((n - 2) / (1 - r^2)), n - 2) else NA
    tests <- choose(length(terms), 2)
    p <- switch(adjust, none = p, bonferroni = min(1, p * tests), sidak = -expm1(tests * log1p(-p)))
    estimate <- if (!covariance) r else if (varies) moments$cov[1, 2] * n / (n - 1) else if (n > 1) 0 else NA
    scale <- if (covariance && varies) sqrt(prod(diag(moments$cov))) else 1
    setNames(data.frame(terms[a], terms[a], terms[b], estimate, n, p, scale),
             c("term", keys, "estimate", "n", "p", "floor_estimate"))
  }
  rows <- stack_rows(lapply(seq_along(terms), function(a) stack_rows(lapply(seq_len(a), pair, a = a))))
  result(rows, if (!pairwise) list(n = rows$n[1]))
}

check_ttest <- function(base, x, y, terms, null, groups, by, paired, variance, reverse, level) {
  line <- function(term, n, estimate, se, sd, df) {
    half <- qt(1 - (1 - level / 100) / 2, df) * se
    data.frame(term, n, estimate, se, sd, df, ci_low = estimate - half, ci_high = estimate + half)
  }
  # A sample is its values with their numbers of cases.
  known <- function(v, also = v) {
    i <- base$rows & !is.na(v) & !is.na(also)
    data.frame(v = v[i], w = base$w[i])
  }
  one <- function(term, own) {
    n <- sum(own$w)
    sd <- if (n > 1) sqrt(c(cov.wt(cbind(own$v - own$v[1]), own$w, method = "ML")$cov) * n / (n - 1)) else NA
    line(term, n, weighted.mean(own$v, own$w), sd / sqrt(n), sd, if (n > 1) n - 1 else NA)
  }
  if (is.null(y) && is.null(by)) {
    samples <- list(known(x))
    rows <- one(terms[1], known(x))
  } else if (paired && is.null(by)) {
    samples <- list(known(x - y))
    rows <- rbind(one(terms[1], known(x, y)), one(terms[2], known(y, x)), one("diff", known(x - y)))
  } else {
    if (is.null(by)) {
      samples <- list(known(x), known(y))
    } else {
      levels <- sort(unique(known(groups, x)$v), decreasing = reverse, method = "radix")
      samples <- lapply(levels, function(level) known(x, ifelse(groups == level, 1, NA)))
    }
    rows <- rbind(one(terms[1], samples[[1]]), one(terms[2], samples[[2]]))
    parts <- rows$se^2
    df <- switch(variance, pooled = sum(rows$n) - 2, satterthwaite = sum(parts)^2 / sum(parts^2 / (rows$n - 1)),
                 welch = sum(parts)^2 / sum(parts^2 / (rows$n + 1)) - 2)
    squared <- if (variance == "pooled") sum((rows$n - 1) * rows$sd^2, na.rm = TRUE) / df * sum(1 / rows$n) else sum(parts)
    rows <- rbind(rows, one("combined", do.call(rbind, samples)), line("diff", NA, -diff(rows$estimate), sqrt(squared), NA, df))
    if (!is.null(by)) rows[[by]] <- c(levels, NA, NA)
    null <- 0
  }
  last <- rows[nrow(rows), ]
  t <- (last$estimate - null) / last$se
  whole <- all(base$w[base$rows] == round(base$w[base$rows])) && sum(base$w[base$rows]) <= 2e6
  if (whole) {
    repeated <- lapply(samples, function(own) rep(own$v, own$w))
    t <- unname(do.call(t.test, c(repeated, mu = null, var.equal = variance == "pooled"))$statistic)
  }
  result(rows, list(t = t, df = last$df, p = 2 * pt(-abs(t), last$df), p_lower = pt(t, last$df), p_upper = pt(-t, last$df)),
         by = if (whole) list("stats::t.test" = "t"))
}

check_centiles <- function(base, variables, terms, key, centiles, conservative, level) {
  limit <- function(ordered, share) {
    if (!length(ordered)) return(NA)
    below <- pbinom(seq_along(ordered) - 1, length(ordered), share)
    rank <- sum(below <= (1 - level / 100) / 2)
    if (conservative || rank %in% c(0, length(ordered))) return(ordered[max(rank, 1)])
    approx(below[rank + 0:1], ordered[rank + 0:1], (1 - level / 100) / 2)$y
  }
  result(stack_rows(unname(Map(function(x, term) {
    x <- sort(x[base$rows])
    rows <- data.frame(term, n = length(x), estimate = quantile(x, centiles / 100, type = 6, names = FALSE),
                       ci_low = sapply(centiles / 100, limit, ordered = x),
                       ci_high = sapply(1 - centiles / 100, limit, ordered = rev(x)))
    rows[[key]] <- centiles
    rows
  }, variables, terms))))
}
