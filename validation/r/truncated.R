# Counts above a limit. The likelihood is R's own densities over its own upper tails.

truncated_likelihood <- function(model, y) {
  dispersed <- model$command == "tnbreg"
  density <- function(k, index, ...) {
    if (dispersed) dnbinom(k, size = exp(-index[, 2]), mu = exp(index[, 1]), ...) else dpois(k, exp(index[, 1]), ...)
  }
  seen <- function(index) {
    if (dispersed) pnbinom(model$limit, size = exp(-index[, 2]), mu = exp(index[, 1]), lower.tail = FALSE)
    else ppois(model$limit, exp(index[, 1]), lower.tail = FALSE)
  }
  untruncated <- function(k, index) if (dispersed) dispersed_likelihood(model, k)$scores(index) else k - exp(index)
  scores <- function(index) {
    unseen <- lapply(0:model$limit, function(k) density(k, index) * untruncated(k, index))
    untruncated(y, index) + Reduce(`+`, unseen) / seen(index)
  }
  start <- function(z, w, offset) c(glm_likelihood(model, y)$start(z, w, offset), if (dispersed) 0)
  list(equations = 1, cuts = 0, dispersions = 1 * dispersed, start = start, scores = scores,
       loglik = function(index) density(y, index, log = TRUE) - log(seen(index)),
       mean = function(index, outcome) exp(index[, 1]))
}

fit_truncated <- function(select, model) {
  fit <- prepare_model(select, model)
  fit$likelihood <- truncated_likelihood(model, fit$y)
  fit$matrices <- index_matrices(fit$likelihood, fit$z)
  fit$theta <- maximum_of(fit, fit$w)
  if (anyNA(fit$theta)) stop("the model does not converge in R")
  fit$refit <- function(w) maximum_of(fit, w, fit$theta)
  fit <- with_variance(with_coefficients(fit, if (fit$likelihood$dispersions) "/lnalpha"))
  fit$stats <- if (fit$sample$plan$rules$survey) list() else likelihood_stats(fit)
  fit
}
