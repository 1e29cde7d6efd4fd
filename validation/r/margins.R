# Margins by the delta method. Every derivative is taken numerically, from the prediction function alone.

weighted_percentile <- function(x, w, p) {
  shares <- cumsum(w[order(x)]) / sum(w)
  mean(sort(x)[c(which(shares > p - 1e-10)[1], which(shares > p + 1e-10)[1])])
}

# A setting holds the data to predict on, and the `shares` of the factors that are summarised.
summarised <- function(fit, data, w, summaries) {
  setting <- list(data = data, shares = list())
  for (v in names(summaries)) local({
    x <- data[[v]]
    what <- summaries[[v]]
    levels <- fit$encoding$levels[[v]]
    base <- c(fit$encoding$bases[[v]], levels[1])[1]
    if (!is.null(levels)) setting$shares[[v]] <<- switch(what, mean = function(level) weighted.mean(x == level, w),
      base = function(level) level == base, asbalanced = function(level) 1 / length(levels))
    if (is.numeric(x) && (is.null(levels) || what == "mean")) setting$data[[v]] <<- switch(what, mean = weighted.mean(x, w),
      zero = 0, min = min(x), max = max(x), weighted_percentile(x, w, if (what == "median") 0.5 else as.numeric(substring(what, 2)) / 100))
  })
  setting
}

fixing <- function(setting, values) {
  for (v in names(values)) {
    setting$data[[v]] <- values[[v]]
    setting$shares[[v]] <- NULL
  }
  setting
}

# One setting's predictions, or their slopes in the variable `slope`, as a function of theta.
# The function also gives each row's gradient, if asked.
predictor <- function(fit, setting, prediction, kind, slope) {
  data <- setting$data
  x <- encode(fit$encoding$columns, data, setting$shares)
  likelihood <- fit$likelihood
  to_z <- function(x) {
    z <- fit$basis$apply(x)
    if (fit$model$absorbed && (prediction$linear || !likelihood$cuts)) z <- z - outer(x[, ncol(x)], fit$basis$back[ncol(z), ])
    z[, fit$own, drop = FALSE]
  }
  matrices <- index_matrices(likelihood, to_z(x))
  offset <- if (prediction$offset) model_offset(fit$model, data) else 0
  outcome <- if (!is.null(prediction$outcome)) match(prediction$outcome, fit$outcomes)
  predicted <- function(index) {
    if (prediction$fixed_only) return(plogis(index[, 1]))
    if (!prediction$linear) return(likelihood$mean(index, outcome) * model_trials(fit$model, data))
    if (is.null(fit$base)) index[, 1] else cbind(0, index)[, match(outcome, unique(c(fit$base, seq_along(fit$outcomes))))]
  }
  level <- function(index) if (is.null(prediction$transform)) predicted(index) else eval(prediction$transform[[1]], list(b1 = predicted(index)))
  f <- if (isTRUE(startsWith(kind, "ey"))) function(index) log(level(index)) else level
  power <- if (prediction$linear) 1 else fit$model$power
  partials <- function(f, index) {
    steps <- rep(2e-3, ncol(index))
    if (likelihood$cuts > 1 && isTRUE(startsWith(kind, "ey"))) steps[-1] <- min(2e-3, 5e-3 * diff(index[1, -1]))
    do.call(cbind, lapply(seq_len(ncol(index)), function(j) by_index(f, index, j, steps[j], power)))
  }
  if (is.null(slope)) return(list(x = x, moved = x, at = function(theta, gradient) {
    index <- indices_of(matrices, theta, offset)
    if (gradient) by_parameter(matrices, partials(f, index)) else f(index)
  }))
  moving <- vapply(fit$encoding$columns, function(column) sum(vapply(column, function(p) !p$factor && p$variable == slope, NA)), 0)
  lowered <- lapply(fit$encoding$columns, function(column) {
    column[setdiff(seq_along(column), Position(function(p) !p$factor && p$variable == slope, column))]
  })
  dx <- sweep(encode(lowered, data, setting$shares), 2, moving, "*")
  changes <- index_matrices(likelihood, to_z(dx) * if (endsWith(kind, "ex")) data[[slope]] else 1)
  changes[-seq_len(likelihood$equations)] <- list(matrix(0, nrow(x)))
  list(x = x, moved = dx, at = function(theta, gradient) {
    index <- indices_of(matrices, theta, offset)
    rates <- indices_of(changes, theta)
    rate <- function(index) rowSums(partials(f, index) * rates)
    if (gradient) by_parameter(matrices, partials(rate, index)) + by_parameter(changes, partials(f, index)) else rate(index)
  })
}

# A margin over the rows `own` of the fit: its estimate, gradient, and each row's value at any theta.
margin_of <- function(fit, own, setting, prediction, kind, effect) {
  w <- fit$w[own] / sum(fit$w[own])
  discrete <- !is.null(effect$level)
  settings <- if (discrete) lapply(effect[c("level", "base")], function(x) fixing(setting, setNames(list(x), effect$variable))) else list(setting)
  parts <- lapply(settings, predictor, fit = fit, prediction = prediction, kind = kind, slope = if (!discrete) effect$variable)
  net <- function(f) if (discrete) f(parts[[1]]) - f(parts[[2]]) else f(parts[[1]])
  values <- function(theta) net(function(part) part$at(theta, FALSE))
  needed <- list(net(function(part) part$moved))
  linear <- (prediction$linear || identical(fit$model$power, 1)) && !isTRUE(startsWith(kind, "ey")) && is.null(prediction$transform)
  if (!linear) needed <- c(needed, lapply(parts, `[[`, "x"))
  estimate <- sum(w * values(fit$theta))
  gradient <- colSums(w * net(function(part) part$at(fit$theta, TRUE)))
  known <- all(vapply(needed, function(x) fit$basis$estimable(t(colSums(w * x))), NA)) && is.finite(estimate)
  list(own = own, values = values, estimate = if (known) estimate else NA, gradient = if (known) gradient else 0 * fit$theta)
}

unconditional_covariance <- function(fit, margins) {
  u <- vapply(margins, function(m) {
    residuals <- (m$values(fit$theta) - m$estimate) / sum(fit$w[m$own])
    replace(numeric(length(fit$w)), m$own, residuals) + drop(fit$influence %*% m$gradient)
  }, fit$w)
  evaluate <- function(w) {
    theta <- fit$refit(w)
    vapply(margins, function(m) if (anyNA(theta)) NA_real_ else sum(w[m$own] * m$values(theta)) / sum(w[m$own]), 0)
  }
  design_covariance(fit$sample, fit$members, u, evaluate) * fit$factor
}

margin_effects <- function(fit, variables) {
  if (!length(variables)) return(list(NULL))
  unlist(lapply(variables, function(v) {
    levels <- fit$encoding$levels[[v$variable]]
    if (is.null(levels)) return(list(c(v, term = v$name)))
    base <- c(fit$encoding$bases[[v$variable]], levels[1])[1]
    lapply(setdiff(levels, base), function(level) c(v, term = paste0(level_name(level), ".", v$name), level = level, base = base))
  }), recursive = FALSE)
}

margin_cells <- function(fit, terms) {
  unlist(lapply(terms, function(term) {
    if (!length(term)) return(list(list(term = "_cons", values = list())))
    levels <- lapply(term, function(p) if (length(p$only)) p$only else fit$encoding$levels[[p$variable]])
    grid <- expand.grid(setNames(levels, vapply(term, `[[`, "", "variable")), stringsAsFactors = FALSE)
    name <- paste(vapply(term, `[[`, "", "name"), collapse = "#")
    lapply(seq_len(nrow(grid)), function(i) list(term = name, values = as.list(grid[i, , drop = FALSE])))
  }), recursive = FALSE)
}

check_margins <- function(joint, terms, kind, variables, scenarios, predictions, extra, over, subpop, unconditional, weighted,
                          level) {
  fit <- joint$fit
  if (!weighted) fit$w[] <- 1
  kind <- if (is.null(kind)) "" else kind
  extra <- extra[fit$data$row, , drop = FALSE]
  chosen <- rowSums(is.na(extra)) == 0
  if (!is.null(subpop)) chosen <- chosen & extra[[subpop]] != 0
  rows <- margins <- list()
  for (group in groups_of(extra, over, chosen)) for (scenario in scenarios) {
    own <- group$members
    setting <- fixing(summarised(fit, fit$data[own, , drop = FALSE], fit$w[own], scenario$summaries), scenario$fixed)
    setting$data[names(scenario$copies)] <- extra[own, unlist(scenario$copies), drop = FALSE]
    for (effect in margin_effects(fit, variables)) for (prediction in predictions) for (cell in margin_cells(fit, terms)) {
      shown <- modifyList(scenario$shown, c(cell$values, as.list(group$levels)))
      if (!is.null(prediction$outcome)) shown[[fit$model$outcome]] <- prediction$outcome
      rows <- c(rows, list(data.frame(c(list(term = if (is.null(effect)) cell$term else effect$term), shown, n = length(own)))))
      margins <- c(margins, list(margin_of(fit, own, fixing(setting, cell$values), prediction, kind, effect)))
    }
  }
  estimate <- vapply(margins, function(m) as.double(m$estimate), 0)
  known <- !is.na(estimate)
  covariance <- matrix(NA_real_, length(margins), length(margins))
  if (any(known)) covariance[known, known] <- if (unconditional) unconditional_covariance(fit, margins[known])
    else mapped_covariance(fit, do.call(rbind, lapply(margins[known], `[[`, "gradient")))
  derived(joint, stack_rows(rows), estimate, covariance, level, stats = list(n = sum(chosen)))
}
