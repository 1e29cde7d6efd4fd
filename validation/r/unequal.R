# Poisson and two-phase designs. survey's own classes for these lack most estimators, and lose a calibration.
# So they stay ordinary designs, whose innermost sum is replaced by survey's Horvitz-Thompson form.

with_own_sum <- function(design, variance) {
  ordinary <- survey:::multistage
  if (is.null(attr(ordinary, "ordinary"))) {
    either <- function(x, clusters, ...) {
      own <- attr(clusters, "variance")
      attr(clusters, "variance") <- NULL
      if (is.null(own)) ordinary(x, clusters, ...) else own(as.matrix(x), clusters, ordinary, ...)
    }
    utils::assignInNamespace("multistage", structure(either, ordinary = TRUE), "survey")
  }
  options(survey.use_rcpp = FALSE)
  attr(design$cluster, "variance") <- variance
  design$pps <- TRUE  # a domain then keeps its other rows, with no weight
  design
}

# Later stages are survey's. Its first stage gives way to that of poisson_sampling.
poisson_design <- function(design) {
  first <- !duplicated(design$cluster[[1]])
  dcheck <- poisson_sampling((design$fpc$sampsize / design$fpc$popsize)[first, 1])$dcheck
  design$poisson <- TRUE
  with_own_sum(design, function(x, clusters, ordinary, stratas, nPSUs, fpcs, lonely.psu, ...) {
    stages <- function(one) ordinary(x, clusters, stratas, nPSUs, fpcs, "certainty", one.stage = one, stage = 1, cal = NULL)
    own <- survey:::htvar.matrix(rowsum(x, clusters[[1]], reorder = FALSE), dcheck)
    if (ncol(clusters) > 1) own + stages(FALSE) - stages(TRUE) else own
  })
}

# The weights of both phases. A replicate counts each stratum's units under its multipliers.
phase_step <- function(data, start, selected, strata, cluster) {
  inside <- !is.na(start) & start > 0
  chosen <- inside & !is.na(data[[selected]]) & data[[selected]] != 0
  stratum <- codes(data[strata], nrow(data))
  unit <- if (length(cluster)) codes(c(list(stratum), data[cluster]), nrow(data)) else seq_len(nrow(data))
  part <- ifelse(inside, 1 / ave(as.numeric(inside), unit, FUN = sum), 0)
  expanded <- function(w, ...) {
    counts <- ifelse(inside, part * w / start, 0)
    first <- ave(counts, stratum, FUN = sum)
    second <- ave(counts * chosen, stratum, FUN = sum)
    if (any(first > 0 & second == 0)) stop("a stratum of the second phase is empty in this replicate")
    ifelse(chosen & second > 0, w * first / second, 0)
  }
  list(weights = ifelse(chosen, expanded(start), NA), replay = expanded, inside = inside, chosen = chosen,
       stratum = stratum, unit = unit, part = part)
}

two_phase_design <- function(design, step, origin, replicated) {
  design <- adjusted(design, step, origin)
  if (replicated) return(design)
  place <- origin[design$variables$row] + 1
  chosen <- step$chosen[place] %in% TRUE
  share <- function(part) ifelse(part > 0, part / ave(part, step$stratum, FUN = sum), 0)
  design$imbalance <- data.frame(row = design$variables$row, stratum = step$stratum[place],
                                 shift = (share(step$part) - share(step$part * step$chosen))[place])
  if (sum(chosen) > 5000) stop("survey's twophase needs a matrix of all pairs of rows, which is too large here")
  stages <- seq_len(ncol(design$cluster))
  if (any(vapply(stages, function(s) any(lonely_strata(design, s)), NA))) stop("survey's twophase has no rule for a single PSU")
  rates <- if (is.null(design$fpc$popsize)) 0 * design$fpc$sampsize else design$fpc$sampsize / design$fpc$popsize
  # Dcheck_multi_subset takes each stratum's size from the wrong rows, so its stages are joined here.
  first <- Reduce(survey:::twophaseDcheck, lapply(stages, function(s) {
    unit <- design$cluster[[s]][chosen]
    one <- which(chosen)[!duplicated(unit)]
    n <- design$fpc$sampsize[one, s]
    at <- match(unit, unique(unit))
    survey:::Dcheck_subset(design$strata[[s]][one], rates[one, s], pmax(n, 2), FALSE)[at, at]
  }))
  own <- place[chosen]
  rate <- (ave(step$part * step$chosen, step$stratum, FUN = sum) / ave(step$part, step$stratum, FUN = sum))[own]
  second <- survey:::Dcheck_multi(cbind(step$unit[own]), cbind(step$stratum[own]), cbind(rate))
  both <- survey:::twophaseDcheck(first, second)
  with_own_sum(design, function(x, ...) survey:::htvar.matrix(x[chosen, , drop = FALSE], both))
}
