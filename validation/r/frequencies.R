# `values` gives the order of the levels, and `shown` their names, which for missing values are text.
check_frequencies <- function(values, shown, term, where, w, y, analytic, by_frequency, tests, residuals) {
  variables <- setdiff(names(shown), "row")
  if (is.null(w)) w <- rep(1, nrow(shown))
  rows <- (if (is.null(where)) TRUE else where) & !is.na(w) & w > 0 & complete.cases(shown, y)
  if (!any(rows)) return(result(stats = c(n = 0)))
  w <- if (analytic) w[rows] / mean(w[rows]) else w[rows]
  y <- y[rows]
  levels <- lapply(variables, function(v) {
    x <- values[[v]][rows]
    unique(shown[[v]][rows][order(x, shown[[v]][rows], na.last = !is.character(x), method = "radix")])
  })
  names(levels) <- variables
  factors <- Map(function(v, known) factor(match(shown[[v]][rows], known)), variables, levels)

  table_of <- function(kept) {
    cells <- Map(function(v, f) if (v %in% kept) f else factor(rep(1, length(f))), variables, factors)
    counts <- tapply(w, cells, sum, default = 0)
    out <- data.frame(term = term, estimate = c(counts), percent = 100 * c(prop.table(counts)))
    if (length(kept)) out <- cbind(out, expand.grid(levels[kept], stringsAsFactors = FALSE))
    if (length(variables) == 2) {
      out$cell <- out$percent
      out$row <- 100 * c(prop.table(counts, 1))
      out$column <- 100 * c(prop.table(counts, 2))
      out$expected <- c(outer(rowSums(counts), colSums(counts))) / sum(counts)
    }
    if (residuals && length(kept) == 2) {
      test <- chisq.test(counts, correct = FALSE)
      out <- cbind(out, residual = c(counts - test$expected), pearson = c(test$residuals),
                   contribution = c(test$residuals^2), adjusted = c(test$stdres), floor_residual = 1,
                   floor_pearson = 1, floor_contribution = 1, floor_adjusted = 1)
    }
    if (!is.null(y)) {
      spread <- function(i) {
        n <- if (analytic) length(i) else sum(w[i])
        if (n == 1) NA else sqrt(cov.wt(cbind(y[i]), w[i], method = "ML")$cov * n / (n - 1))
      }
      out$mean <- c(tapply(seq_along(y), cells, function(i) weighted.mean(y[i], w[i])))
      out$sd <- c(tapply(seq_along(y), cells, spread))
    }
    out
  }

  out <- table_of(variables)
  if (by_frequency) out <- out[order(-out$estimate), ]
  out$cumulative <- cumsum(out$percent)
  margins <- if (length(variables) == 2) list(variables[1], variables[2], NULL) else list(NULL)
  stats <- c(n = sum(w), if (length(tests)) association(tapply(w, factors, sum, default = 0), tests))
  result(out, stats, totals = result(stack_rows(lapply(margins, table_of))))
}

association <- function(counts, tests) {
  if (min(dim(counts)) < 2) return(NULL)
  pearson <- chisq.test(counts, correct = FALSE)
  df <- unname(pearson$parameter)
  lr <- loglin(counts, list(1, 2), print = FALSE)$lrt
  direction <- function(index) sign(outer(c(index), c(index), "-"))
  pairs <- outer(c(counts), c(counts))
  down <- direction(row(counts))
  across <- direction(col(counts))
  surplus <- sum(pairs * down * across)
  v <- sqrt(unname(pearson$statistic) / sum(counts) / (min(dim(counts)) - 1))
  c(chi2 = unname(pearson$statistic), df_chi2 = df, p = pearson$p.value, chi2_lr = lr,
    p_lr = pchisq(lr, df, lower.tail = FALSE), V = if (df == 1) sign(surplus) * v else v,
    gamma = surplus / sum(pairs * abs(down * across)),
    taub = surplus / sqrt(sum(pairs * down^2) * sum(pairs * across^2)),
    p_exact = if ("exact" %in% tests) fisher.test(counts)$p.value)
}
