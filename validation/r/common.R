suppressPackageStartupMessages(library(survey))

column <- function(number) columns[[number]]

# What every check returns. `rows` has a column `term`, a column per grouping variable, and the values.
# `unchecked` says what R could not do, and `notes` what the reader should know.
# `by` names the values that a package computed, as in list("survey::svyglm" = c("estimate", "se")).
result <- function(rows = NULL, stats = list(), totals = NULL, parts = list(), unchecked = NULL, notes = NULL,
                   per_row = list(), by = NULL) {
  list(rows = rows, stats = as.list(stats), totals = totals, parts = parts, per_row = per_row, by = by,
       unchecked = as.character(unchecked), notes = as.character(notes))
}

# Stop because what sharestat sent is wrong. The verdict is "differs"; after stop() it is "unchecked".
fault <- function(...) stop(errorCondition(paste0(...), class = "fault"))

# Stack data frames, filling the columns that some lack with NA.
stack_rows <- function(frames) {
  frames <- Filter(Negate(is.null), frames)
  if (!length(frames)) return(NULL)
  every <- unique(unlist(lapply(frames, names)))
  filled <- lapply(every, function(name) {
    unlist(lapply(frames, function(f) if (name %in% names(f)) f[[name]] else rep(NA, nrow(f))), use.names = FALSE)
  })
  data.frame(setNames(filled, every), check.names = FALSE)
}

# Integer codes for the combinations of some vectors; all ones if there are none.
codes <- function(vectors, n) {
  key <- rep(1, n)
  for (x in vectors) {
    key <- key + (match(x, unique(x)) - 1) * as.double(max(key))
    key <- match(key, unique(key))
  }
  key
}

# The groups among `rows`: for each, its levels as a one-row frame and its row numbers.
groups_of <- function(data, by, rows = rep(TRUE, nrow(data))) {
  members <- split(which(rows), codes(data[rows, by, drop = FALSE], sum(rows)))
  unname(lapply(members, function(i) list(levels = data[i[1], by, drop = FALSE], members = i)))
}

versions <- function(packages) {
  packages <- intersect(c("survey", packages), loadedNamespaces())
  c(list(R = as.character(getRversion())), sapply(packages, function(p) format(packageVersion(p)), simplify = FALSE))
}

show <- function(heading, checked) {
  cat("\n", heading, "\n", sep = "")
  checked <- tryCatch(suppressWarnings(checked), error = function(e) result(unchecked = conditionMessage(e)))
  if (!is.null(checked$rows)) print(checked$rows, digits = 10, row.names = FALSE)
  if (length(checked$stats)) print(data.frame(checked$stats), digits = 10, row.names = FALSE)
  writeLines(c(checked$notes, sprintf("Not computed: %s", checked$unchecked)))
  for (part in checked$parts) show("", part)
}
