# `hits` is on the first row of each selected unit. R trusts nothing else about the draw.
check_draw <- function(data, hits, parent, parent_hits, cluster, n, rate, size, minimum, maximum, rule, method,
                       unequal, repeats, takeall, most_rows) {
  rows <- nrow(data)
  strata <- data[names(data) != "row"]
  keys <- c(list(rep_len(parent, rows)), strata)
  stratum <- sorted_codes(keys, rows)
  unit <- if (length(cluster)) codes(c(list(stratum), cluster), rows) else seq_len(rows)
  first <- which(!duplicated(unit))
  h <- stratum[first]
  hits <- hits[first]
  own <- function(x, default) per_stratum(x, stratum, default)

  x <- if (unequal) tabulate(unit) else rep(1, length(first))
  if (!is.null(size)) {
    shared <- all(size == size[first][unit]) && length(unique(size)) > 1
    x <- if (shared) size[first] else sums(size, unit)
  }
  units <- tabulate(h)
  capacity <- if (repeats) Inf else units
  times <- own(parent_hits, 1)
  controlled <- isTRUE(rule$controlled)
  if (is.null(rule)) {
    wanted <- if (is.null(rate)) own(n) else own(rate) * units
    if (method != "poisson") wanted <- floor(wanted + 0.5 + 1e-9)
    wanted <- pmin(pmin(pmax(wanted, pmin(own(minimum, 0), capacity)), own(maximum, Inf)) * times, capacity)
  } else {
    spread <- if (is.null(rule$variable)) own(rule$sd, 1) else stratum_sds(sums(rule$variable, unit), h)
    base <- if (rule$method == "proportional") sums(x, h) else units
    measure <- if (rule$method == "equal") times else allocation_measure(rule$method, base, spread, own(rule$cost, 1))
    high <- pmin(own(maximum, Inf), capacity)
    total <- if (takeall) min(n, sum(high)) else n
    wanted <- bounded_sizes(total, measure, pmin(own(minimum, 1 - controlled), capacity), high, sums(x, h), own(1))
    if (!controlled) wanted <- whole_sizes(wanted, total, own(1))
  }

  probabilities <- function(n) {
    unsplit(Map(function(a, size) {
      if (!unequal) a[] <- 1
      if (repeats) size * a / sum(a) else if (size >= length(a)) rep(1, length(a))
      else sampling::inclusionprobabilities(a, size)
    }, split(x, h), n), h)
  }
  prob <- probabilities(if (controlled) floor(wanted) else wanted)
  if (controlled) prob <- prob + (wanted %% 1)[h] * (probabilities(ceiling(wanted)) - prob)
  drawn <- sums(hits, h)
  fits <- if (controlled) {
    cells <- lapply(keys, `[`, match(seq_along(units), stratum))
    is_controlled(drawn, wanted, cells)
  } else {
    method == "poisson" || all(drawn == wanted)
  }
  if (!fits || (!repeats && any(hits > 1))) hits[] <- NA

  by <- if (max(codes(strata, rows)) <= most_rows) names(strata)
  members <- tabulate(unit)
  table <- lapply(groups_of(data[first, , drop = FALSE], by), function(group) {
    i <- group$members
    s <- i[which(hits[i] > 0)]
    ht <- function(y) if (length(s)) as.vector(sampling::HTestimator(y[s] * hits[s], prob[s])) else 0
    stated <- if (length(s)) prob[s] / times[h[s]] else NA
    certain <- if (method %in% c("srswr", "ppswr")) 0 else sum(prob[i] >= 1 - 1e-12)
    cbind(term = "selected", group$levels, units = length(i), estimate = sum(hits[i]), certain = certain,
          prob_min = min(stated), prob_max = max(stated), ht_rows = ht(members), ht_size = ht(x), ht_position = ht(first))
  })
  result(stack_rows(table),
         list(strata = length(units), units = length(first), selected = sum(hits), rows = sum(hits * members)),
         notes = "The selection is random: R checked its sizes, probabilities and Horvitz-Thompson totals.")
}

truncated <- function(w, cap) {
  w <- w / mean(w)
  # Capping at a mean of 1 is the problem of capping probabilities at 1.
  if (is.null(cap)) w else cap * sampling::inclusionprobabilities(w, length(w) / cap)
}

# The chance that any of the rows `members` is reached from stage k on.
reached <- function(stages, members, home, k = 1) {
  if (k > length(stages)) return(1)
  stage <- stages[[k]]
  units <- split(members, stage$unit[members])
  p <- vapply(units, function(rows) {
    own <- stage$chance[rows[1]]
    (if (is.na(own)) mean(stage$chance[home], na.rm = TRUE) else own) * reached(stages, rows, home, k + 1)
  }, 0)
  first <- vapply(units, `[`, 0, 1)
  rivals <- ifelse(stage$one[first] & !is.na(stage$stratum[first]), stage$stratum[first], -first)
  1 - prod(1 - pmin(tapply(p, rivals, sum), 1))
}

check_inclusion <- function(data, rows, samples, household, drawn, partner, members, screened, couple, population, pspwght,
                            additive, missingzero, truncate) {
  by <- setdiff(names(data), "row")
  factor <- if (is.null(screened)) 1 else (1 + if (is.null(couple)) 0 else couple) / screened
  or_zero <- function(p) ifelse(is.na(p), 0, p)
  ways <- lapply(samples, function(stages) pmin(Reduce(`*`, stages) * factor, 1))
  if (missingzero) ways <- lapply(ways, or_zero)
  ways <- c(ways, lapply(partner, function(p) or_zero(p * factor)))
  either <- if (additive) `+` else function(a, b) a + b - a * b
  prob <- ifelse(rows, Reduce(either, ways), NA)
  if (!is.null(members)) prob <- if (additive) prob * members else pbinom(0, members, prob, lower.tail = FALSE)
  if (length(household)) {
    single <- Reduce(`|`, lapply(household, is.na))
    filled <- lapply(household, function(id) replace(id, single, id[!single][1]))
    home <- ifelse(single, -data$row, if (all(single)) 0 else codes(c(data[by], filled), nrow(data)))[rows]
    prob[rows] <- if (is.null(drawn)) ave(prob[rows], home, FUN = function(p) Reduce(either, p)) else {
      selected <- Reduce(`&`, lapply(drawn, `[[`, "selected"))
      ave(as.numeric(which(rows)), home, FUN = function(i) {
        if (any(selected[i])) reached(drawn, i[!is.na(drawn[[1]]$chance[i])], i) else NA
      })
    }
  }
  table <- lapply(groups_of(data, by, !is.na(prob) & prob > 0), function(group) {
    i <- group$members
    w <- truncated(1 / prob[i], truncate)
    row <- cbind(term = "population", group$levels, n = length(i), prob_min = min(prob[i]), prob_max = max(prob[i]),
                 estimate = as.vector(sampling::HTestimator(rep(1, length(i)), prob[i])), dweight_max = max(w),
                 deff_p = mean(w^2) / mean(w)^2, truncated = sum(w >= truncate * (1 - 1e-12)))
    if (is.null(population)) return(row)
    pweight <- rep_len(population, nrow(data))[i[1]] / (10000 * length(i))
    cbind(row, pweight, anweight_sum = sum(pweight * if (is.null(pspwght)) w else pspwght[i], na.rm = TRUE))
  })
  table <- stack_rows(table)
  result(table, list(n = sum(table$n)))
}
