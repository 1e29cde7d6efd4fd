# Indices of inequality as functions of weighted totals. Their influence values are derivatives in the weights,
# by R's deriv, so that they owe nothing to the engine's formulas.

# An index that is an expression in the totals of the columns of x: its value under any weights, and its influence.
of_totals <- function(expression, x, w) {
  at <- function(w) as.list(colSums(w[w != 0] * x[w != 0, , drop = FALSE]))
  value <- function(w, ...) if (isTRUE(at(w)$Y > 0) && all(is.finite(unlist(at(w)))) && is.finite(found <- eval(expression, at(w)))) found else NA
  list(value = value, u = if (is.na(value(w))) NA else drop(x %*% t(attr(eval(deriv(expression, colnames(x)), at(w)), "gradient"))))
}

# The sum that an entropy rests on: of y^a, or of its limits.
entropy_term <- function(y, a) {
  if (any(y < 0) && a != 2) return(NA * y)
  if (a == 0) log(y) else if (a == 1) ifelse(y == 0, 0, y * log(y)) else y^a
}

entropy_of <- function(a) {
  if (a == 0) return(quote(log(Y / N) - U / N))
  if (a == 1) quote(U / Y - log(Y / N)) else bquote((U / N / (Y / N)^.(a) - 1) / .(a^2 - a))
}

# The entropy of the classes' means, in their totals N1, Y1, N2, Y2 and so on.
between_classes <- function(y, w, class, a) {
  ones <- outer(class, unique(class), "==")
  x <- cbind(N = 1, Y = y, `colnames<-`(ones, paste0("N", seq_len(ncol(ones)))), `colnames<-`(ones * y, paste0("Y", seq_len(ncol(ones)))))
  part <- function(k) {
    n <- as.name(paste0("N", k))
    m <- bquote((.(as.name(paste0("Y", k))) / .(n)))
    if (a == 0) bquote(.(n) * log(.(m))) else if (a == 1) bquote(.(n) * .(m) * log(.(m))) else bquote(.(n) * .(m)^.(a))
  }
  sum_of_parts <- Reduce(function(left, right) call("+", left, right), lapply(seq_len(ncol(ones)), part))
  index <- of_totals(do.call(substitute, list(entropy_of(a), list(U = call("(", sum_of_parts)))), x, w)
  # A replicate may lose a class, which then adds nothing.
  index$value <- function(w, ...) {
    means <- ave(w * y, class, FUN = sum) / ave(w, class, FUN = sum)
    of_totals(entropy_of(a), cbind(N = 1, Y = y, U = entropy_term(replace(means, w == 0, 1), a)), w)$value(w)
  }
  index
}

# The weight, or other amount, below each row's rank, with half of that at it.
below_midrank <- function(rank, amount) {
  at <- match(rank, sort(unique(rank)))
  sums <- as.vector(rowsum(amount, at))
  (cumsum(sums) - sums / 2)[at]
}

concentration_index <- function(h, rank, w) {
  value <- function(w, ...) if (sum(w * h) > 0) 2 * sum(w * h * below_midrank(rank, w)) / (sum(w) * sum(w * h)) - 1 else NA
  slope <- h * below_midrank(rank, w) + sum(w * h) - below_midrank(rank, w * h)
  list(value = value, u = 2 * slope / (sum(w) * sum(w * h)) - (value(w) + 1) * (1 / sum(w) + h / sum(w * h)))
}

# The share of h that the lowest p by rank hold, by joining the points of the curve.
curve_at <- function(h, rank, w, p) {
  keep <- w != 0
  sums <- rowsum(cbind(w, w * h)[keep, , drop = FALSE], rank[keep])
  if (!isTRUE(sum(w * h) > 0)) NA else approx(c(0, cummax(cumsum(sums[, 1]))) / sum(w), c(0, cumsum(sums[, 2])) / sum(w * h), p, ties = "ordered", rule = 2)$y
}

curve_ordinate <- function(h, rank, w, p, own_rank) {
  q <- quantile_rule("lower")(rank, w, p)
  tied <- rank == q
  inside <- (rank < q) + tied * (p * sum(w) - sum(w[rank < q])) / sum(w[tied])
  ends <- pmin(pmax(p + c(-0.05, 0.05), 0), 1)
  at <- if (own_rank || sum(w[tied]) >= 0.02 * sum(w)) weighted.mean(h[tied], w[tied]) else {
    diff(curve_at(h, rank, w, ends)) / diff(ends) * weighted.mean(h, w)
  }
  list(value = function(w, ...) curve_at(h, rank, w, p), u = ((h - at) * inside + p * at - curve_at(h, rank, w, p) * h) / sum(w * h))
}

inequality_pieces <- function(sample, income, terms, kinds, parameters, classes, rank) {
  one <- function(group, term, kind, a) {
    members <- group$members
    data <- sample$data[members, , drop = FALSE]
    y <- data[[income]]
    w <- weights_of(sample$design)[members]
    if (!length(members)) return(piece(term, group$levels, members, members, NA, NA, NULL))
    entropy <- function(a, expression = entropy_of(a)) of_totals(expression, cbind(N = 1, Y = y, U = entropy_term(y, a)), w)
    between <- function() between_classes(y, w, codes(data[classes], length(y)), a)
    index <- switch(
      kind,
      gini = concentration_index(y, y, w),
      concentration = concentration_index(y, data[[rank]], w),
      lorenz = curve_ordinate(y, y, w, a, TRUE),
      curve = curve_ordinate(y, data[[rank]], w, a, FALSE),
      ge = entropy(a),
      atkinson = entropy(1 - a, if (a == 1) quote(1 - exp(U / N) / (Y / N)) else bquote(1 - (U / N)^.(1 / (1 - a)) / (Y / N))),
      between = between(),
      within = local({
        parts <- list(entropy(a), between())
        list(value = function(w, ...) parts[[1]]$value(w) - parts[[2]]$value(w), u = parts[[1]]$u - parts[[2]]$u)
      })
    )
    estimate <- index$value(w)
    if (kind == "gini" && !is.na(estimate)) {
      estimate <- if (all(y == y[1])) 0 else if (all(w > 0)) laeken::gini(y, w)$value / 100 else estimate
      if (all(y == y[1])) index$u <- NA
    }
    piece(term, group$levels, members, members, estimate, index$u, index$value)
  }
  unlist(lapply(sample$groups, function(group) unname(Map(one, list(group), terms, kinds, parameters))), recursive = FALSE)
}
