# A piece is one estimate. `u` are its influence values on the rows `members`, and `value` gives it under other
# weights of those rows. `own` are the rows that it is about. A share has its `whole`, 1 or 100.
piece <- function(term, levels, members, own, estimate, u, value, whole = NULL) {
  list(term = term, levels = levels, members = members, own = own, estimate = estimate, u = u, value = value, whole = whole)
}

# What a piece is about, apart from some variables.
piece_key <- function(p, apart = NULL) {
  paste(c(p$term, vapply(p$levels[setdiff(names(p$levels), apart)], level_name, "")), collapse = "\r")
}

influence_se <- function(sample, members, u) {
  domain <- domain_of(sample, members)
  x <- replace(numeric(nrow(sample$data)), members, u)[match(domain$variables$row, sample$data$row)]
  unsurveyed_se(sample, members, u, NULL, as.vector(SE(svytotal(cbind(x), domain))))
}

# By svytotal of the influence values, or by withReplicates.
piece_se <- function(sample, p, linearised) {
  if (is.na(p$estimate)) return(NA)
  if (linearised) return(if (all(is.finite(p$u))) influence_se(sample, p$members, p$u) else NA)
  fit <- tryCatch(withReplicates(domain_of(sample, p$members), p$value), error = function(e) NULL)
  lost <- length(attr(attr(fit, "var"), "na.replicates"))
  if (is.null(fit) || (lost && p$estimate != 0 && SE(fit) <= 1e-7 * abs(p$estimate))) NA else as.vector(SE(fit))
}

piece_row <- function(sample, p, se, level) {
  unit <- c(p$whole, 1)[1]
  rows <- estimate_rows(sample, p$own, p$estimate / unit, se / unit, level, !is.null(p$whole), unit, degenerate = FALSE)
  labelled(p$term, p$levels, rows)
}

linear_value <- function(p, w) function(other, ...) p$estimate + sum((other - w) * p$u)

check_pieces <- function(sample, pieces, level, linearised, joint = FALSE) {
  weights <- weights_of(sample$design)
  finished <- lapply(pieces, function(p) {
    se <- if (in_one_psu(sample, p$own)) NA else piece_se(sample, p, linearised)
    list(row = piece_row(sample, p, se, level), members = p$members, u = p$u,
         value = if (linearised) linear_value(p, weights[p$members]) else p$value)
  })
  note <- if (linearised) "Neither laeken nor survey linearises these indicators: R used its own influence values in svytotal."
  result_of_pieces(sample, finished, note, joint)
}

# Means, totals and ratios; with `classes`, the share of each level of each of those variables.
ratio_pieces <- function(sample, terms, tops = NULL, bottoms = NULL, total = FALSE, classes = NULL, whole = NULL) {
  one <- function(group, term, y, x, levels = NULL) {
    members <- group$members
    y <- rep_len(y, nrow(sample$data))[members]
    x <- rep_len(x, nrow(sample$data))[members]
    w <- weights_of(sample$design)[members]
    value <- function(w, ...) if (total) sum(w * y) else sum(w * y) / sum(w * x)
    estimate <- if (length(members) && is.finite(value(w))) value(w) else NA
    piece(term, if (is.null(levels)) group$levels else cbind(levels, group$levels), members, members, estimate,
          if (total) y else (y - estimate * x) / sum(w * x), value, whole)
  }
  each <- function(group) {
    if (is.null(classes)) return(lapply(seq_along(terms), function(i) {
      one(group, terms[i], sample$data[[tops[i]]], if (is.null(bottoms)) 1 else sample$data[[bottoms[i]]])
    }))
    unlist(Map(function(term, name) lapply(groups_of(sample$data, name, sample$rows), function(class) {
      inside <- seq_len(nrow(sample$data)) %in% class$members
      c(one(group, term, whole * inside, 1, class$levels), n = sum(inside[group$members]))
    }), terms, classes, USE.NAMES = FALSE), recursive = FALSE)
  }
  unlist(lapply(sample$groups, each), recursive = FALSE)
}
