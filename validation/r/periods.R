# Estimates over the periods of a rotating sample, with Berger and Priam's variance.

# The pieces of each period, and then their differences and averages. Each keeps its `sources`.
period_pieces <- function(sample, pieces, period, keys, differences, versus, average) {
  weights <- weights_of(sample$design)
  combined <- function(sources, factors, suffix = NULL, key = NULL) {
    present <- Filter(Negate(is.null), sources)
    if (!length(present)) return(NULL)
    made <- present[[1]]
    made$sources <- present
    if (!is.null(made$levels[[period]])) made$levels[[period]] <- c(key, level_name(made$levels[[period]]))[1]
    if (is.null(suffix)) return(made)
    members <- sort(unique(unlist(lapply(present, `[[`, "members"))))
    u <- numeric(length(weights))
    for (i in seq_along(sources)) u[sources[[i]]$members] <- u[sources[[i]]$members] + factors[i] * sources[[i]]$u
    each <- function(figure) sum(factors * vapply(sources, function(p) if (is.null(p)) NA_real_ else as.double(figure(p)), 0))
    made[c("term", "members", "estimate", "u")] <- list(paste(made$term, suffix), members, each(function(p) p$estimate), u[members])
    made$value <- function(w, ...) each(function(p) p$value(w[match(p$members, members)]))
    if (suffix == "change") made["whole"] <- list(NULL)
    made
  }
  dated <- Filter(function(p) !is.null(p$levels[[period]]), pieces)
  pairs <- if (is.null(versus)) Map(c, keys[-1], keys[-length(keys)]) else lapply(setdiff(keys, versus), c, versus)
  derived <- lapply(split(dated, vapply(dated, piece_key, "", period)), function(series) {
    names(series) <- vapply(series, function(p) level_name(p$levels[[period]]), "")
    c(if (differences) lapply(pairs, function(two) combined(series[two], c(1, -1), "change", paste(two, collapse = "vs"))),
      if (average) list(combined(series[keys], rep(1 / length(keys), length(keys)), "average", "average")))
  })
  unname(c(lapply(pieces, function(p) combined(list(p), 1)), Filter(Negate(is.null), unlist(derived, recursive = FALSE))))
}

# A piece on the rows of one period's sample, with the other rows' weights held fixed.
piece_in <- function(p, sample, own) {
  place <- match(sample$data$row[p$members], own$data$row)
  inside <- !is.na(place)
  w <- weights_of(sample$design)[p$members]
  modifyList(p, list(members = place[inside], u = rep_len(p$u, length(w))[inside],
                     own = as.vector(na.omit(match(sample$data$row[p$own], own$data$row))),
                     value = function(other, ...) p$value(replace(w, inside, other))))
}

# Each PSU's total of one period's scores, a column per piece, after the residuals of any calibration.
psu_totals <- function(own, pieces, sample) {
  x <- vapply(pieces, function(p) {
    p <- piece_in(p, sample, own)
    replace(numeric(nrow(own$data)), p$members, ifelse(is.finite(p$u), p$u, 0))
  }, numeric(nrow(own$data))) * weights_of(own$design)
  for (step in own$design$postStrata) x <- as.matrix(qr.resid(step$qr, x / step$w)) * step$w
  if (!is.null(phase <- own$design$imbalance)) {
    phase <- phase[match(own$data$row, phase$row), ]
    x <- x + phase$shift * rowsum(x, phase$stratum)[as.character(phase$stratum), , drop = FALSE]
  }
  psu <- sample$stages$cluster[[1]][match(own$data$row, sample$data$row)]
  totals <- matrix(0, max(sample$stages$cluster[[1]]), length(pieces))
  totals[sort(unique(psu)), ] <- rowsum(x, psu)
  list(totals = totals, present = seq_len(nrow(totals)) %in% psu)
}

# The correlations of two periods' totals, about their means in cells of stratum and presence.
overlap_correlations <- function(first, second, sample) {
  stratum <- sample$stages$strata[[1]][match(seq_along(first$present), sample$stages$cluster[[1]])]
  cell <- codes(list(stratum, first$present, second$present), length(stratum))
  scaled <- function(x) {
    residuals <- x - (rowsum(x, cell) / tabulate(cell))[cell, , drop = FALSE]
    squares <- colSums(residuals^2)
    sweep(residuals, 2, ifelse(squares > 1e-13 * colSums(x^2), 1 / sqrt(squares), 0), "*")
  }
  crossprod(scaled(first$totals), scaled(second$totals))
}

# `samples` are the periods' own, and `linear` the same without replicates. With none, the replicates came with
# the data, and serve all periods at once.
check_periods <- function(sample, pieces, period, keys, samples, linear, differences, versus, average, level,
                          linearised, joint = FALSE) {
  pieces <- period_pieces(sample, pieces, period, keys, differences, versus, average)
  if (!length(samples)) samples <- list(sample)
  parts <- lapply(samples, function(own) lapply(pieces, piece_in, sample, own))
  sd <- Map(function(own, parts) {
    vapply(parts, function(p) if (length(p$members)) as.double(piece_se(own, p, linearised)) else 0, 0)
  }, samples, parts)
  V <- Reduce(`+`, Map(function(own, parts, sd) {
    if (joint) period_covariance(own, parts, sd, linearised) else diag(sd^2, length(sd))
  }, samples, parts, sd))
  apart <- diag(V)
  totals <- lapply(linear, psu_totals, pieces, sample)
  for (two in if (length(totals) > 1) combn(length(totals), 2, simplify = FALSE)) {
    between <- overlap_correlations(totals[[two[1]]], totals[[two[2]]], sample) * outer(sd[[two[1]]], sd[[two[2]]])
    V <- V + between + t(between)
  }
  df_in_period <- function(p) {
    each <- lapply(samples, function(own) piece_in(p, sample, own)$own)
    df_of(samples[[which.max(lengths(each))]], each[[which.max(lengths(each))]])
  }
  rows <- stack_rows(lapply(seq_along(pieces), function(i) {
    p <- pieces[[i]]
    alone <- any(vapply(p$sources, function(source) in_one_psu(sample, source$own), NA))
    se <- if (alone) NA else sqrt(V[i, i] * (V[i, i] > 1e-13 * apart[i]))
    fixed <- sample
    fixed$plan <- list2env(list(rules = sample$plan$rules, singleunit = sample$plan$singleunit,
                                df = min(vapply(p$sources, df_in_period, 0))))
    row <- piece_row(fixed, modifyList(p, list(own = integer())), se, level)
    row$n <- sum(vapply(p$sources, function(source) c(source$n, length(source$own))[1], 0))
    if (differences) {
      row$t <- if (length(p$sources) > 1 && endsWith(p$term, " change") && isTRUE(row$se > 0)) row$estimate / row$se else NA
      row$p <- if (row$df > 0) 2 * pt(-abs(row$t), row$df) else NA
    }
    row
  }))
  doubt <- unlist(lapply(samples, `[[`, "unchecked"))
  checked <- sample_result(sample, rows, doubt = doubt, notes = "R has no package for Berger and Priam's variance here: survey gave each period's.")
  V[is.na(rows$se), ] <- V[, is.na(rows$se)] <- NA
  structure(checked, joint = list(estimate = rows$estimate, V = V, df = df_of(sample), adjust = sample$plan$rules$survey,
                                  rows = rows, unchecked = doubt))
}

period_covariance <- function(own, parts, sd, linearised) {
  weights <- weights_of(own$design)
  each <- Map(function(p, sd) list(row = data.frame(estimate = p$estimate, se = if (isTRUE(sd > 0)) sd else NA), members = p$members,
                                   u = p$u, value = if (linearised) linear_value(p, weights[p$members]) else p$value), parts, sd)
  V <- attr(result_of_pieces(own, each, NULL, TRUE), "joint")$V
  replace(V, is.na(V), 0) + diag(0 * sd, length(sd))
}
