# Between sharestat's designs and survey's.

# A plan's design with the user's own variables, and only the rows of a domain.
for_user <- function(plan, variables, domain) {
  design <- plan$design
  rows <- design$variables$row
  design$variables <- list2DF(variables)[rows, , drop = FALSE]
  design$call <- quote(sharestat.validation.to_survey())
  if (is.null(domain)) design else design[domain[rows], ]
}

# All that sharestat needs of a survey design, or in `refused` the kind of design that it cannot take.
design_described <- function(design) {
  replicated <- inherits(design, "svyrep.design")
  if (!replicated && (!inherits(design, "survey.design2") || is.null(design$variables))) return(list(refused = "other"))
  if (!replicated && length(design$postStrata)) return(list(refused = "calibrated"))
  if (!replicated && !isFALSE(design$pps)) return(list(refused = "other"))
  variables <- Filter(function(x) is.null(dim(x)) && is.atomic(x), design$variables)
  variables <- lapply(variables, function(x) if (is.factor(x)) factor(x, levels(x)) else x)  # the level of addNA() is missing
  plain <- function(x) if (is.character(x)) enc2utf8(x) else if (inherits(x, c("Date", "POSIXt"))) format(x) else as.double(unclass(x))
  about <- list(variables = lapply(variables, plain), levels = lapply(Filter(is.factor, variables), levels),
                weight = c(as.matrix(weights(design, "sampling"))), lonely = getOption("survey.lonely.psu"))
  if (replicated) {
    return(c(about, list(replicates = unname(as.list(as.data.frame(weights(design, "analysis")))), type = design$type,
                         scale = design$scale, rscales = design$rscales, mse = isTRUE(design$mse), df = degf(design))))
  }
  count <- if (isTRUE(getOption("survey.ultimate.cluster"))) 1 else ncol(design$cluster)
  stages <- lapply(seq_len(count), function(s) {
    stratum <- codes(design$strata[s], nrow(design))
    unit <- codes(c(list(stratum), design$cluster[s]), nrow(design))
    size <- design$fpc$popsize[, s]
    list(stratum = stratum, unit = unit, fpc = if (!is.null(size) && all(is.finite(size))) size,
         whole = all(tabulate(stratum[!duplicated(unit)])[stratum] == design$fpc$sampsize[, s]),
         mixed = any(is.finite(size)) && !all(is.finite(size)))
  })
  if (any(vapply(stages, `[[`, NA, "mixed"))) return(list(refused = "other"))
  if (!all(vapply(stages, `[[`, NA, "whole"))) return(list(refused = "subset"))
  c(about, list(stages = stages))
}
