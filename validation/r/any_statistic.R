# `column`, but with other values for the column that the call `replaced` reads.
with_column <- function(column, replaced, values) {
  force(column)
  function(number) if (number == replaced[[2]]) values else column(number)
}

# `statistic` takes a weight for each of the data's rows.
check_replicated <- function(sample, statistic, rows, terms, level) {
  members <- which(sample$rows)
  evaluate <- function(w, ...) statistic(replace(numeric(rows), sample$data$row[members], w[members]))
  fit <- withReplicates(sample$design, evaluate)
  table <- estimate_rows(sample, members, as.vector(coef(fit)), as.vector(SE(fit)), level, degenerate = FALSE)
  table$t <- ifelse(table$se > 0, table$estimate / table$se, NA)
  table$p <- 2 * pt(-abs(table$t), table$df)
  sample_result(sample, cbind(term = terms, table))
}
