# Unweighted descriptions of a panel. `data` has the columns id and time.

panel_rows <- function(data, domain, kept) {
  data[!is.na(data$id) & (if (is.null(domain)) TRUE else domain) & (if (is.null(kept)) TRUE else kept), , drop = FALSE]
}

check_xtdescribe <- function(data, delta, patterns) {
  data <- data[!is.na(data$time), ]
  period <- (data$time - min(data$time)) %/% delta
  marks <- tapply(period, data$id, function(own) paste(ifelse(0:max(period) %in% own, "1", "."), collapse = ""))
  counts <- table(marks)
  counts <- head(c(counts[order(counts, names(counts), decreasing = TRUE, method = "radix")]), patterns)
  if (sum(counts) < length(marks)) counts <- c(counts, "(other patterns)" = length(marks) - sum(counts))
  sizes <- table(data$id)
  result(data.frame(term = names(counts), count = counts, percent = 100 * counts / length(marks),
                    cumulative = 100 * cumsum(counts) / length(marks)),
         list(n = nrow(data), N_g = length(marks), g_min = min(sizes), g_median = median(sizes), g_max = max(sizes)))
}

check_xtsum <- function(data, variables, names, part) {
  result(stack_rows(Map(function(variable, name) {
    known <- !is.na(data[[variable]])
    x <- data[[variable]][known]
    id <- data$id[known]
    means <- c(tapply(x, id, mean))
    each <- function(f) vapply(list(x, means, x - ave(x, id) + mean(x)), function(own) if (length(own)) f(own) else NA_real_, 0)
    rows <- data.frame(term = name, estimate = c(mean(x), NA, NA), sd = each(sd) * (each(sd) >= 1e-14 * max(abs(x), 0)), min = each(min), max = each(max),
                       size = c(length(x), length(means), length(x) / max(length(means), 1)))
    rows[[part]] <- c("overall", "between", "within")
    rows
  }, variables, names)))
}

check_xttab <- function(data, variable, name) {
  data <- data[!is.na(data[[variable]]), ]
  levels <- sorted_levels(data[[variable]])
  counts <- table(data$id, factor(data[[variable]], levels))
  panels <- colSums(counts > 0)
  rows <- data.frame(term = name, count = colSums(counts), percent = 100 * colSums(counts) / nrow(data), panels = panels,
                     between = 100 * panels / nrow(counts), within = 100 * colSums(counts / rowSums(counts)) / panels)
  rows[[variable]] <- levels
  result(rows, list(n = nrow(data), N_g = nrow(counts), within = weighted.mean(rows$within, panels)))
}

check_xttrans <- function(data, variable, name, following) {
  data <- data[!is.na(data$time), ]
  data <- data[order(data$id, data$time, method = "radix"), ]
  from <- head(data[[variable]], -1)
  to <- tail(data[[variable]], -1)
  pairs <- head(data$id, -1) == tail(data$id, -1) & !is.na(from) & !is.na(to)
  levels <- list(sorted_levels(from[pairs]), sorted_levels(to[pairs]))
  counts <- table(factor(from[pairs], levels[[1]]), factor(to[pairs], levels[[2]]))
  rows <- setNames(expand.grid(levels, stringsAsFactors = FALSE), c(variable, following))
  result(cbind(rows, term = name, estimate = c(100 * prop.table(counts, 1)), count = c(counts)), list(n = sum(pairs)))
}
