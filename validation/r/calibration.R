# Calibration and trimming, group by group. A step has `weights` for every row, `replay` for one replicate's,
# and `blocks`, the regressions whose residuals enter standard errors.

margin_table <- function(levels, ...) do.call(data.frame, c(levels, list(...)))

# The row of `table` that agrees with each row of `data` in some variables.
matching <- function(data, table, variables) {
  key <- codes(lapply(variables, function(v) c(data[[v]], table[[v]])), nrow(data) + nrow(table))
  match(key[seq_len(nrow(data))], key[nrow(data) + seq_len(nrow(table))])
}

known <- function(data, variables) rowSums(is.na(data[variables])) == 0

# One group's terms, each with its own margins. A term that has none there is left out.
terms_in <- function(terms, levels) {
  own <- lapply(terms, function(term) {
    if (is.null(term$margins)) return(term)
    if (!nrow(term$margins)) return(NULL)
    term$margins <- term$margins[!is.na(matching(term$margins, levels, names(levels))), , drop = FALSE]
    if (nrow(term$margins)) term
  })
  Filter(Negate(is.null), own)
}

# The calibration values of some rows and the totals. Terms that split one total are scaled to the first.
equations_of <- function(data, terms) {
  grand <- list()
  parts <- lapply(terms, function(term) {
    margins <- term$margins
    level <- if (is.null(margins)) codes(data[term$factors], nrow(data)) else margins$cell[matching(data, margins, term$factors)]
    cells <- sort(unique(if (is.null(margins)) level else margins$cell))
    x <- outer(level, cells, "==") * (if (is.null(term$of)) 1 else data[[term$of]])
    total <- if (!is.null(margins)) c(rowsum(margins$total, margins$cell))
    key <- paste("of", term$of)
    if (is.null(grand[[key]])) grand[[key]] <<- sum(total) else if (sum(total) != 0) total <- total * grand[[key]] / sum(total)
    list(x = x, total = total, counts = rep(is.null(term$of), ncol(x)))
  })
  field <- function(name) lapply(parts, `[[`, name)
  first <- match(TRUE, vapply(terms, function(term) is.null(term$of), NA), nomatch = 0)
  list(x = do.call(cbind, field("x")), total = unlist(field("total")), counts = unlist(field("counts")),
       census = rep(seq_along(parts) == first, lengths(field("counts"))))
}

# A group's problem for starting weights d: scaled, without redundant equations, and collapsed into cells.
problem_of <- function(block, d, total, scale, lowest) {
  have <- sum(d * block$x[, block$census])
  factor <- if (scale && have > 0 && sum(total[block$census]) > 0) sum(total[block$census]) / have else 1
  emptied <- block$counts & total == 0 & lowest == 0
  live <- d > 0 & rowSums(block$x[, emptied, drop = FALSE]) == 0
  cell <- codes(list(block$cell[live]), sum(live))
  d <- d[live] * factor
  x <- block$x[live, , drop = FALSE][!duplicated(cell), , drop = FALSE]
  sums <- c(rowsum(d, cell))
  decomposition <- qr(x * sqrt(sums), tol = 3e-6)
  kept <- sort(decomposition$pivot[seq_len(decomposition$rank)])
  implied <- crossprod(x * sums, x[, kept, drop = FALSE]) %*% solve(crossprod(x[, kept, drop = FALSE] * sqrt(sums)), total[kept], tol = 0)
  mass <- colSums(abs(x) * sums)
  if (any(abs(implied - total) > 1e-3 * pmax(abs(total), mass))) fault("the margins contradict each other in this sample")
  list(x = sweep(x[, kept, drop = FALSE], 2, mass[kept], "/"), total = total[kept] / mass[kept], sums = sums,
       d = d, cell = cell, live = live, factor = factor, pinned = any(emptied))
}

weight_limits <- function(d, limits, unit) {
  ends <- switch(unit, weight = limits, mean = limits * mean(d), median = limits * median(d),
                 percentile = unname(quantile(d, limits / 100)))
  ifelse(is.na(ends), c(-Inf, Inf), ends)
}

calibration_step <- function(data, start, asked, by, terms, kind, method, lower, upper, scale, fixed, household = NULL,
                             all_members = FALSE, limits = NULL, unit = "weight", declared = NULL, chosen = NULL) {
  pairs <- expand.grid(L = rev(lower), U = upper)
  bounded <- method %in% c("logit", "truncated", "truncated raking")
  has_weight <- asked & !is.na(start)
  placed <- known(data, c(by, household)) & !is.na(start)
  positive <- placed & start > 0
  if (!is.null(declared)) positive <- positive & !is.na(declared) & declared != 0

  block_of <- function(group) {
    rows <- group$members
    own <- terms_in(terms, group$levels)
    complete <- asked[rows] & known(data[rows, , drop = FALSE], unlist(lapply(own, function(t) c(t$factors, t$of))))
    counted <- rows[complete & positive[rows]]
    if (!length(own) || !length(counted)) return(NULL)
    id <- if (is.null(household)) data$row else data[[household]]
    members <- if (all_members) rows[positive[rows] & id[rows] %in% id[counted]] else counted
    ids <- unique(id[members])
    block <- equations_of(data[counted, , drop = FALSE], own)
    block$x <- unname(rowsum(block$x, match(id[counted], ids)))
    heads <- members[!duplicated(id[members])]
    cell <- codes(c(asplit(block$x, 2), if (!is.null(limits)) list(start[heads])), length(ids))
    c(block, list(levels = group$levels, rows = members, unit = match(id[members], ids), heads = heads, d = start[heads],
                  cell = cell, zero = rows[complete & !positive[rows]]))
  }

  # The solution under one pair of bounds, or NULL. Limits stay as the full sample's ratios.
  attempt <- function(problem, pair, ratio_limits) {
    L <- pairs$L[pair]
    U <- pairs$U[pair]
    needed <- problem$total[problem$plain] / problem$reached[problem$plain]
    if ((problem$pinned && L != 0) || any(needed < L - 1e-9 | needed > U + 1e-9)) return(NULL)
    damped_newton(problem$x, problem$sums, problem$total, distance_of(method, L, U, ratio_limits))
  }
  prepared <- function(block, d, total) {
    lowest <- if (isTRUE(limits[1] > 0)) NA else min(lower)
    problem <- problem_of(block, d, total, scale || (!bounded && is.null(household)), if (is.na(lowest)) 1 else lowest)
    c(problem, list(reached = colSums(problem$x * problem$sums), plain = colSums(problem$x < 0) == 0))
  }
  cell_limits <- function(block, problem) block$limits[problem$live, , drop = FALSE][!duplicated(problem$cell), , drop = FALSE]

  solve_block <- function(block) {
    if (is.null(block$total)) block$total <- c((if (is.null(declared)) block$d else declared[block$heads]) %*% block$x)
    if (!is.null(declared)) return(c(block, list(w = declared[block$heads], pair = 1)))
    problem <- prepared(block, block$d, block$total)
    if (!is.null(limits)) {
      block$ends <- weight_limits(block$d, limits, unit)
      block$limits <- outer(1 / (block$d * problem$factor), block$ends)
    }
    weights_from <- function(g) replace(0 * block$d, problem$live, problem$d * g * (abs(g) >= 1e-9))
    tried <- if (is.null(chosen)) seq_len(nrow(pairs)) else chosen$pair[matching(block$levels, chosen, by)]
    fits <- lapply(tried, attempt, problem = problem, ratio_limits = cell_limits(block, problem))
    spread <- vapply(fits, function(fit) if (is.null(fit)) NA else max(sd(weights_from(fit$g[problem$cell])), 0, na.rm = TRUE), 0)
    if (all(is.na(spread))) fault("no bounds give weights that meet the margins")
    best <- which(spread <= min(spread, na.rm = TRUE) + 1e-8 * mean(block$d) * problem$factor)[1]
    bounds <- pairs[tried[best], ]
    found <- survey_ratios(problem$x[problem$cell, , drop = FALSE], problem$d, problem$total, method, bounds$L, bounds$U,
                           block$limits[problem$live, , drop = FALSE], fits[[best]]$lambda)
    second_opinion <- function() {
      g <- if (is.null(limits)) sampling_ratios(problem$x, problem$sums, problem$total, method, bounds$L, bounds$U)
      if (is.null(g)) NA else max(abs(g[problem$cell] - found$g)) / mean(abs(found$g))
    }
    c(block, list(w = weights_from(found$g), factor = problem$factor, pair = tried[best], bounds = bounds, how = found$how,
                  feasible = if (is.null(chosen)) sum(!is.na(spread)), second_opinion = second_opinion))
  }

  blocks <- lapply(Filter(Negate(is.null), lapply(groups_of(data, by, placed), block_of)), solve_block)
  weights <- rep(NA_real_, nrow(data))
  for (block in blocks) weights[c(block$rows, block$zero)] <- c(block$w[block$unit], 0 * block$zero)
  if (!is.null(declared)) weights <- declared

  replay <- function(w, present) {
    if (!is.null(declared)) w <- ifelse(start > 0 & !is.na(start * declared), w * declared / start, 0)
    if (!is.null(declared) && !fixed) return(w)
    new <- if (is.null(declared)) 0 * w else w
    for (block in blocks) {
      d <- c(rowsum(w[block$rows], block$unit)) / tabulate(block$unit)
      if (!any(present[block$rows]) || (!fixed && all(d == 0))) next
      problem <- prepared(block, d, if (fixed) block$total else c(d %*% block$x))
      for (pair in unique(c(block$pair, nrow(pairs)))) {
        if (!is.null(fit <- attempt(problem, pair, cell_limits(block, problem)))) break
      }
      if (is.null(fit)) stop("the replicate has no solution")
      g <- survey_ratios(problem$x, problem$sums, problem$total, method, pairs$L[pair], pairs$U[pair], cell_limits(block, problem), fit$lambda)$g
      new[block$rows] <- w[block$rows] * replace(0 * d, problem$live, problem$factor * g[problem$cell])[block$unit]
    }
    new
  }

  how <- unlist(lapply(blocks, `[[`, "how"))
  notes <- c(
    if (!is.null(chosen)) "The grid is too large to repeat in R, which took each group's bounds as given.",
    if (any(vapply(terms, function(term) anyDuplicated(term$margins[c(by, "cell")]) > 0, NA))) "R took the merging of cells as given.",
    if (any(how == "restarted")) "Where survey::calibrate did not converge from zero, its solver was restarted from a damped Newton solution in R.",
    if (any(how == "own")) "Where survey could not solve the equations, the weights come from a damped Newton iteration in R.")
  left <- is.na(weights)
  list(weights = weights, replay = replay, blocks = blocks, fixed = fixed, notes = notes, kind = kind, method = method,
       scale = scale, limits = limits, given = !is.null(chosen),
       reasons = c(ineligible = sum(left & !asked), no_weight = sum(left & asked & !has_weight), incomplete = sum(left & has_weight)))
}

# survey takes qr.resid of the scores for each calibration. This class does it group by group, on household
# sums where the household is the unit: the regression has the starting weights, as in survey::calibrate.
invisible(setClass("blockwiseQR", representation(blocks = "list"), where = globalenv()))
invisible(setMethod("qr.resid", signature("blockwiseQR", "ANY"), where = globalenv(), function(qr, y) {
  y <- as.matrix(y)
  for (b in qr@blocks) {
    scores <- y[b$rows, , drop = FALSE]
    if (isTRUE(all(scores == 0))) next
    sums <- matrix(0, length(b$root), ncol(y))
    sums[sort(unique(b$unit)), ] <- rowsum(scores, b$unit)
    explained <- base::qr.fitted(b$qr, sums * b$root / b$w) / b$root * b$w / b$members
    y[b$rows, ] <- scores - explained[b$unit, , drop = FALSE]
  }
  y
}))

# The design after a step. `origin` is each row's place, from 0, among the rows that the step was made on.
adjusted <- function(design, step, origin) {
  place <- origin[design$variables$row] + 1
  if (isTRUE(design$replaying)) {
    at <- !is.na(place)
    start <- replace(numeric(length(step$weights)), place[at], weights_of(design)[at])
    w <- step$replay(start, seq_along(start) %in% place)[place]
  } else {
    w <- step$weights[place]
    design$variables$has_weight <- !is.na(w)
    design$notes <- unique(c(design$notes, step$notes))
    if (isTRUE(step$fixed)) {
      # survey undoes the steps in the order of this list, and the last one must come first.
      residuals <- list(qr = new("blockwiseQR", blocks = regressions(step, place)), w = 1, stage = 0, index = NULL)
      design$postStrata <- c(list(structure(residuals, class = "greg_calibration")), design$postStrata)
    }
  }
  design$prob <- 1 / ifelse(is.na(w), 0, w)
  design
}

regressions <- function(step, place) {
  position <- match(seq_along(step$weights), place)
  each <- lapply(step$blocks, function(block) {
    live <- block$w != 0
    here <- live[block$unit] & !is.na(position[block$rows])
    if (!any(here)) return(NULL)
    root <- sqrt(block$d[live])
    list(rows = position[block$rows[here]], unit = cumsum(live)[block$unit[here]], root = root, w = block$w[live],
         members = tabulate(block$unit)[live], qr = qr(block$x[live, , drop = FALSE] * root, tol = 3e-6))
  })
  Filter(Negate(is.null), each)
}
