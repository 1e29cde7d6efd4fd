# Models. svyglm and svyolr give the linearised variances where they apply. Otherwise the influence values
# go through svytotal, and replicates through withReplicates. All works on an orthonormal basis.

model_offset <- function(model, data) {
  if (!is.null(model$offset)) data[[model$offset]]
  else if (!is.null(model$exposure)) log(data[[model$exposure]])
  else rep(0, nrow(data))
}

model_trials <- function(model, data) if (is.character(model$trials)) data[[model$trials]] else model$trials

model_outcome <- function(model, data) {
  y <- data[[model$outcome]]
  if (model$categorical) match(y, sorted_levels(y)) else if (model$binary) 1 * (y != 0) else y / model_trials(model, data)
}

# The rows, weights, outcome and basis of any model. `select` gives the sample with some rows taken for
# incomplete; `without` are such rows. `sweep(x, data, w)` changes the model matrix before the basis is found.
prepare_model <- function(select, model, without = NULL, sweep = function(x, data, w) x) {
  weighted <- function(sample) which(sample$rows & weights_of(sample$design) != 0)
  sample <- select(without)
  data <- sample$data[weighted(sample), , drop = FALSE]
  encoding <- encoding_of(model$terms, data, model$constant)
  ends <- if (model$family == "binomial" && is.null(model$power)) c(0, 1)
    else if (model$family %in% c("binomial", "poisson", "nbinomial") && model$link == "log") 0
  certain <- if (length(ends)) perfectly_predicted(encoding, data, model_outcome(model, data), ends, model$constant)
  if (any(certain)) sample <- select(c(without, data$row[certain]))

  members <- weighted(sample)
  data <- sample$data[members, , drop = FALSE]
  w <- weights_of(sample$design)[members]
  x <- sweep(encode(encoding$columns, data), data, w)
  basis <- basis_of(x, model$constant)
  own <- seq_len(length(basis$kept) - model$absorbed)
  list(model = model, sample = sample, members = members, data = data, w = w, y = model_outcome(model, data),
       encoding = encoding, basis = basis, own = own, z = basis$apply(x)[, own, drop = FALSE],
       offset = model_offset(model, data), trials = model_trials(model, data), n = observations(sample, members),
       scaled_w = if (sample$plan$rules$weights == "aweight") w / mean(w) else w, factor = 1)
}

# A prepared model that some R package has fitted on the columns `fit$z`. `theta` ends in the `ancillary`
# parameters, of which those in `logged` are shown exponentiated. Give the covariance `V` of theta; or else each
# row's `influence` value and `refit(w)`, which go through the design. `stats` are the figures besides the
# model's test, and `by` names the package's function behind each column.
finish_model <- function(fit, theta, V = NULL, influence = NULL, refit = NULL, ancillary = NULL, logged = NULL,
                         df = if (fit$sample$plan$rules$survey) df_of(fit$sample) else Inf, stats = list(), by = list()) {
  link <- glm_link(fit$model$link, fit$model$power)
  fit$likelihood <- list(equations = 1, cuts = 0, dispersions = length(ancillary),
                         mean = function(index, outcome) link$linkinv(index[, 1]))
  if (is.null(V)) V <- covariance_with_noise(fit$sample, fit$members, influence, refit) * fit$factor
  fit[c("theta", "V", "df", "stats", "by")] <- list(unname(theta), unname(as.matrix(V)), df, stats, by)
  fit$influence <- influence
  fit$refit <- refit
  fit$logged <- logged
  with_coefficients(fit, ancillary)
}

fit_model <- function(select, model) {
  fit <- prepare_model(select, model)
  y <- fit$y
  if (model$categorical) fit$outcomes <- sorted_levels(fit$data[[model$outcome]])
  if (model$family == "multinomial") fit$base <- match(base_level(model$base, fit$data[[model$outcome]], fit$w), fit$outcomes)
  fit$likelihood <- switch(model$family, ordinal = ordinal_likelihood(model, y, length(fit$outcomes)),
                           multinomial = multinomial_likelihood(y, length(fit$outcomes), fit$base),
                           if (model$command == "nbreg") dispersed_likelihood(model, y) else glm_likelihood(model, y))
  fit$matrices <- index_matrices(fit$likelihood, fit$z)
  fit$theta <- maximum_of(fit, fit$w)
  if (anyNA(fit$theta)) stop("the model does not converge in R")
  fit$refit <- function(w) maximum_of(fit, w, fit$theta)
  ancillary <- if (model$command == "nbreg") "/lnalpha" else sprintf("/cut%d", seq_len(fit$likelihood$cuts))
  fit <- with_variance(with_coefficients(fit, ancillary))
  fit$stats <- if (model$command == "regress") least_squares_stats(fit)
    else if (fit$sample$plan$rules$survey) list() else likelihood_stats(fit)
  fit
}

maximum_of <- function(fit, w, start = NULL) {
  w <- w * fit$trials
  if (is.null(start) || isTRUE(fit$likelihood$restart)) start <- fit$likelihood$start(fit$z, w, fit$offset)
  least <- if (fit$model$family == "gaussian" && isTRUE(fit$model$power == 1)) 1e-4 * sqrt(mean(fit$y^2)) else 0
  solve_scores(fit$likelihood, fit$matrices, fit$offset, w, unname(start), fit$model$power, least)
}

with_coefficients <- function(fit, ancillary) {
  own <- fit$own
  columns <- fit$encoding$columns[fit$basis$kept[own]]
  slopes <- seq_len(length(own) * fit$likelihood$equations)
  fit$back <- diag(length(fit$theta))
  fit$back[slopes, slopes] <- kronecker(diag(fit$likelihood$equations), fit$basis$back[own, own, drop = FALSE])
  cuts <- fit$likelihood$cuts
  if (cuts) fit$back[length(own) + seq_len(cuts), own] <- rep(-fit$basis$back[length(own) + 1, own], each = cuts)
  fit$terms <- c(rep(names(columns), fit$likelihood$equations), ancillary)
  fit$tested <- which(rep(lengths(columns) > 0, fit$likelihood$equations))
  fit$equation <- if (!is.null(fit$base)) rep(fit$outcomes[-fit$base], each = length(own))
  fit$names <- if (is.null(fit$base)) fit$terms else paste0(level_name(fit$equation), ":", fit$terms)
  fit$estimate <- drop(fit$back %*% fit$theta)
  fit
}

with_variance <- function(fit) {
  sample <- fit$sample
  rules <- sample$plan$rules
  family <- fit$likelihood$family
  index <- indices_of(fit$matrices, fit$theta, fit$offset)
  w <- fit$w * fit$trials
  spare <- fit$n - length(fit$theta)
  ordinary_regress <- !rules$survey && fit$model$command == "regress"
  fit$df <- if (rules$survey) df_of(sample) else if (!ordinary_regress) Inf else if (sample$plan$has_cluster) df_of(sample) else spare

  information <- observed_information(fit$likelihood, fit$matrices, index, w, fit$model$power)
  if (!is.null(family)) {
    mu <- family$linkinv(index[, 1])
    expected <- crossprod(fit$z, fit$z * w * family$mu.eta(index[, 1])^2 / family$variance(mu))
    if (rules$information == "expected") information <- expected
    fit$exact <- max(abs(fit$y - mu)) <= 1e-12 * max(abs(fit$y))
    fit$pearson <- sum(fit$scaled_w * fit$trials * (fit$y - mu)^2 / family$variance(mu))
  }
  bread <- fit$bread <- solve(information)
  fit$influence <- (by_parameter(fit$matrices, fit$likelihood$scores(index)) * fit$trials) %*% bread
  scaled <- fit$model$family %in% c("gaussian", "gamma", "igaussian")
  usual <- rules$variance == "design" && !is_replicated(sample$design) && !counts_frequencies(sample) &&
    all(weights_of(sample$design) >= 0) && !no_variance(sample)
  V <- if (fit$df <= 0 || (scaled && (spare <= 0 || fit$exact))) {
    bread * NA
  } else if (rules$variance == "model") {
    bread * sum(fit$w) / sum(fit$scaled_w) * if (scaled) fit$pearson / spare else 1
  } else if (usual && !is.null(family)) {
    canonical <- paste(fit$model$family, fit$model$link) %in% c("gaussian identity", "binomial logit", "poisson log")
    turn <- if (canonical || rules$information == "expected") diag(ncol(bread)) else solve(information, expected)
    fit$by <- list("survey::svyglm" = c("estimate", "se"))
    turn %*% by_svyglm(fit) %*% t(turn)
  } else if (usual && fit$likelihood$cuts > 1 && ncol(fit$z) && fit$model$link %in% c("logit", "probit")) {
    found <- by_svyolr(fit)
    if (!is.null(found)) fit$by <- list("survey::svyolr" = c("estimate", "se"))
    if (is.null(found)) {
      fit$sample$design$notes <- c(sample$design$notes, sprintf(
        "svyolr of survey %s fails on rows of weight zero, so R put its own scores through svytotal.", packageVersion("survey")))
      found <- covariance_with_noise(sample, fit$members, fit$influence)
    }
    found
  } else {
    covariance_with_noise(sample, fit$members, fit$influence, fit$refit)
  }
  if (ordinary_regress && rules$variance == "design") fit$factor <- (fit$n - 1) / spare
  fit$V <- V * fit$factor
  if (rules$variance == "design") {
    fit$independent <- bread * mean(fit$w) * if (scaled) fit$pearson / sum(fit$scaled_w) else 1
    noise <- which(diag(fit$V) < 1e-14 * diag(fit$independent))
    alone <- length(noise) == nrow(fit$V) && all(on_single_units(fit, diag(length(noise))))
    fit$V[noise, ] <- fit$V[, noise] <- if (alone) NA else 0
  }
  if (fit$model$command == "regress" && fit$exact) {
    fit$estimate[abs(fit$estimate) * fit$basis$spread <= 1e-12 * max(abs(fit$y))] <- 0
  }
  fit
}

# The domain's design with the outcome, the offset and the columns of the basis as its variables.
model_design <- function(fit) {
  apply_single_unit_rule(fit$sample)
  domain <- domain_of(fit$sample, fit$members)
  columns <- sprintf("z%d", seq_len(ncol(fit$z)))
  values <- on_domain(fit$sample, fit$members, domain, cbind(fit$y, fit$offset, fit$trials, fit$z))
  domain$variables[c("y", "shift", "trials", columns)] <- as.data.frame(values)
  list(design = domain, terms = c(columns, "offset(shift)"))
}

require_same_maximum <- function(fit, theta) {
  if (max(abs(theta - fit$theta)) > 1e-6 * max(abs(fit$theta), 1)) stop("survey's fit leaves the maximum")
}

by_svyglm <- function(fit) {
  own <- model_design(fit)
  found <- do.call(svyglm, list(reformulate(own$terms, "y", intercept = FALSE), design = own$design, weights = quote(trials),
                                family = fit$likelihood$family, start = fit$theta, mustart = quote(pmax(y, 0.5))))
  require_same_maximum(fit, coef(found))
  unname(vcov(found))
}

# NULL where svyolr stumbles over rows of weight zero, which a domain of a calibrated design has.
by_svyolr <- function(fit) {
  own <- model_design(fit)
  own$design$variables$y <- factor(own$design$variables$y)
  cuts <- fit$theta[-fit$own]
  found <- tryCatch(
    svyolr(reformulate(own$terms, "y"), own$design, start = c(fit$theta[fit$own], cuts[1], log(diff(cuts))),
           method = if (fit$model$link == "logit") "logistic" else "probit",
           control = list(reltol = 1e-15, fnscale = sum(fit$w), ndeps = rep(1e-5, length(fit$theta)))),
    error = function(e) if (all(weights_of(own$design) != 0)) stop(e))
  if (is.null(found)) return(NULL)
  require_same_maximum(fit, c(found$coefficients, found$zeta))
  unname(found$var)
}

least_squares_stats <- function(fit) {
  w <- fit$w * fit$n / sum(fit$w)
  constant <- fit$model$constant
  rss <- if (fit$exact) 0 else sum(w * (fit$y - fit$z %*% fit$theta)^2)
  total <- if (constant && !length(fit$tested)) rss else sum(w * (fit$y - constant * weighted.mean(fit$y, w))^2)
  spare <- if (fit$n > length(fit$theta)) fit$n - length(fit$theta) else NA
  list(r2 = 1 - rss / total, r2_a = 1 - rss / total * (fit$n - constant) / spare, rmse = sqrt(rss / spare),
       mss = total - rss, rss = rss)
}

likelihood_stats <- function(fit) {
  height <- function(fit) {
    index <- indices_of(fit$matrices, fit$theta, fit$offset)
    sum(fit$scaled_w * fit$trials * if (fit$model$command == "poisson") {
      fit$y * index - exp(index) - lgamma(fit$y + 1)
    } else {
      fit$likelihood$loglik(index)
    })
  }
  if (fit$model$command == "glm") return(list(deviance = -2 * height(fit), pearson = fit$pearson))
  stats <- list(ll = height(fit))
  if (!fit$model$constant) return(stats)
  null <- fit
  null$z <- matrix(1, nrow(fit$z), fit$likelihood$cuts == 0)
  null$matrices <- index_matrices(fit$likelihood, null$z)
  null$theta <- maximum_of(null, fit$w)
  stats$ll_0 <- height(null)
  stats$r2_p <- if (length(fit$tested)) 1 - stats$ll / stats$ll_0 else 0
  if (fit$sample$plan$rules$variance == "model" && length(fit$tested)) {
    stats$chi2 <- 2 * (stats$ll - stats$ll_0)
    stats$p <- pchisq(stats$chi2, length(fit$tested), lower.tail = FALSE)
  }
  stats
}

model_srs_variance <- function(fit, rules = list()) {
  apply(fit$influence %*% t(fit$back), 2, function(u) srs_variance(with_rules(fit$sample, rules), fit$members, u))
}

check_model <- function(fit, level, eform, deff, beta) {
  survey <- fit$sample$plan$rules$survey
  covariance <- mapped_covariance(fit, fit$back)
  if (!is.null(fit$independent)) fit$estimate[which(diag(covariance) == 0 & fit$estimate^2 < noise_of(fit, fit$back))] <- 0
  positive <- fit$terms %in% setdiff(fit$positive, fit$boundary)  # their intervals are on the log scale
  variance <- replace(diag(covariance), fit$terms %in% fit$boundary, NA)
  slope <- seq_along(fit$terms) <= length(fit$own) * fit$likelihood$equations
  rows <- tested_rows(replace(fit$estimate, positive, log(fit$estimate[positive])), variance / ifelse(positive, fit$estimate^2, 1),
                      fit$df, level, (eform & slope) | positive | fit$terms %in% fit$logged)
  for (end in c("ci_low", "ci_high")[any(positive)]) {  # a far end magnifies the last digits of its logarithm
    rows[[paste0("floor_", end)]] <- ifelse(positive, rows[[end]] * abs(log(rows[[end]] / abs(rows$estimate))), 0)
  }
  for (i in which(fit$terms %in% setdiff(fit$correlations, fit$boundary))) {
    r <- rows$estimate[i]
    rows[i, c("ci_low", "ci_high")] <- tanh(atanh(r) + c(-1, 1) * (rows$ci_high[i] - r) / (1 - r^2))
  }
  rows[fit$terms %in% c(fit$logged, fit$positive), c("t", "p")] <- NA
  rows <- cbind(term = fit$terms, rows, n = observations(fit$sample, which(fit$sample$rows)))
  if (!is.null(fit$base)) rows[[fit$model$outcome]] <- fit$equation
  if (deff) rows$deff <- diag(covariance) / model_srs_variance(fit)
  if (beta) {
    spread <- sqrt(diag(cov.wt(cbind(encode(fit$encoding$columns, fit$data)[, fit$basis$kept], fit$y), fit$w)$cov))
    rows$beta <- replace(fit$estimate * head(spread, -1) / tail(spread, 1), fit$terms == "_cons", NA)
  }
  stats <- modifyList(as.list(sample_stats(fit$sample)), list(df = fit$df))
  tested <- fit$tested
  if (length(tested)) {
    test <- function(V) wald_test(fit$theta[tested], diag(length(tested)), V[tested, tested, drop = FALSE], fit$df, survey)
    stats <- c(stats, if (test(fit$V)$df1 == length(tested)) test(fit$V) else test(fit$V * NA))
  }
  checked <- result(rows, modifyList(stats, fit$stats), notes = fit$sample$design$notes, by = fit$by)
  checked$wald <- list(estimate = setNames(fit$estimate, fit$names)[tested], covariance = covariance[tested, tested], df = fit$df)
  doubting(checked, fit$sample$unchecked)
}
