# Multilevel logits by adaptive quadrature. lme4 has that only for one unweighted effect; there its fit must lie
# within a twentieth of a standard error of this one.

hermite_rule <- function(n) {
  spectrum <- eigen(outer(1:n, 1:n, function(i, j) (abs(i - j) == 1) * sqrt(pmin(i, j))), symmetric = TRUE)
  x <- spectrum$values
  before <- 0 * x
  last <- 1 + 0 * x
  for (k in seq_len(n - 1)) {  # the eigenvectors lose the far nodes' tiny weights; the recurrence does not
    following <- (x * last - sqrt(k - 1) * before) / sqrt(k)
    before <- last
    last <- following
  }
  list(x = x, log_weight = -log(n * last^2))
}

# The joint mode of all effects, and the root of the curvature there.
adapted_nodes <- function(fit, psi) {
  system <- effects_system(fit, psi[-fit$own])
  fixed <- drop(fit$z %*% psi[fit$own]) + fit$offset
  random <- 0 * fixed
  for (iteration in 1:200) {
    curvature <- pmax(dlogis(fixed + random), 1e-10)
    root <- system_root(system, system$rows * curvature)
    mode <- drop(system_solve(system, root, system$rows * curvature, random + (fit$y - plogis(fixed + random)) / curvature))
    change <- drop(as.matrix(system$Z %*% mode)) - random
    random <- random + pmin(pmax(change, -1), 1)
    if (max(abs(change)) < 1e-10) break
  }
  effects <- vapply(fit$tiers, function(tier) ncol(tier$z), 0)
  rule <- hermite_rule(fit$model$points)
  grid <- as.matrix(expand.grid(rep(list(seq_along(rule$x)), sum(effects))))
  columns <- split(seq_len(sum(effects)), rep(seq_along(effects), effects))
  x <- do.call(rbind, lapply(rev(seq_along(effects)), function(k) {
    matrix(rule$x[t(grid[, columns[[k]], drop = FALSE])], effects[k])[rep(seq_len(effects[k]), length(fit$tiers[[k]]$weight)), , drop = FALSE]
  }))
  list(v = mode + as.matrix(Matrix::solve(root, sqrt(system$weight) * x)), tier = system$tier, grid = grid, columns = columns,
       log_weight = rule$log_weight + rule$x^2 / 2, log_spread = log(sqrt(system$weight) / Matrix::diag(root)))
}

# Each top-level group's log likelihood, and then its scores, on given nodes. `chosen` are the grid's rows that
# share the nodes of the levels above.
integrated <- function(fit, psi, nodes, number = 1, chosen = seq_len(nrow(nodes$grid))) {
  effects <- function(k, node) matrix(nodes$v[nodes$tier == k, node], ncol = ncol(fit$tiers[[k]]$z), byrow = TRUE)
  tier <- fit$tiers[[number]]
  own <- nodes$grid[chosen, nodes$columns[[number]], drop = FALSE]
  spread <- colSums(matrix(nodes$log_spread[nodes$tier == number], ncol(tier$z)))
  each <- lapply(split(seq_along(chosen), codes(as.data.frame(own), length(chosen))), function(same) {
    node <- chosen[same[1]]
    if (number < length(fit$tiers)) {
      below <- fit$tiers[[number + 1]]
      sums <- rowsum(below$weight * integrated(fit, psi, nodes, number + 1, chosen[same]), below$parent)
    } else {
      x <- cbind(fit$z, do.call(cbind, lapply(seq_along(fit$tiers), function(k) {
        v <- effects(k, node)[fit$tiers[[k]]$group, , drop = FALSE]
        vapply(fit$tiers[[k]]$matrices, function(m) rowSums((fit$tiers[[k]]$z %*% m) * v), fit$y)
      })))
      eta <- drop(x %*% psi) + fit$offset
      sums <- rowsum(fit$row_weight * cbind(plogis((2 * fit$y - 1) * eta, log.p = TRUE), x * (fit$y - plogis(eta))), tier$group)
    }
    sums[, 1] <- sums[, 1] + sum(nodes$log_weight[own[same[1], ]]) + spread - rowSums(effects(number, node)^2) / 2
    sums
  })
  top <- do.call(pmax, lapply(each, function(sums) sums[, 1]))
  total <- Reduce(`+`, lapply(each, function(sums) exp(sums[, 1] - top) * cbind(1, sums[, -1])))
  cbind(top + log(total[, 1]), total[, -1] / total[, 1])
}

fit_melogit <- function(select, model) {
  fit <- with_levels(prepare_model(select, model))
  weight <- fit$tiers[[1]]$weight
  rows <- effects_system(fit, fit$lambda)$rows * weight[fit$tiers[[1]]$group]
  plain <- glm.fit(fit$z, fit$y, rows / mean(rows), offset = fit$offset, family = quasibinomial(), control = list(epsilon = 1e-13))
  information <- function(psi, nodes, weight) {
    -jacobian_of(function(x) colSums(weight * integrated(fit, x, nodes)[, -1]), psi, rep(1e-4, length(psi)))
  }
  solved <- function(weight, psi) {
    size <- Inf
    for (iteration in 1:200) {
      nodes <- adapted_nodes(fit, psi)
      if (size > 0.01 || iteration %% 8 == 0) inverse <- flat_inverse(information(psi, nodes, weight))
      step <- drop(inverse %*% colSums(weight * integrated(fit, psi, nodes)[, -1]))
      size <- max(abs(step))
      psi <- psi + step / max(2 * size, 1)
      if (size < 1e-9) return(ifelse(seq_along(psi) > ncol(fit$z) & abs(psi) < 1e-5, 0, psi))
    }
    stop("the model does not converge in R")
  }
  to_theta <- function(psi) c(psi[fit$own], reported_variances(fit, psi[-fit$own], 1))
  psi <- solved(weight, unname(c(plain$coefficients, fit$lambda)))
  nodes <- adapted_nodes(fit, psi)
  found <- weight * integrated(fit, psi, nodes)
  single <- sum(rows * dbinom(fit$y, 1, plain$fitted.values, log = TRUE))
  refit <- function(times) to_theta(solved(weight * times, psi + 0.05 * (psi == 0)))
  finished <- finish_multilevel(fit, psi, to_theta, information(psi, nodes, weight), found[, -1], refit, sum(found[, 1]), single, list())
  if (length(fit$lambda) == 1 && !is.null(frame <- lme4_frame(fit))) {
    theirs <- suppressMessages(lme4::glmer(lme4_formula(fit), frame, binomial, nAGQ = min(model$points, 100),
                                           start = list(theta = abs(tail(psi, 1)), fixef = psi[fit$own])))
    if (any(abs(lme4::fixef(theirs) - psi[fit$own]) > 0.05 * sqrt(diag(finished$V)[fit$own]))) stop("lme4 finds another maximum")
  }
  rule <- hermite_rule(120)
  finished$likelihood$mean <- function(index, outcome) {  # over random intercepts, whose variances follow the index
    drop(plogis(index[, 1] + outer(sqrt(pmax(rowSums(index[, -1, drop = FALSE]), 0)), rule$x)) %*% exp(rule$log_weight))
  }
  finished
}
