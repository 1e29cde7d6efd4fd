# A model's mean prediction, with a factor set to each of some levels, or its mean slope in a variable.
# The predictors count as fixed, so svypredmeans() gives other standard errors.
predictive <- function(fit, design, variable = NULL, levels = NA, slope = NULL) {
  w <- c(as.matrix(weights(design, "sampling"))); data <- design$variables[w != 0, ]; w <- w[w != 0] / sum(w)
  frame <- function(data) model.frame(delete.response(terms(fit)), data, xlev = fit$xlevels)
  x <- function(data) model.matrix(delete.response(terms(fit)), frame(data))
  moved <- function(by) x(replace(data, slope, data[slope] + by))
  each <- lapply(levels, function(level) {
    data[variable] <- level; X <- x(data); eta <- rowSums(cbind(X %*% coef(fit), model.offset(frame(data))))
    if (is.null(slope)) return(c(sum(w * fit$family$linkinv(eta)), colSums(w * fit$family$mu.eta(eta) * X)))
    D <- (moved(1e-4 * sd(data[[slope]])) - moved(-1e-4 * sd(data[[slope]]))) / (2e-4 * sd(data[[slope]]))
    bend <- (fit$family$mu.eta(eta + 1e-5) - fit$family$mu.eta(eta - 1e-5)) / 2e-5
    c(sum(w * fit$family$mu.eta(eta) * D %*% coef(fit)), colSums(w * (fit$family$mu.eta(eta) * D + c(bend * D %*% coef(fit)) * X)))
  })
  m <- do.call(rbind, each); G <- m[, -1, drop = FALSE]
  structure(m[, 1], var = G %*% vcov(fit) %*% t(G), statistic = "margin", class = "svystat")
}
