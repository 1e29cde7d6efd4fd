# A plan holds the survey design of all rows, and `build`, which makes that of fewer.
# In every design, `variables$row` is the row's number in the data.
survey_plan <- function(data, weight, prob, stages, singleunit, df, kept, rules, adjust, replicate = NULL) {
  w <- if (is.null(weight)) 1 / Reduce(`*`, data[prob], rep(1, nrow(data))) else data[[weight]]
  ids <- unlist(lapply(stages, function(stage) c(stage$strata, stage$cluster)))
  inside <- rowSums(is.na(data[ids])) == 0
  identified <- inside
  has_fpc <- !is.null(stages[[1]]$fpc)
  if (isTRUE(rules$weights_from_fpc) && is.null(weight) && !length(prob) && has_fpc) {
    sizes <- declare_stages(transform(data[inside, , drop = FALSE], start = 1), stages)$fpc
    rates <- sizes$sampsize / sizes$popsize
    w[inside] <- 1 / apply(ifelse(rates > 0, rates, 1), 1, prod)
  }
  if (!is.null(kept)) inside <- inside & kept
  if (rules$incomplete_rows == "leave") inside <- inside & !is.na(w)
  if (rules$zero_weights == "leave") inside <- inside & !is.na(w) & w > 0
  data$start <- ifelse(is.na(w), 0, w)
  data$has_weight <- !is.na(w)

  plan <- new.env()
  plan$declare <- function(rows) declare_stages(data[rows, , drop = FALSE], stages)
  plan$build <- function(rows) {
    if (is.null(replicate)) return(adjust(plan$declare(rows)))
    if (identical(adjust, identity)) return(replicate(plan$declare(rows)))
    whole <- plan$declare(identified)
    replicate_rows(adjusted_replicates(replicate(whole), whole, adjust), rows[identified])
  }
  delayedAssign("design", plan$build(inside), assign.env = plan)
  list2env(list(inside = inside, counted_zeros = rules$zero_weights == "counted" & w %in% 0,  rules = rules, singleunit = singleunit, df = df, has_ids = length(ids) > 0,
                has_cluster = length(stages[[1]]$cluster) > 0,
                has_fpc = has_fpc, pps = !is.null(stages[[1]]$pps), adjusted = !identical(adjust, identity)), plan)
}

# svydesign with every id nested in the level above. Stages below one without an fpc add no variance.
declare_stages <- function(data, stages) {
  n <- nrow(data)
  strata <- units <- sizes <- list()
  unequal <- unlist(lapply(stages, `[[`, "pps"))
  unit <- rep(1, n)
  for (stage in stages) {
    stratum <- codes(c(list(unit), data[stage$strata]), n)
    if (identical(stage$pps, "brewer")) stratum <- codes(list(stratum, as.numeric(data[[stage$fpc]] == 1)), n)
    unit <- if (length(stage$cluster)) codes(c(list(stratum), data[stage$cluster]), n) else seq_len(n)
    # survey pairs its factors with the units' totals by order of appearance
    if (!is.null(stage$pps)) unit <- match(unit, unique(unit))
    sampled <- tabulate(stratum[!duplicated(unit)])[stratum]
    fpc <- if (is.null(stage$fpc)) rep(0, n) else data[[stage$fpc]]
    name <- paste0("stage", length(units) + 1)
    strata[[name]] <- stratum
    units[[name]] <- unit
    size <- ifelse(fpc <= 1, sampled / fpc, fpc)
    sizes[[name]] <- if (length(unequal)) pmax(sampled / size, 1e-200) else size  # rates, which survey wants above 0
    if (is.null(stage$fpc)) break
  }
  design <- svydesign(ids = data.frame(units), strata = data.frame(strata), weights = data$start, data = data,
                      fpc = if (!is.null(stages[[1]]$fpc)) data.frame(sizes), check.strata = FALSE,
                      pps = if (length(unequal)) "brewer" else FALSE)
  if (length(unequal)) design$cluster <- data.frame(units)  # svydesign has put them in alphabetical order
  if ("poisson" %in% unequal) poisson_design(design) else design
}

is_replicated <- function(design) inherits(design, "svyrep.design")
weights_of <- function(design) as.vector(unlist(weights(design, "sampling")))

# The rows that an estimate uses, the design that they are in, and their groups.
select_sample <- function(plan, data, need, over, domain) {
  rules <- plan$rules
  if (is.null(domain)) asked <- rep(TRUE, nrow(data)) else asked <- domain
  complete <- rowSums(is.na(data[c(need, over)])) == 0
  kept <- plan$inside
  if (rules$incomplete_rows == "leave") kept <- kept & (complete | !asked | plan$counted_zeros)
  design <- if (all(kept == plan$inside)) plan$design else plan$build(kept)
  stage <- function() if (is_replicated(design)) plan$declare(kept) else design
  usable <- function() {
    weighted <- if (rules$zero_weights == "counted" && is.null(domain)) design$variables$has_weight else weights_of(design) != 0
    (asked & complete)[design$variables$row] & weighted
  }
  if (rules$strata == "domain" && !is.null(domain) && !is_replicated(design) && !plan$adjusted) {
    touched <- design$strata[[1]] %in% design$strata[[1]][usable()]
    kept[design$variables$row[!touched]] <- FALSE
    if (!all(touched)) design <- plan$build(kept)
  }
  rows <- usable()
  data <- data[design$variables$row, , drop = FALSE]
  shown <- if (rules$incomplete_rows == "leave") rows else asked[data$row] & rowSums(is.na(data[over])) == 0
  groups <- lapply(groups_of(data, over, shown), function(group) {
    group$shown <- group$members
    group$members <- group$members[rows[group$members]]
    group
  })
  # Rows outside the sample have no weight in any estimate; they get some valid value in place of NA.
  filled <- lapply(data, function(x) replace(x, is.na(x) & !rows, x[rows][1]))
  design$variables[names(data)] <- filled
  sample <- list(plan = plan, design = design, stages = stage(), data = design$variables, rows = rows,
                 groups = groups, subpopulation = !is.null(domain), valid = rows | !asked[data$row])
  sample$unchecked <- apply_single_unit_rule(sample)
  sample
}

lonely_strata <- function(stages, stage = 1) {
  size <- stages$fpc$popsize
  if (stage == 1 && isTRUE(stages$poisson)) return(FALSE)
  stages$fpc$sampsize[, stage] == 1 & (if (is.null(size)) TRUE else size[, stage] > 1)
}

# Sets survey's option, and says why its standard errors cannot be trusted here, if that is so.
apply_single_unit_rule <- function(sample) {
  rule <- sample$plan$singleunit
  options(survey.lonely.psu = switch(rule, centered = "adjust", scaled = "average", "certainty"),
          survey.adjust.domain.lonely = FALSE)
  later <- any(vapply(seq_len(ncol(sample$stages$cluster))[-1], function(s) any(lonely_strata(sample$stages, s)), NA))
  if (is_replicated(sample$design)) return(sample$design$unchecked)
  if (later && rule %in% c("centered", "scaled")) {
    sprintf("survey has no counterpart of singleunit(%s) below the first stage", rule)
  } else if (length(sample$design$postStrata)) {
    centring_fault(sample)
  }
}

# Old releases of survey centre a single PSU's total at zero, which is right only if the totals sum to zero.
# Those of a mean do, unless the design is calibrated; after linear calibration with an intercept, all do.
centring_fault <- function(sample) {
  if (is_replicated(sample$design) || sample$plan$singleunit != "centered" || !any(lonely_strata(sample$stages))) return(NULL)
  probe <- svydesign(~1, strata = ~s, weights = ~w, data = data.frame(s = c(1, 1, 2), w = 1, y = 5))
  if (SE(svytotal(~y, probe)) > 1e-9 && !residuals_sum_to_zero(sample$design)) {
    sprintf("survey %s centres a single PSU's total at zero, not at the mean", packageVersion("survey"))
  }
}

# With all rows in one PSU, such a release's variance is the squared sum of the calibration's residuals.
residuals_sum_to_zero <- function(design) {
  scores <- cbind(weights_of(design) * (2 + sin(seq_len(nrow(design)))))
  one <- data.frame(rep(1, nrow(design)))
  square <- svyrecvar(scores, one, one, list(sampsize = as.matrix(one)), postStrata = design$postStrata, lonely.psu = "adjust")
  sqrt(c(square)) <= 1e-10 * sqrt(sum(scores^2))
}

# The design of a domain. The whole design stays in place where a rule needs all of its strata.
domain_of <- function(sample, members) {
  mask <- seq_along(sample$rows) %in% members
  if (is_replicated(sample$design)) return(replicate_rows(sample$design, mask))
  whole <- sample$plan$singleunit == "scaled" ||
    (sample$plan$singleunit == "centered" && sample$plan$rules$strata != "group")
  if (whole) sample$design[mask, , drop = FALSE] else sample$design[mask, ]
}

# The strata and PSUs that count for some rows.
counting <- function(sample, members) {
  strata <- sample$stages$strata[[1]]
  rule <- sample$plan$rules$strata
  counts <- rule == "design" | strata %in% strata[if (rule == "group") members else sample$rows]
  c(strata = length(unique(strata[counts])), psus = length(unique(sample$stages$cluster[[1]][counts])))
}

# Whether a row counts as w observations, as under Stata's frequency weights.
counts_frequencies <- function(sample) {
  rules <- sample$plan$rules
  identical(rules$weights, "fweight") || (identical(rules$weights, "iweight") && identical(rules$variance, "model"))
}

# The size of a whole sample, in which Stata counts rows of weight zero whatever they lack.
observations <- function(sample, members) {
  if (!sample$subpopulation) members <- union(members, which(sample$plan$counted_zeros[sample$data$row]))
  if (counts_frequencies(sample)) sum(weights_of(sample$design)[members]) else length(members)
}

df_of <- function(sample, members = which(sample$rows)) {
  if (!is.null(sample$plan$df)) return(sample$plan$df)
  if (is_replicated(sample$design)) return(degf(sample$design))
  if (counts_frequencies(sample) && !sample$plan$has_cluster) return(observations(sample, which(sample$rows)) - 1)
  unname(diff(counting(sample, members)))
}

# Under Stata's default, one stratum with a single PSU makes every standard error missing.
no_variance <- function(sample) {
  stages <- seq_len(ncol(sample$stages$cluster))
  if (is_replicated(sample$design)) return(isTRUE(sample$design$no_variance))
  sample$plan$singleunit == "fail" && sample$plan$rules$single_unit == "missing" &&
    any(vapply(stages, function(s) any(lonely_strata(sample$stages, s)), NA))
}

sample_stats <- function(sample) {
  w <- weights_of(sample$design)
  own <- c(n = observations(sample, which(sample$rows)), population = sum(w[sample$rows]))
  if (sample$plan$rules$incomplete_rows == "leave" && sample$subpopulation) {
    own <- c(n = length(w), population = sum(w), setNames(own, c("n_subpop", "population_subpop")))
  }
  c(own, counting(sample, which(sample$rows)), df = df_of(sample))
}

# The variance under simple random sampling of the estimate whose influence values on `members` are u.
srs_variance <- function(sample, members, u) {
  rules <- sample$plan$rules
  w <- weights_of(sample$design)
  u <- replace(numeric(length(w)), members, u)
  reference <- if (rules$deff_reference == "group") members else if (rules$deff_reference == "valid") which(sample$valid) else seq_along(w)
  w <- w[reference]
  u <- u[reference]
  n <- length(w)
  replacement <- if (is.null(rules$srs_replacement)) !sample$plan$has_fpc else rules$srs_replacement
  if (is.null(rules$srs_replacement) && !replacement && rules$deff_reference == "group" && !sample$plan$pps) {
    units <- sample$stages$fpc$popsize[!duplicated(sample$stages$strata[[1]]), 1]
    replacement <- sum(weights_of(sample$design)) < sum(units[is.finite(units)]) / 2
  }
  correction <- if (replacement) 1 else if (n < sum(w)) 1 - n / sum(w) else NA
  u <- u - u[w != 0][1]
  variance <- correction * sum(w) / (n - 1) * sum(w * (u - weighted.mean(u, w))^2)
  if (isTRUE(variance < 0)) NA else variance
}

# A variance over that of a simple random sample, unless the latter is zero or lost in the estimate's last digits.
design_effect <- function(variance, simple, estimate) ifelse(sqrt(simple) > 1e-15 * abs(estimate), variance / simple, NA)

# Whether a standard error is only rounding noise beside the influence values u of the rows `members`.
# Calibration is solved less exactly than sums are added, but only the spread of u can suffer from that.
is_noise <- function(sample, members, u, se, estimate = 0) {
  design <- sample$design
  if (is.na(se) || anyNA(u)) return(FALSE)
  w <- weights_of(design)[members]
  counts <- u != 0 & w != 0
  whole <- sqrt(sum((w * u)^2))
  spread <- sqrt(sum((w[counts] * (u[counts] - mean(u[counts])))^2))
  if (spread <= 1e-12 * whole) spread <- whole
  growth <- if (is_replicated(design)) max(sqrt(nrow(sample$data) * design$scale * sum(design$rscales)) / 100, 1) else 1
  solved <- sample$plan$adjusted || is_replicated(design)
  se <= max(growth * 1e-12 * whole, growth * 1e-8 * solved * spread, 1e-15 * abs(estimate))
}

without_noise <- function(sample, members, u, se, estimate = 0) if (is_noise(sample, members, u, se, estimate)) 0 else se

# Whether some rows all lie in one PSU of a stratum that is not a census.
in_one_psu <- function(sample, members) {
  size <- sample$stages$fpc$popsize
  census <- !is.null(size) && isTRUE(size[members[1], 1] == sample$stages$fpc$sampsize[members[1], 1])
  length(unique(sample$stages$cluster[[1]][members])) == 1 && !census
}

# Rows of a result, from estimates about the group `members`: t intervals, or logit ones for shares.
estimate_rows <- function(sample, members, estimate, se, level, shares = FALSE, scale = 1, degenerate = TRUE) {
  estimate <- ifelse(is.finite(estimate), estimate, NA)
  se <- ifelse(is.na(estimate) | no_variance(sample), NA, se)
  if (in_one_psu(sample, members)) se[which(se <= 1e-7 * abs(estimate))] <- NA
  if (degenerate && is_replicated(sample$design) && some_replicate_is_empty(sample$design, members)) {
    se[which(se <= 1e-7 * abs(estimate) & estimate != 0)] <- NA
  }
  df <- df_of(sample, members)
  margin <- if (df > 0) qt(0.5 + level / 200, df) * se else NA
  ends <- cbind(estimate - margin, estimate + margin)
  if (shares) {
    p <- ifelse(estimate > 1e-14 & estimate < 1 - 1e-14, estimate, NA)
    ends <- plogis(qlogis(p) + outer(margin / (p * (1 - p)), c(-1, 1)))
  }
  data.frame(estimate = estimate * scale, se = se * scale, ci_low = ends[, 1] * scale,
             ci_high = ends[, 2] * scale, df = df, n = length(members), row.names = NULL)
}

# A result without the numbers that rest on a standard error, if there is a reason to doubt R's.
sample_result <- function(sample, rows, ..., stats = NULL, doubt = NULL) {
  doubt <- unique(c(sample$unchecked, doubt))
  if (length(doubt)) {
    rows[c("se", "ci_low", "ci_high", "deff", "cv", "t", "p")] <- NULL
    stats[c("F", "df1", "df2", "p")] <- NULL
  }
  checked <- result(rows, c(as.list(sample_stats(sample)), stats), ..., unchecked = doubt)
  checked$notes <- c(checked$notes, sample$design$notes)
  checked
}
