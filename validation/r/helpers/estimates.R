# PSUs minus strata, over the strata that each group touches.
df_of <- function(design, by = ~1, used = weights(design) != 0) unname(sapply(
  split(which(used), c(design$variables[used, all.vars(by), drop = FALSE], 1), drop = TRUE),
  function(i) sum(design$fpc$sampsize[i, 1][!duplicated(design$strata[i, 1])] - 1)))

# Estimates as a table, with t intervals; those of proportions are on the logit scale.
tidy <- function(fit, rows, df, level = 0.95, logit = FALSE, scale = 1) {
  if (inherits(fit, "svyby")) rows <- merge(as.data.frame(fit)[attr(fit, "svyby")$margins], rows, by = NULL)
  b <- c(coef(fit)); se <- c(as.matrix(SE(fit))); margin <- outer(qt((1 + level) / 2, df) * se, c(-1, 1))
  ci <- scale * if (logit) plogis(qlogis(b) + margin / (b * (1 - b))) else b + margin
  data.frame(rows, estimate = scale * b, se = scale * se, ci_low = ci[, 1], ci_high = ci[, 2], df, row.names = NULL) }

# Tests that estimates equal a value. With eform they are then exponentiated, and se by the delta method.
tested <- function(rows, null = 0, eform = FALSE) {
  rows <- transform(rows, t = (estimate - null) / se, p = 2 * pt(-abs(estimate - null) / se, df))
  if (eform) transform(rows, estimate = exp(estimate), se = exp(estimate) * se, ci_low = exp(ci_low), ci_high = exp(ci_high)) else rows
}

# The Wald statistic of k constraints as F, which a design with df degrees of freedom adjusts.
wald_f <- function(chi2, k, df, adjust = TRUE) {
  df2 <- if (adjust) df - k + 1 else df
  f <- c(chi2) / k * if (adjust) df2 / df else 1
  data.frame(F = f, df1 = k, df2 = df2, p = pf(f, k, df2, lower.tail = FALSE))
}

# The tables that f makes of each group of a design, one under another.
each_group <- function(design, by, f) {
  used <- which(c(as.matrix(weights(design, "sampling"))) != 0)
  groups <- split(used, design$variables[used, all.vars(by), drop = FALSE], drop = TRUE)
  do.call(rbind, unname(lapply(groups, function(i) data.frame(
    design$variables[i[1], all.vars(by), drop = FALSE], f(design[seq_len(nrow(design)) %in% i, ]), row.names = NULL))))
}

# A rule for svyquantile: the first value at which the weights' share reaches p, and at a tie the mean of two.
# survey's own "hf2" depends on the scale of the weights there.
first_reaching <- function(at_tie = mean) function(x, w, p) {
  values <- sort(unique(x[w != 0])); share <- cumsum(rowsum(w[w != 0], x[w != 0])) / sum(w)
  if (is.na(p) || p < 0 || p > 1) NaN else at_tie(values[c(which(share >= p - 1e-11)[1], c(which(share > p + 1e-11), length(values))[1])])
}

# Rubin's rules for the same table from each imputation.
pooled <- function(each, level = 0.95) {
  fit <- mitools::MIcombine(lapply(each, `[[`, "estimate"), lapply(each, function(t) diag(t$se^2, nrow(t))),
                            df.complete = min(each[[1]]$df))
  tidy(fit, each[[1]][seq_len(match("estimate", names(each[[1]])) - 1)], fit$df, level)
}

# The count, mean, standard deviation and range of each column.
summarised <- function(d) do.call(rbind, unname(Map(function(term, x) data.frame(
  term, n = length(x), estimate = finite(mean(x)), sd = sd(x), variance = var(x), min = finite(min(x, Inf)), max = finite(max(x, -Inf)),
  sum = sum(x)), names(d), lapply(d, function(x) as.double(x[!is.na(x)])))))

# laeken's indicators of poverty and inequality; its gap is always that at 60%.
poverty_of <- function(y, w, percent = 60) data.frame(
  term = c("threshold", "rate", "gap", "s80s20", "gini"),
  estimate = c(laeken::arpt(y, w, p = percent / 100), laeken::arpr(y, w, p = percent / 100)$value,
               if (percent == 60) laeken::rmpg(y, w)$value else NA, laeken::qsr(y, w)$value, laeken::gini(y, w)$value))

# deff() fails on svyby's result where deff is "replace".
design_effects <- function(fit) c(as.matrix(if (inherits(fit, "svyby")) as.data.frame(fit)[grep("^DEff", names(fit))] else deff(fit)))

# A cluster's id; where it is blank, another id, and failing that the row.
id_or <- function(id, instead = NA * seq_along(id)) {
  ifelse(!id %in% c(NA, ""), paste(id), ifelse(instead %in% c(NA, ""), paste("row", seq_along(id)), paste("own", instead)))
}
