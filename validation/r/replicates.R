# Replicate designs. Each is made from an ordinary design, whose `variables$row` numbers the data's rows.

# Weights that came with the data. survey works out the scale of each type, and the degrees of freedom.
supplied_replicates <- function(design, columns, method, fay, scale, rscales, bsn, strata, multipliers, mse, df) {
  data <- design$variables
  w <- as.matrix(columns[data$row, names(columns) != "row"])
  w[is.na(w) | !data$has_weight] <- 0
  if (multipliers) w <- w * data$start
  if (is.null(rscales) && !is.null(strata)) rscales <- 1 - 1 / ave(strata, strata, FUN = length)
  if (is.null(scale)) {
    type <- switch(method, brr = if (fay > 0) "Fay" else "BRR", sdr = "successive-difference",
                   bootstrap = "bootstrap", jackknife = if (is.null(rscales)) "JK1" else "JKn")
    scale <- blank_design(ncol(w), type = type, rho = if (fay > 0) fay, bootstrap.average = bsn, rscales = rscales)$scale
  }
  replicated <- replicate_design(design, w, scale * (if (is.null(rscales)) rep(1, ncol(w)) else rscales), mse, strata)
  replicated$degf <- if (is.null(df)) qr(w[data$start != 0, , drop = FALSE], tol = 1e-5)$rank - 1 else df
  replicated
}

# A design to put weights into afterwards: the constructor would take their rank, which is slow.
blank_design <- function(count, ...) {
  svrepdesign(data = data.frame(row = 1:2), repweights = matrix(1, 2, count), weights = c(1, 1), ...)
}

replicate_design <- function(design, w, rscales, mse, strata = NULL) {
  data <- design$variables
  replicated <- blank_design(ncol(w), type = "other", scale = 1, rscales = rscales, mse = mse)
  replicated[c("variables", "repweights", "pweights")] <- list(data, unname(w), data$start)
  if (!mse && length(unique(strata)) > 1) centred_within(replicated, strata) else replicated
}

# Stata centres jackknife replicates within strata. These methods do that to the replicates that survey gives.
centred_within <- function(design, strata) {
  design$replicate_strata <- strata
  class(design) <- c("within_strata", class(design))
  design$notes <- "survey computed the jackknife's replicates, which were then centred within strata in R."
  design
}

within_variance <- function(design, replicates, estimate) {
  counts <- design$rscales > 0
  strata <- if (is.null(design$replicate_strata)) rep(1, length(counts)) else design$replicate_strata
  shifts <- sweep(as.matrix(replicates), 2, estimate)
  centre <- function(x) if (sum(!is.na(x)) > 1) mean(x, na.rm = TRUE) else 0
  shifts[!is.finite(shifts)] <- NA
  if (!design$mse) shifts <- shifts - apply(shifts, 2, function(x) ave(ifelse(counts, x, NA), strata, FUN = centre))
  crossprod(ifelse(is.na(shifts), 0, shifts) * sqrt(design$scale * design$rscales))
}

# withReplicates' covariance. survey drops a replicate for all estimates if one is missing, so that a standard
# error would depend on the other groups in the table; here it is dropped for that estimate alone.
replicate_covariance <- function(design, evaluate) {
  estimate <- evaluate(design$pweights)
  replicates <- t(matrix(apply(design$repweights, 2, evaluate), length(estimate)))
  if (!all(is.finite(replicates)) || inherits(design, "within_strata")) return(within_variance(design, replicates, estimate))
  matrix(svrVar(replicates, design$scale, design$rscales, mse = design$mse, coef = estimate), length(estimate))
}

survey_own <- function(design) structure(design, class = setdiff(class(design), "within_strata"))

local({
  for (name in c("svymean", "svytotal")) local({
    estimator <- get(name)
    registerS3method(name, "within_strata", envir = asNamespace("survey"), function(x, design, ..., return.replicates = FALSE) {
      fit <- estimator(x, survey_own(design), ..., return.replicates = TRUE)
      attr(fit[[1]], "var") <- within_variance(design, fit$replicates, as.vector(fit[[1]]))
      if (return.replicates) fit else structure(fit[[1]], class = "svrepstat")
    })
  })
  registerS3method("svyratio", "within_strata", envir = asNamespace("survey"), function(numerator, denominator, design, ...) {
    fit <- svyratio(numerator, denominator, survey_own(design), ..., return.replicates = TRUE)
    fit$var[] <- diag(within_variance(design, matrix(fit$replicates, length(design$rscales)), as.vector(fit$ratio)))
    fit
  })
  registerS3method("withReplicates", "within_strata", envir = asNamespace("survey"), function(design, theta, ..., return.replicates = FALSE) {
    fit <- withReplicates(survey_own(design), theta, ..., return.replicates = TRUE)
    attr(fit[[1]], "var") <- within_variance(design, fit$replicates, as.vector(fit[[1]]))
    if (return.replicates) fit else structure(fit[[1]], class = "svrepstat")
  })
  registerS3method("svyglm", "within_strata", envir = asNamespace("survey"), function(formula, design, ...) {
    call <- match.call()
    call[[1]] <- quote(survey::svyglm)
    call$design <- survey_own(design)
    call$return.replicates <- TRUE
    fit <- eval(call, parent.frame())
    fit$cov.unscaled[] <- within_variance(design, fit$replicates, coef(fit))
    fit
  })
})

# A row per PSU, in the order of `unit`. It comes from the design, unless PSUs were dropped since.
psu_table <- function(design, unit, sampled, rate) {
  if (!is.null(sampled)) {
    stratum <- rep(seq_along(sampled), sampled)
    return(data.frame(stratum = stratum, n = sampled[stratum], rate = rate[stratum]))
  }
  psu <- design$cluster[[1]]
  pairs <- max(codes(list(psu, unit), length(psu)))
  if (pairs != length(unique(psu)) || pairs != max(unit)) fault("the replicates' units are not the design's PSUs")
  first <- match(seq_len(pairs), unit)
  n <- design$fpc$sampsize[first, 1]
  size <- design$fpc$popsize
  data.frame(stratum = design$strata[[1]][first], n = n, rate = if (is.null(size)) 0 else n / size[first, 1])
}

# Replicates of the PSUs. `scheme` gives a multiplier per PSU and replicate, and each replicate's scale.
built_replicates <- function(design, unit, sampled, rate, rule, mse, within_strata, scheme) {
  own <- codes(design$strata[1], nrow(design)) * as.double(nrow(design)) + codes(design$cluster[1], nrow(design))
  unit <- if (is.null(unit)) match(own, sort(unique(own))) else unit[design$variables$row] + 1
  known <- !is.na(unit)
  psus <- psu_table(if (all(known)) design else design[known, ], unit[known], sampled, rate)
  psus$lonely <- psus$n == 1 & psus$rate < 1
  psus$varying <- psus$rate < 1 & (psus$n > 1 | rule == "centered")
  strata <- psus[!duplicated(psus$stratum), ]
  made <- scheme(psus)
  m <- made$multipliers
  moved <- colSums(m[psus$lonely & psus$varying, , drop = FALSE] - 1)
  m <- sweep(m, 2, nrow(m) / pmax(nrow(m) + moved, 1), "*")
  rscales <- made$rscales * if (rule == "scaled") nrow(strata) / sum(!strata$lonely) else 1
  w <- m[ifelse(known, unit, 1), , drop = FALSE] * design$variables$start
  replicated <- replicate_design(design, w, rscales, mse, if (within_strata) made$strata)
  replicated$degf <- made$df
  replicated$no_variance <- rule == "missing" && any(psus$lonely)
  replicated$notes <- c(replicated$notes, made$note,
                        if (!is.null(sampled)) "R was given the strata's sizes and rates, as PSUs were dropped or had unequal probabilities.")
  replicated
}

design_df <- function(psus) nrow(psus) - length(unique(psus$stratum))

jackknife_scheme <- function(psus) {
  ordinary <- which(psus$varying & !psus$lonely)
  single <- which(psus$varying & psus$lonely)
  m <- matrix(1, nrow(psus), length(ordinary) + length(single))
  rscales <- numeric(0)
  if (length(ordinary)) {
    made <- jknweights(psus$stratum[ordinary], ordinary, 1 - psus$rate[ordinary], "correction", compress = FALSE)
    m[ordinary, seq_along(ordinary)] <- unclass(made$repweights)
    rscales <- made$rscales
  }
  m[cbind(single, length(ordinary) + seq_along(single))] <- 0
  list(multipliers = m, rscales = c(rscales, (1 - psus$rate[single]) * (1 - 1 / nrow(psus))^2),
       strata = psus$stratum[c(ordinary, single)], df = design_df(psus))
}

brr_scheme <- function(psus, signs, column, first_half, fay) {
  signs <- matrix(signs, sqrt(length(signs)), byrow = TRUE)
  order <- nrow(signs)
  if (any(crossprod(signs) != order * diag(order))) fault("the matrix of signs is not a Hadamard matrix")
  own <- ave(first_half, psus$stratum, first_half, FUN = length)
  step <- ifelse(first_half == 1, 1, -1) * sqrt(pmax(psus$n - own, 1) / own) * (1 - fay) * sqrt(1 - psus$rate)
  list(multipliers = 1 + t(signs)[column + 1, , drop = FALSE] * step * psus$varying,
       rscales = rep(1 / (order * (1 - fay)^2), order),
       df = min(length(unique(psus$stratum[psus$n > 1])), order - 1),
       note = "R was given the Hadamard matrix, which it checked, and the halves of each stratum.")
}

bootstrap_scheme <- function(psus, counts) {
  counts <- matrix(counts, nrow(psus))
  several <- psus$n > 1
  if (any(rowsum(counts[several, , drop = FALSE], psus$stratum[several]) != c(table(psus$stratum[several])) - 1)) {
    fault("a bootstrap sample does not have n - 1 draws in each stratum")
  }
  reach <- sqrt(1 - psus$rate) * psus$varying
  list(multipliers = 1 - reach + reach * counts * psus$n / pmax(psus$n - 1, 1),
       rscales = rep(1 / (ncol(counts) - 1), ncol(counts)), df = min(design_df(psus), ncol(counts) - 1),
       note = "R cannot redraw the bootstrap samples: it was given each PSU's number of draws, and made the weights.")
}

poisson_scheme <- function(psus, counts, prob) {
  counts <- matrix(counts, nrow(psus))
  if (!all(counts %in% c(0, 2))) fault("a unit of the Poisson bootstrap is neither doubled nor dropped")
  list(multipliers = 1 + (counts - 1) * sqrt(1 - prob), rscales = rep(1 / (ncol(counts) - 1), ncol(counts)),
       df = min(design_df(psus), ncol(counts) - 1), note = "R was given the bootstrap's tosses, and made the weights.")
}

# Every adjustment, on the full sample and then on each replicate. as.svrepdesign would lose them.
adjusted_replicates <- function(replicated, design, adjust) {
  rows <- design$variables$row
  weights_from <- function(adjusted) {
    replace(numeric(length(rows)), match(adjusted$variables$row, rows), weights_of(adjusted))
  }
  again <- function(start) {
    design$prob <- 1 / start
    design$variables$start <- start
    design$replaying <- TRUE
    tryCatch(weights_from(adjust(design)), error = function(e) rep(NA, length(rows)))
  }
  full <- adjust(design)
  w <- apply(replicated$repweights, 2, again)
  kept <- !is.na(colSums(w))
  if (!any(kept)) stop("no replicate's weights could be adjusted")
  replicated$variables$has_weight <- rows %in% full$variables$row[full$variables$has_weight]
  replicated$pweights <- weights_from(full)
  replicated$repweights <- w[, kept, drop = FALSE]
  replicated$scale <- sum(replicated$rscales) / sum(replicated$rscales[kept])
  replicated$rscales <- replicated$rscales[kept]
  replicated$replicate_strata <- replicated$replicate_strata[kept]
  replicated$notes <- c(replicated$notes, full$notes, "R adjusted the weights of each replicate itself.")
  replicated
}

# Some rows of a replicate design, which keep its degrees of freedom.
replicate_rows <- function(design, rows) {
  design$pweights <- design$pweights[rows]
  design$repweights <- design$repweights[rows, , drop = FALSE]
  design$variables <- design$variables[rows, , drop = FALSE]
  design
}

some_replicate_is_empty <- function(design, members) any(colSums(design$repweights[members, , drop = FALSE] != 0) == 0)
