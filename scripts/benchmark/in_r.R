# The jobs in R's survey and mice. Usage: Rscript in_r.R JOB SOURCE REPEATS
# As in timing.py, a job prepares what is not timed and returns the work that is.
# Strata lie within countries, so whatever can be is done country by country, which is much faster.

suppressPackageStartupMessages(library(survey))
TERMS <- c("sex", "agegrp", "region", "educ")

design_of <- function(frame) {
  svydesign(~psu, strata = ~stratum, weights = ~weight, data = frame, check.strata = FALSE)
}

by_country <- function(frame, used, each = design_of) {
  lapply(split(frame[c("country", "stratum", "psu", "weight", used)], frame$country), each)
}

estimates <- function(results) {
  list(estimate = unlist(lapply(results, coef)), se = unlist(lapply(results, SE)))
}

# A column for each margin, and its total. Each term but the first leaves out a level.
equations <- function(frame, margins) {
  x <- NULL
  totals <- NULL
  for (term in TERMS) {
    own <- margins[!is.na(margins[[term]]), ]
    if (!is.null(x)) own <- own[-1, ]
    x <- cbind(x, outer(frame[[term]], own[[term]], "==") + 0)
    totals <- c(totals, own$total)
  }
  list(x = x, totals = totals)
}

# grake is the solver of survey::calibrate, without the cost of a design and a formula.
logit_weights <- function(x, start, totals, bounds) {
  ratios <- suppressWarnings(grake(x, start, cal.logit, bounds = list(lower = bounds[1], upper = bounds[2]),
                                   population = totals, epsilon = 1e-9, verbose = FALSE, maxit = 50))
  if (is.null(attr(ratios, "failed"))) start * c(ratios)
}

calibrated_design <- function(design, margins, ...) {
  system <- equations(design$variables, margins[margins$country == design$variables$country[1], ])
  design$variables$x <- system$x
  suppressWarnings(calibrate(design, ~ x - 1, system$totals, ...))
}

some <- function(weights) list(weights = weights[seq(1, length(weights), 97)])

in_domains <- function(designs, by) estimates(lapply(designs, function(d) svyby(~income, by, d, svymean)))

job_means <- function(frame) function() estimates(lapply(by_country(frame, "income"), svymean, x = ~income))

job_table <- function(frame) {
  frame$educ <- factor(frame$educ)
  designs <- by_country(frame, "educ")
  whole <- design_of(frame[c("country", "stratum", "psu", "weight", "educ")])
  function() {
    c(estimates(lapply(designs, svymean, x = ~educ)), F = unname(svychisq(~ country + educ, whole)$statistic))
  }
}

job_shuffled <- job_means

job_calibration <- function(frame) {
  margins <- read.csv("margins.csv")
  designs <- by_country(frame, TERMS)
  function() some(unlist(use.names = FALSE, lapply(designs, function(design) {
    weights(calibrated_design(design, margins, calfun = "logit", bounds = c(0.3, 3)))
  })))
}

job_weights <- function(frame, households = FALSE) {
  margins <- read.csv("margins.csv")
  function() some(unlist(by_country(frame, c(TERMS, "hh"), function(own) {
    system <- equations(own, margins[margins$country == own$country[1], ])
    if (!households) return(logit_weights(system$x, own$weight, system$totals, c(0.3, 3)))
    first <- !duplicated(own$hh)
    logit_weights(rowsum(system$x, own$hh), own$weight[first], system$totals, c(0.3, 3))[cumsum(first)]
  }), use.names = FALSE))
}

job_households <- function(frame) job_weights(frame, TRUE)

job_calibrated <- function(frame) {
  margins <- read.csv("margins.csv")
  designs <- by_country(frame, c(TERMS, "income"), function(own) calibrated_design(design_of(own), margins))
  function() estimates(lapply(designs, svymean, x = ~income))
}

job_grid <- function(frame) {
  margins <- read.csv("pooled_margins.csv")
  pairs <- as.matrix(expand.grid(0:19 / 20, 11:30 / 10))
  function() {
    system <- equations(frame, margins)
    found <- apply(pairs, 1, simplify = FALSE, function(bounds) {
      tryCatch(logit_weights(system$x, frame$weight, system$totals, bounds), error = function(e) NULL)
    })
    found <- Filter(Negate(is.null), found)
    some(found[[which.min(sapply(found, sd))]])
  }
}

job_logistic <- function(frame) {
  design <- design_of(frame)
  model <- arope ~ age + sex + educ + hhsize + employed + urban + owner + health + bmi + hours
  function() {
    fit <- svyglm(model, design, family = quasibinomial(), epsilon = 1e-10)
    lapply(estimates(list(fit)), function(values) c(values[-1], values[1]))
  }
}

job_medians <- function(frame) {
  designs <- by_country(frame, "income")
  function() estimates(lapply(designs, svyquantile, x = ~income, quantiles = 0.5, qrule = "school"))
}

job_bootstrap <- function(frame) {
  designs <- by_country(frame, "income")
  set.seed(1)
  function() estimates(lapply(designs, function(design) {
    svymean(~income, as.svrepdesign(design, "subbootstrap", replicates = 200))
  }))
}

job_chained <- function(frame, method = rep(c("pmm", "logreg", "polr", "polyreg"), c(5, 3, 1, 1))) {
  categorical <- method != "pmm"
  frame[categorical] <- lapply(frame[categorical], factor)
  function() {
    imputed <- mice::mice(frame, m = 5, maxit = 10, method = method, seed = 1, printFlag = FALSE)
    stacked <- lapply(mice::complete(imputed, "long")[names(frame)], function(values) {
      if (is.factor(values)) as.numeric(levels(values))[values] else values
    })
    stacked$health <- stacked$health + 5
    list(estimate = sapply(stacked, mean), sd = sapply(stacked, sd))
  }
}

job_matching <- function(frame) job_chained(frame, rep("pmm", 10))

job_areas <- function(frame) {
  designs <- by_country(frame, c("income", "area"))
  function() in_domains(designs, ~area)
}

job_domains <- function(frame) {
  designs <- by_country(frame, c("income", "job"))
  function() in_domains(designs, ~job)
}

job_calibrated_domains <- function(frame) {
  margins <- read.csv("margins.csv")
  designs <- by_country(frame, c(TERMS, "income", "job"), function(own) calibrated_design(design_of(own), margins))
  function() in_domains(designs, ~job)
}

job_csv <- function(frame) function() {
  margins <- read.csv("margins.csv")
  frame$band <- cut(frame$income, c(-Inf, 15000, 30000, Inf))
  estimates(by_country(frame, c(TERMS, "band"), function(own) svymean(~band, calibrated_design(design_of(own), margins))))
}

job_small <- function(frame) function() {
  design <- design_of(frame)
  svymean(~income, design)
  estimates(list(svymean(~ factor(educ), design)))
}

replicated <- function(design) as.svrepdesign(design, "subbootstrap", replicates = 200)

job_replicated_poverty <- function(frame) {
  set.seed(1)
  designs <- lapply(by_country(frame[order(frame$income), ], "income"), replicated)
  five <- function(w, data) {
    y <- data$income
    line <- laeken::arpt(y, w)
    c(laeken::arpr(y, w, threshold = line)$value, line, laeken::rmpg(y, w)$value, laeken::qsr(y, w)$value, laeken::gini(y, w)$value)
  }
  function() lapply(estimates(lapply(designs, withReplicates, five)), function(all) all[seq(1, length(all), 5)])
}

job_replicated_calibrated <- function(frame) {
  margins <- read.csv("margins.csv")
  set.seed(1)
  designs <- lapply(by_country(frame, c(TERMS, "income", "arope")), replicated)
  function() estimates(lapply(designs, function(design) {
    design <- calibrated_design(design, margins, calfun = "logit", bounds = c(0.3, 3), force = TRUE)
    svymean(~arope, design)
    svymean(~income, design)
  }))
}

X <- paste0("x", 0:7)
slopes <- function(estimate, covariance) list(estimate = estimate[X], se = sqrt(diag(as.matrix(covariance)))[match(X, names(estimate))])

multilevel <- function(frame, fit, outcome, random, ...) {
  force(fit)
  function() {
    model <- fit(reformulate(c(X, random), outcome), frame, ...)
    slopes(lme4::fixef(model), vcov(model))
  }
}

job_panel_mixed <- function(frame) multilevel(frame, lme4::lmer, "y", "(1 | id)", REML = FALSE)
job_random_slope <- function(frame) multilevel(frame, lme4::lmer, "y", "(x0 | land)", REML = FALSE)
job_multilevel_logit <- function(frame) multilevel(frame, lme4::glmer, "event", "(1 | land)", family = binomial, nAGQ = 7)

job_cox <- function(frame) {
  design <- design_of(frame)
  function() estimates(list(svycoxph(reformulate(X, "Surv(time, event)"), design, method = "breslow")))
}

drawing <- function(frame, choose) function() {
  drawn <- frame[unlist(lapply(split(seq_len(nrow(frame)), frame$stratum), choose)), ]
  list(size = c(nrow(drawn), sum(drawn$stratum)))
}

job_draw_random <- function(frame) drawing(frame, function(rows) sample(rows, 5))
job_draw_pps <- function(frame) {
  loadNamespace("sampling")
  drawing(frame, function(rows) rows[sampling::UPsystematic(sampling::inclusionprobabilities(frame$age[rows], 5)) == 1])
}

arguments <- commandArgs(trailingOnly = TRUE)
path <- sub("(\\.csv)?$", ".csv", arguments[2])
kinds <- ifelse(names(read.csv(path, nrows = 1)) == "country", "character", "numeric")
data <- read.csv(path, colClasses = kinds)
now <- function() as.numeric(Sys.time())
began <- now()
times <- NULL
while (is.null(times) || (length(times) < as.integer(arguments[3]) && now() - began < 10)) {
  work <- get(paste0("job_", arguments[1]))(data)
  start <- now()
  answer <- work()
  times <- c(times, now() - start)
}
answer <- c(list(seconds = c(min(times), times[1])), answer)
lines <- sapply(answer, function(values) paste(sprintf("%.17g", values), collapse = " "))
writeLines(paste(names(answer), lines), "answer.txt")
