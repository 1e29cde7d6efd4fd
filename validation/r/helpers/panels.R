# Random effects by GLS, with Stata's variance components. Where panels differ in size, plm has none like them.
random_effects <- function(model, data, id) {
  x <- model.matrix(model, data); y <- data[[all.vars(model)[1]]]; size <- ave(y, id, FUN = length); first <- !duplicated(id)
  x_mean <- apply(x, 2, ave, id); y_mean <- ave(y, id)
  varies <- colSums((x - x_mean)^2) > 1e-20 * colSums(x^2)
  within <- lm.fit((x - x_mean)[, varies, drop = FALSE], y - y_mean); between <- lm.fit(x_mean[first, , drop = FALSE], y_mean[first])
  e <- sum(within$residuals^2) / (within$df.residual - sum(first))
  u <- max(sum(between$residuals^2) / between$df.residual - e * mean(1 / size[first]), 0)
  theta <- 1 - sqrt(e / (size * u + e))
  fit <- lm(I(y - theta * y_mean) ~ 0 + I(x - theta * x_mean))
  names(fit$coefficients) <- colnames(x)
  fit
}
