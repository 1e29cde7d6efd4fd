# The result of an undefined operation is missing.
finite <- function(x) ifelse(is.finite(x), x, NA)

# A missing number is greater than any other.
ranked <- function(x) ifelse(is.na(x), Inf, x)

# A missing number is greater than any other, and . < .a < ... < .z.
ranked_by_tag <- function(x) ifelse(is.na(x), 1e300 * (1 + match(haven::na_tag(as.double(x)), letters, 0)), x)

# Numbers as Stata's type float holds them.
float <- function(x) ifelse(is.na(x), x, finite(readBin(writeBin(as.double(x), raw(), 4), "double", length(x), 4)))

# The position of a text in another, or 0.
position_in <- function(x, part) pmax(as.double(mapply(regexpr, part, x, fixed = TRUE)), 0)

# Texts as Stata's type str# holds them: the characters that fit in so many bytes.
first_bytes <- function(x, n) vapply(strsplit(x, ""), function(s) paste(s[cumsum(nchar(s, "bytes")) <= n], collapse = ""), "")

# x[k] in each group of sorted rows, where a row is number n of N; missing outside the group.
element <- function(x, k, n, N) {
  inside <- rep_len(!is.na(k) & k >= 1 & k < N + 1, length(x))
  ifelse(inside, x[ifelse(inside, seq_along(x) - n + trunc(k), 1)], if (is.character(x)) "" else NA)
}

# So many characters from a position, which counts from the end if it is negative.
part_of <- function(x, from, n) {
  from <- from + (from < 0) * (nchar(x) + 1)
  last <- from - 1 + pmin(n, nchar(x), na.rm = TRUE)
  ifelse(is.na(last) | from < 1, "", substring(x, from, last))
}

# A statistic of the values that are not missing, in each group.
group_statistic <- function(x, group, f) {
  f <- match.fun(f)  # a variable may have the function's name
  ave(rep_len(as.double(x), length(group)), group, FUN = function(v) finite(f(v[!is.na(v)])))
}

# A statistic of the values that are not missing, in each row.
row_statistic <- function(x, f) {
  f <- match.fun(f)  # a variable may have the function's name
  finite(suppressWarnings(apply(x, 1, function(v) f(v[!is.na(v)]))))
}

# Some rows of a data frame; NA gives a row of missing values, which for text is "".
rows_of <- function(data, i) {
  list2DF(lapply(data, function(x) if (is.character(x)) ifelse(is.na(i), "", x[i]) else x[i]), length(i))
}

# merge() in Stata's way: the master's values are kept, and its rows come first. `.merge` is 1, 2 or 3.
merged <- function(master, using, keys) {
  m <- merge(cbind(master[keys], .i = seq_len(nrow(master))), cbind(using[keys], .j = seq_len(nrow(using))), all = TRUE)
  m <- m[order(m$.j), ]
  further <- is.na(m$.i) | duplicated(m$.i)
  m <- m[do.call(order, c(list(further), unname(m[keys]), list(m$.i, m$.j, method = "radix"))), ]
  both <- cbind(rows_of(master, m$.i), rows_of(using[setdiff(names(using), names(master))], m$.j))
  for (v in intersect(names(master), names(using))) both[[v]][is.na(m$.i)] <- using[[v]][m$.j[is.na(m$.i)]]
  cbind(both, .merge = ifelse(is.na(m$.j), 1, ifelse(is.na(m$.i), 2, 3)))
}

# rbind() for data with different variables.
appended <- function(a, b) {
  filled <- function(a, b) cbind(a, rows_of(b[setdiff(names(b), names(a))], rep(NA_integer_, nrow(a))))
  if (ncol(a)) rbind(filled(a, b), filled(b, a)) else b
}

# The columns of a text file as numbers, except those that hold text.
numbers <- function(d, except = NULL, lower = FALSE) {
  names(d) <- if (lower) tolower(gsub(".", "", names(d), fixed = TRUE)) else chartr(".", "_", names(d))
  list2DF(Map(function(x, name) if (name %in% except) ifelse(is.na(x), "", trimws(x)) else suppressWarnings(as.numeric(x)), d, names(d)))
}

# A data frame as numbers and text. User-missing codes and infinities are NA, and times are read off their zone's clock.
plain_columns <- function(d) list2DF(lapply(d, function(x) {
  if (is.character(x)) return(ifelse(is.na(unclass(x)), "", unclass(x)))
  if (inherits(x, "haven_labelled_spss")) x <- haven::zap_missing(x)
  if (inherits(x, "POSIXct") && any(nzchar(attr(x, "tzone")))) x <- as.POSIXct(as.POSIXlt(x), tz = "UTC")
  x <- as.numeric(unclass(x))
  replace(x, is.infinite(x), NA)
}))

# A byte or int becomes a float when it gets a fraction.
promoted <- function(x) if (all(x == trunc(x), na.rm = TRUE)) x else float(x)

# Numbers as one of Stata's integer types holds them.
whole <- function(x, low, high) ifelse(is.na(x), x, ifelse(trunc(x) < low | trunc(x) > high, NA, trunc(x)))

# The combinations of some vectors in some rows, numbered in sort order.
group_number <- function(rows, ...) {
  key <- replace(paste(..., sep = "|"), !rows, NA)
  match(key, setdiff(key[order(..., method = "radix")], NA))
}
