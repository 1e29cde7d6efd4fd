# A joint is a vector of estimates for later steps: `names`, `estimate`, `df`, `adjust`, and the covariance
# `back` V `back`'. It may have the `rows` that say what each estimate is, and `srs`, which gives their
# variances under simple random sampling for some changed rules.

joint_of_model <- function(fit) {
  rows <- data.frame(term = fit$terms)
  if (!is.null(fit$base)) rows[[fit$model$outcome]] <- fit$equation
  list(names = fit$names, estimate = fit$estimate, df = fit$df, adjust = fit$sample$plan$rules$survey, back = fit$back,
       V = fit$V, independent = fit$independent, rows = rows, fit = fit, unchecked = fit$sample$unchecked,
       srs = function(rules) model_srs_variance(fit, rules))
}

# Means, totals, ratios and the cells of tables. Each of `rows` is the total of its `tops` variable in its
# cell, over that of its `bottoms` variable in its levels of `bases`. NA stands for ones.
joint_of_totals <- function(sample, rows, names, tops, bottoms, bases, total, scale, classical) {
  members <- which(sample$rows)
  data <- sample$data[members, , drop = FALSE]
  w <- weights_of(sample$design)[members]
  each <- function(f) do.call(cbind, lapply(seq_len(nrow(rows)), f))
  within <- function(variables) each(function(i) {
    same <- lapply(variables, function(v) is.na(rows[[v]][i]) | level_name(data[[v]]) == level_name(rows[[v]][i]))
    Reduce(`&`, same, rep(TRUE, nrow(data)))
  })
  values <- function(variables) each(function(i) if (is.na(variables[i])) rep(1, nrow(data)) else data[[variables[i]]])
  in_base <- within(bases)
  y <- within(names(rows)[-1]) * values(tops) * scale
  x <- in_base * values(bottoms)
  evaluate <- function(w) if (total) colSums(w * y) else colSums(w * y) / colSums(w * x)
  estimate <- ifelse(colSums(in_base) > 0 & is.finite(evaluate(w)), evaluate(w), NA)
  u <- if (total) y else sweep(y - sweep(x, 2, estimate, "*"), 2, colSums(w * x), "/")
  known <- which(!is.na(estimate))
  size <- colSums(abs(w * y)) / if (total) 1 else abs(colSums(w * x))
  V <- matrix(NA_real_, nrow(rows), nrow(rows))
  if (sample$plan$rules$variance == "model" && !is.null(classical)) {
    V[known, known] <- 0
    for (same in split(known, codes(rows[known, bases, drop = FALSE], length(known)))) {
      own <- in_base[, same[1]]
      n <- observations(sample, members[own]) - (classical == "normal")
      V[same, same] <- sum(w[own])^2 * cov.wt(u[own, same, drop = FALSE], w[own], method = "ML")$cov / n
    }
  } else {
    V[known, known] <- design_covariance(sample, members, u[, known, drop = FALSE], function(w) evaluate(w)[known])
  }
  constant <- which(sqrt(pmax(diag(V), 0)) <= 1e-15 * abs(estimate))
  V[constant, known] <- V[known, constant] <- 0
  estimate[which(diag(V) == 0 & abs(estimate) <= 1e-9 * size)] <- 0
  for (i in known) {
    if (is.na(estimate_rows(sample, members[in_base[, i]], estimate[i], sqrt(V[i, i]), 95)$se)) V[i, ] <- V[, i] <- NA
  }
  srs <- function(rules) vapply(seq_len(nrow(rows)), function(i) {
    if (i %in% known) srs_variance(with_rules(sample, rules), members[in_base[, i]], u[in_base[, i], i]) else NA_real_
  }, 0)
  list(names = names, estimate = estimate, df = df_of(sample), adjust = sample$plan$rules$survey, V = V, rows = rows,
       n = colSums(in_base), size = colSums(w * in_base), srs = srs, unchecked = c(sample$unchecked, if (total) centring_fault(sample)))
}

# The slopes and the covariance in the terms that keep their product accurate and free of gaps.
working <- function(joint, slopes) {
  if (!is.null(joint$back)) return(list(slopes = slopes %*% joint$back, V = joint$V))
  used <- colSums(slopes != 0) > 0
  list(slopes = slopes[, used, drop = FALSE], V = joint$V[used, used, drop = FALSE])
}

covariance_of <- function(joint, slopes) {
  own <- working(joint, slopes)
  if (!is.null(joint$back)) return(mapped_covariance(joint, own$slopes))
  unknown <- rowSums(own$slopes[, is.na(diag(own$V)), drop = FALSE] != 0) > 0
  V <- replace(own$V, is.na(own$V), 0)
  covariance <- own$slopes %*% V %*% t(own$slopes)
  constant <- diag(covariance) <= 1e-14 * drop(own$slopes^2 %*% diag(V))
  covariance[constant, ] <- covariance[, constant] <- 0
  covariance[unknown, ] <- covariance[, unknown] <- NA
  covariance
}

# A difference of fixed estimates has no standard error to be measured against, so they give its least scale.
fixed_floor <- function(joint, variance) ifelse(variance == 0, 1e-4 * max(abs(joint$estimate), 0, na.rm = TRUE), 0)

# A table of estimates that were computed from a joint. It carries their own joint, for further steps.
derived <- function(joint, rows, estimate, covariance, level, logged = FALSE, stats = list()) {
  variance <- ifelse(is.na(estimate), NA, diag(covariance))
  values <- cbind(tested_rows(estimate, variance, joint$df, level, logged), floor_estimate = fixed_floor(joint, variance))
  checked <- result(cbind(rows, values), c(stats, df = joint$df))
  checked <- doubting(checked, joint$unchecked)
  attr(checked, "joint") <- list(names = rows$term, estimate = estimate, df = joint$df, adjust = joint$adjust,
                                 V = covariance, rows = rows, unchecked = joint$unchecked)
  checked
}

# The joint of an earlier step, in the order of `rows` and under the `names` that the script uses for them.
joint_of_step <- function(checked, rows, names) {
  joint <- attr(checked, "joint")
  key <- function(frame) do.call(paste, lapply(frame[names(rows)], level_name))
  order <- match(key(rows), key(joint$rows))
  if (anyNA(order)) fault("the rows of an earlier step differ")
  joint[c("names", "estimate", "V", "rows")] <- list(names, joint$estimate[order], joint$V[order, order, drop = FALSE], rows)
  joint
}

# An expression's value with its gradient: by deriv, or by differences if that lacks one of its functions.
with_gradient <- function(expression, at) {
  symbolic <- tryCatch(deriv(expression, names(at)), error = function(e) NULL)
  if (!is.null(symbolic) && !any(all.names(expression) == "dnorm")) return(eval(symbolic, at))
  slope <- function(name) {
    moved <- function(h) eval(expression, replace(at, name, at[[name]] + h))
    derivative(moved, 1e-4 * max(abs(at[[name]]), 1e-4))
  }
  structure(1 * eval(expression, at), gradient = vapply(names(at), slope, 0))
}

# Expressions in b1, b2, ..., which stand for the estimates `used`: their values, and derivatives by deriv.
evaluated <- function(joint, expressions, used) {
  position <- match(used, joint$names)
  if (anyNA(position)) stop("R's fit has no estimate ", used[is.na(position)][1])
  symbols <- sprintf("b%d", seq_along(used))
  slopes <- matrix(0, length(expressions), length(joint$names))
  values <- vapply(seq_along(expressions), function(i) {
    own <- symbols %in% all.vars(expressions[[i]])
    if (!any(own)) return(eval(expressions[[i]]))
    value <- with_gradient(expressions[[i]], as.list(setNames(joint$estimate[position], symbols))[own])
    gradient <- attr(value, "gradient")
    slopes[i, position[own]] <<- ifelse(is.finite(gradient), gradient, 0)
    if (all(is.finite(c(value, gradient)))) c(value) else NA_real_
  }, 0)
  list(values = values, slopes = slopes)
}

check_combinations <- function(joint, terms, expressions, used, level, logged) {
  found <- evaluated(joint, expressions, used)
  derived(joint, data.frame(term = terms), found$values, covariance_of(joint, found$slopes), level, logged)
}

# The Wald test of `constraints(joint)`, for one joint or for those of several imputations.
joint_test <- function(joints, constraints, adjust, stata) {
  each <- lapply(joints, constraints)
  df <- min(vapply(joints, `[[`, 0, "df"))
  adjust <- adjust && joints[[1]]$adjust
  if (length(joints) == 1) {
    own <- working(joints[[1]], each[[1]]$slopes)
    return(wald_test(each[[1]]$values, own$slopes, own$V, df, adjust))
  }
  covariances <- Map(function(joint, own) covariance_of(joint, own$slopes), joints, each)
  pooled_wald(lapply(each, `[[`, "values"), covariances, df, adjust && !stata)
}

check_test <- function(joints, expressions, used, adjust, stata) {
  test <- joint_test(joints, function(joint) evaluated(joint, expressions, used), adjust, stata)
  doubting(result(stats = test), joints[[1]]$unchecked)
}

check_effects <- function(joint, what, rules = list()) {
  variance <- diag(covariance_of(joint, diag(length(joint$names))))
  rows <- cbind(joint$rows, estimate = joint$estimate)
  if (what %in% c("deff", "cv")) rows$se <- sqrt(variance)
  if (what == "size") rows[c("n", "size")] <- joint[c("n", "size")]
  rows$floor_estimate <- fixed_floor(joint, variance)
  against <- function(...) design_effect(variance, joint$srs(c(rules, list(...))), joint$estimate)
  if (what == "deff") rows[c("deff", "deft")] <- list(against(), sqrt(against(srs_replacement = TRUE)))
  if (what == "cv") rows$cv_percent <- ifelse(rows$estimate != 0, 100 * rows$se / abs(rows$estimate), NA)
  if (what == "sd") rows$sd <- sqrt(joint$n * joint$srs(list(deff_reference = "group", srs_replacement = TRUE)))
  doubting(result(rows, list(df = joint$df)), joint$unchecked)
}

# Odds ratios and risks of a 2 x 2 table, as functions of its four totals.
check_risks <- function(sample, row, column, measures, level) {
  levels <- lapply(sample$data[sample$rows, c(row, column)], sorted_levels)
  cell <- function(i, j) 1 * (sample$data[[row]] == levels[[1]][i] & sample$data[[column]] == levels[[2]][j])
  sample$design$variables[c("a", "b", "c", "d")] <- list(cell(1, 1), cell(1, 2), cell(2, 1), cell(2, 2))
  formulas <- expression(log(a * d / (b * c)), log(a / (a + b) / (c / (c + d))), log(b / (a + b) / (d / (c + d))),
                         a / (a + b) - c / (c + d), b / (a + b) - d / (c + d))
  kinds <- c("oddsratio", "relrisk", "relrisk", "riskdiff", "riskdiff")
  titles <- c(oddsratio = "Odds ratio", relrisk = "Relative risk", riskdiff = "Risk difference")
  one <- function(group, k) {
    members <- group$members
    cells <- as.matrix(sample$design$variables[members, c("a", "b", "c", "d")])
    totals <- function(w) as.list(colSums(w * cells))
    evaluate <- function(w) if (is.finite(value <- eval(formulas[[k]], totals(w)))) value else NA
    w <- weights_of(sample$design)[members]
    estimate <- evaluate(w)
    variance <- NA
    if (!is.na(estimate)) {
      slopes <- attr(eval(deriv(formulas[[k]], colnames(cells)), totals(w)), "gradient")
      variance <- design_covariance(sample, members, cells %*% t(slopes), evaluate)
    }
    own <- estimate_rows(sample, members, estimate, sqrt(c(variance)), level)
    rows <- cbind(term = titles[[kinds[k]]], tested_rows(estimate, own$se^2, own$df, level, k <= 3), n = own$n)
    rows[[column]] <- levels[[2]][c(NA, 1, 2, 1, 2)[k]]
    cbind(rows, group$levels)
  }
  rows <- lapply(sample$groups, function(group) lapply(which(kinds %in% measures), one, group = group))
  sample_result(sample, stack_rows(unlist(rows, recursive = FALSE)))
}
