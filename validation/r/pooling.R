# Rubin's rules. mitools gives the estimate and its variance. mice gives the degrees of freedom and the
# fraction of missing information, as mitools has another small-sample formula than Barnard and Rubin's.

POOLED_COUNTS <- c("n", "n_subpop", "strata", "psus")
NO_TEST <- list(F = NA, df1 = NA, df2 = NA, p = NA)

t_information <- function(df) 1 - 2 / (df + 3)

barnard_rubin <- function(lambda, m, df) {
  if (lambda == 1) m - 1 else 1 / (lambda^2 / (m - 1) + 1 / (t_information(df) * df * (1 - lambda)))
}

# Some releases of mice raise lambda, the share of the variance that is due to imputation, to 0.0001.
mice_floors <- function() is.finite(mice::pool.scalar(c(1, 1), c(1, 1))$df)

pool_scalar <- function(q, u, df, stata) {
  m <- length(q)
  if (anyNA(q) || anyNA(u)) return(c(estimate = mean(q), variance = NA, df = NA, fmi = NA, floored = 0))
  fit <- mitools::MIcombine(as.list(q), as.list(u))
  estimate <- as.vector(coef(fit))
  between <- (1 + 1 / m) * var(q)
  same <- sqrt(between) <= abs(estimate) * if (all(u == 0)) 1e-10 else 1e-15
  variance <- if (same) mean(u) else as.vector(vcov(fit))
  lambda <- if (same) 0 else between / (between + mean(u))
  floored <- lambda < 1e-4 && mice_floors()
  if (is.na(df) || floored || lambda %in% c(0, 1)) {
    pooled <- list(df = barnard_rubin(lambda, m, df))
    pooled$fmi <- 1 - t_information(pooled$df) * (1 - lambda)
  } else {
    pooled <- mice::pool.scalar(q, u, n = df + 1, k = 1)
  }
  fmi <- if (stata) 1 - (1 - pooled$fmi) / t_information(df) else pooled$fmi
  c(estimate = estimate, variance = variance, df = pooled$df, fmi = fmi, floored = floored)
}

# D1, with Reiter's degrees of freedom. `estimates` and `covariances` are lists over the imputations.
pooled_wald <- function(estimates, covariances, df, adjusted = FALSE) {
  m <- length(estimates)
  q <- do.call(rbind, lapply(estimates, as.vector))
  within <- Reduce(`+`, lapply(covariances, as.matrix)) / m
  if (anyNA(q) || anyNA(within) || !any(diag(within) > 0)) return(NO_TEST)
  unit <- ifelse(diag(within) > 0, 1 / sqrt(diag(within)), 0)
  scaled <- within * outer(unit, unit)
  values <- eigen(scaled, symmetric = TRUE)$values
  k <- sum(values > 1e-10 * values[1])
  inverse <- MASS::ginv(scaled, tol = 1e-10) * outer(unit, unit)
  r <- if (m > 1) (1 + 1 / m) * sum(diag(var(q) %*% inverse)) / k else 0
  if (r <= 1e-22) r <- 0
  f <- drop(colMeans(q) %*% inverse %*% colMeans(q)) / (k * (1 + r))
  if (adjusted && is.finite(df)) {
    f <- f * (df - k + 1) / df
    df <- df - k + 1
  }
  if (!isTRUE(df > 0)) return(NO_TEST)
  df2 <- if (m > 1) wald_df(r, k, m, df) else df
  list(F = f, df1 = k, df2 = df2, p = pf(f, k, df2, lower.tail = FALSE))
}

wald_df <- function(r, k, m, df) {
  t <- k * (m - 1)
  single <- barnard_rubin(r / (1 + r), m, df)
  if (k == 1) return(single)
  if (t <= 4) return(min((k + 1) * single / 2, df))
  if (is.infinite(df)) return(4 + (t - 4) * (1 + (1 - 2 / t) / r)^2)
  a <- r * t / (t - 2)
  c1 <- t_information(df) * df - 2 * (1 + a)
  c2 <- t_information(df) * df - 4 * (1 + a)
  if (c2 <= 0) return(single)
  z <- 1 / c2 + a^2 / (t - 4) * (c1 / ((1 + a)^2 * c2) + 8 * c1 / ((1 + a) * c2^2) + 4 / ((1 + a) * c2) +
                                   4 / (c2 * c1) + 16 * c1 / c2^3 + 8 / c2^2)
  4 + 1 / z
}

# D2, on the chi-squared statistics k F, joined with the degrees of freedom of complete data.
pooled_f <- function(f, df1, df2) {
  if (anyNA(c(f, df1, df2))) return(NO_TEST)
  m <- length(f)
  k <- mean(df1)
  r <- (1 + 1 / m) * var(sqrt(k * f))
  if (r <= 1e-22 * k * mean(f)) r <- 0
  statistic <- max((mean(f) - r * (m + 1) / (m - 1)) / (1 + r), 0)
  df <- 1 / (1 / (k^(-3 / m) * (m - 1) * (1 + 1 / r)^2) + 1 / mean(df2))
  list(F = statistic, df1 = k, df2 = df, p = pf(statistic, k, df, lower.tail = FALSE))
}

row_keys <- function(rows, variables) {
  columns <- lapply(variables, function(v) if (is.numeric(rows[[v]])) sprintf("%.17g", rows[[v]]) else rows[[v]])
  do.call(paste, c(list(rep("", nrow(rows))), columns, sep = "\r"))
}

# The columns of one row that follow from its estimate and standard error. `each` has a row per imputation.
pooled_estimate <- function(each, scale, level, df, stata) {
  q <- each$estimate
  se <- each$se
  if (scale == "log") {
    se <- se / q
    q <- log(ifelse(q > 0, q, NA))
  }
  pool <- as.list(pool_scalar(q, se^2, df, stata))
  error <- sqrt(pool$variance)
  margin <- c(-1, 1) * if (isTRUE(pool$df > 0)) qt(0.5 + level / 200, pool$df) * error else NA
  unit <- if (scale == "percent") 100 else 1
  row <- list(estimate = pool$estimate, se = error)
  ends <- pool$estimate + margin
  if (scale %in% c("percent", "proportion")) {
    p <- pool$estimate / unit
    ends <- if (isTRUE(p > 1e-14 && p < 1 - 1e-14)) unit * plogis(qlogis(p) + margin / unit / (p * (1 - p))) else c(NA, NA)
  } else if (scale == "log") {
    row <- list(estimate = exp(pool$estimate), se = exp(pool$estimate) * error)
    ends <- exp(ends)
  }
  untested <- "p" %in% names(each) && any(is.na(each[["p"]]) & se > 0, na.rm = TRUE)
  t <- if (isTRUE(error > 0) && !untested) pool$estimate / error else NA
  effect <- function(effects) {
    simple <- mean(ifelse(se == 0, 0, se^2 / effects))
    if (isTRUE(simple == 0)) mean(effects) else error^2 / simple
  }
  more <- list(ci_low = ends[1], ci_high = ends[2], t = t, p = 2 * pt(-abs(t), pool$df),
               cv = if (isTRUE(row$estimate != 0)) min(each[["cv_unit"]][each[["cv_unit"]] > 0], unit, na.rm = TRUE) * row$se / row$estimate else NA)
  if ("deff" %in% names(each)) more$deff <- effect(each$deff)
  if ("deft" %in% names(each)) more$deft <- sqrt(effect(each$deft^2))
  c(row, more, pool[c("df", "fmi", "floored")])
}

pool_rows <- function(results, scales, bases, level, stata) {
  frames <- lapply(results, `[[`, "rows")
  every <- stack_rows(frames)
  if (is.null(every) || !nrow(every)) return(NULL)
  source <- rep(seq_along(frames), vapply(frames, NROW, 0))
  keys <- c("term", grep("^v_", names(every), value = TRUE))
  columns <- setdiff(names(every)[vapply(every, function(x) is.numeric(x) || is.logical(x), NA)], keys)
  key <- row_keys(every, keys)
  key <- paste(key, ave(source, key, source, FUN = seq_along))
  base <- row_keys(every, intersect(bases, keys))
  complete_df <- min(unlist(lapply(results, function(x) x$stats[["df"]])), Inf)
  stack_rows(lapply(split(seq_along(key), key), function(own) {
    each <- every[own[match(seq_along(frames), source[own])], columns, drop = FALSE]
    absent <- !seq_along(frames) %in% source[own]
    df <- if ("df" %in% columns) min(each[["df"]][!absent]) else complete_df
    if (any(absent) && !is.null(bases)) {
      each[absent & seq_along(frames) %in% source[base == base[own[1]] & !is.na(every$estimate)], ] <- 0
    }
    counts <- intersect(POOLED_COUNTS, columns)
    if (length(counts)) each[absent, counts] <- 0
    row <- lapply(each, mean)
    row[counts] <- lapply(row[counts], round)
    if ("p" %in% columns) row$p <- NA
    if (all(c("estimate", "se") %in% columns)) {
      scale <- scales[[every$term[own[1]]]]
      pooled <- pooled_estimate(each, if (is.null(scale)) "linear" else scale, level, df, stata)
      row[names(pooled)] <- pooled
    }
    if (all(c("F", "df1", "df2") %in% columns) && !all(is.na(each$F))) {
      row[names(NO_TEST)] <- pooled_f(each$F, each$df1, each$df2)
    }
    cbind(every[own[1], keys, drop = FALSE], data.frame(row, check.names = FALSE))
  }))
}

# A model's result carries `wald`: the `estimate`, `covariance` and `df` behind its F test.
pool_stats <- function(results, stata) {
  each <- function(name) vapply(results, function(x) if (is.null(x$stats[[name]])) NA else as.double(x$stats[[name]]), 0)
  stats <- sapply(names(Filter(Negate(is.character), results[[1]]$stats)), function(name) {
    if (name == "df") min(each(name)) else if (name %in% POOLED_COUNTS) round(mean(each(name))) else mean(each(name))
  }, simplify = FALSE)
  if ("p" %in% names(stats)) stats$p <- NA
  is_model <- !is.null(results[[1]][["wald"]]) && all(c("df1", "p") %in% names(stats))
  if (!is_model && !all(c("F", "df1", "df2") %in% names(stats))) {
    if (!anyNA(c(each("chi2"), each("df1"), each("p")))) {
      stats[names(NO_TEST)] <- pooled_f(each("chi2") / each("df1"), each("df1"), Inf)
    }
    return(stats)
  }
  wald <- function(name) lapply(results, function(x) x[["wald"]][[name]])
  stats[names(NO_TEST)] <- if (!is_model) {
    pooled_f(each("F"), each("df1"), each("df2"))
  } else if (length(unique(lapply(wald("estimate"), function(b) list(length(b), names(b))))) > 1) {
    NO_TEST
  } else {
    adjusted <- !stata && isTRUE(each("df2")[1] < wald("df")[[1]])
    pooled_wald(wald("estimate"), wald("covariance"), min(unlist(wald("df"))), adjusted)
  }
  stats
}

# One result from a list of them. `scales` names the terms that are not linear. A row that an imputation
# lacks is zero if others there have its levels of `bases`; with NULL, it is missing.
pool_results <- function(results, scales = list(), bases = NULL, level = 95, stata = FALSE, part_scales = list()) {
  if (length(results) == 1) return(results[[1]])
  every <- function(name) lapply(results, `[[`, name)
  rows <- pool_rows(results, scales, bases, level, stata)
  notes <- unique(unlist(every("notes")))
  if (any(rows$floored == 1)) {
    notes <- c(notes, sprintf("mice %s floors lambda at 0.0001; below that, R uses Barnard and Rubin's formula",
                              packageVersion("mice")))
  }
  rows$floored <- NULL
  # Pooled degrees of freedom rest on the variances, so they go where R has withheld those.
  if (length(unlist(every("unchecked"))) && is.null(rows$se)) rows$df <- NULL
  totals <- if (!is.null(results[[1]]$totals)) pool_results(every("totals"), scales, bases, level, stata)
  parts <- lapply(seq_len(min(lengths(every("parts")))), function(i) {
    own <- if (i <= length(part_scales)) part_scales[[i]] else list()
    pool_results(lapply(every("parts"), `[[`, i), own, NULL, level, stata)
  })
  result(rows, pool_stats(results, stata), totals, parts, unique(unlist(every("unchecked"))), notes)
}

# `traces` runs over series, chains, rounds and statistics. R-hat is a function of the F between chains.
check_chains <- function(series, traces, burnin) {
  rhat <- apply(traces[, , seq_len(dim(traces)[3]) > burnin, , drop = FALSE], c(1, 4), function(x) {
    if (anyNA(x)) return(NA)
    noise <- (1e-10 * mean(x))^2
    if (mean(apply(x, 1, var)) <= noise) return(if (var(rowMeans(x)) <= noise) 1 else Inf)
    f <- anova(lm(as.vector(x - mean(x)) ~ factor(row(x))))[1, "F value"]
    sqrt((ncol(x) - 1 + f) / ncol(x))
  })
  rows <- cbind(series, rhat_mean = rhat[, 1], rhat_median = rhat[, 2], rhat_p90 = rhat[, 3],
                estimate = apply(rhat, 1, max))
  result(rows, list(chains = dim(traces)[2], rounds = dim(traces)[3]),
         notes = "R cannot redraw the chains; it recomputed the criterion from their traces")
}
