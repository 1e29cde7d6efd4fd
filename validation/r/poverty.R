# Estimates come from laeken, with the quantile rule of quantiles.R. Neither laeken nor survey linearises
# these indicators, so the influence values are written out here, and svytotal gives their variance.

poverty_threshold <- function(y, w, percent, line, qrule) {
  if (!isTRUE(sum(w) > 0)) NA else if (is.null(line)) percent * qrule(y, w, 0.5) / 100 else line
}

poverty_indicator <- function(name, y, w, threshold, qrule) {
  y <- y[w != 0]
  w <- w[w != 0]
  if (!isTRUE(sum(w) > 0) || (is.na(threshold) && !name %in% c("gini", "s80s20"))) return(NA)
  poor <- y < threshold
  if (startsWith(name, "fgt")) return(fgt_index(as.numeric(substring(name, 4)), y, w, threshold))
  if (name == "rate") return(100 * weighted.mean(poor, w))
  if (name == "gap") return(if (threshold > 0) 100 * (1 - qrule(y[poor], w[poor], 0.5) / threshold) else NA)
  if (name == "gini") return(if (sum(w * y) <= 0) NA else if (all(y == y[1])) 0 else laeken::gini(y, w)$value)
  top <- y > qrule(y, w, 0.8)
  bottom <- y <= qrule(y, w, 0.2)
  if (any(top) && sum((w * y)[bottom]) > 0) sum((w * y)[top]) / sum((w * y)[bottom]) else NA
}

# laeken's own functions, where its definition is the one asked for: it never averages at an exact tie.
laeken_indicator <- function(name, y, w, threshold, standard, qrule) {
  same <- function(y, w, p) length(y) && isTRUE(laeken::weightedQuantile(y, w, p) == qrule(y, w, p))
  if (any(w <= 0)) return(NULL)
  if (name == "threshold" && standard && same(y, w, 0.5)) return(laeken::arpt(y, w))
  if (name == "rate") return(laeken::arpr(y, w, threshold = threshold)$value)
  if (name == "s80s20" && same(y, w, 0.2) && same(y, w, 0.8)) return(laeken::qsr(y, w)$value)
  if (name == "gap" && threshold == laeken::arpt(y, w) && same(y[y < threshold], w[y < threshold], 0.5)) {
    laeken::rmpg(y, w)$value
  }
}

# The density of y at a point; with `among`, the part of it that those rows have among the `known`.
kernel_density <- function(y, w, at, among = TRUE, known = TRUE) {
  quartile <- function(p) quantile_rule("average")(y, w, p)
  sd <- sqrt(weighted.mean((y - weighted.mean(y, w))^2, w))
  spread <- (quartile(0.75) - quartile(0.25)) / 1.34
  h <- 0.9 * (if (spread > 0) min(sd, spread) else sd) * (sum(w)^2 / sum(w^2))^-0.2
  if (all(y == y[1])) NA else weighted.mean(dnorm(at, y, h) * among, w * known)
}

centred_influence <- function(x, w) (x - weighted.mean(x, w)) / sum(w)

fgt_index <- function(power, y, w, threshold) if (threshold > 0) 100 * weighted.mean(pmax(1 - y / threshold, 0)^power, w) else NA

# The influence on the domain `own` of the threshold's group, whose threshold has the influence `of_line`.
poverty_influence <- function(name, y, w, own, threshold, of_line, fixed, estimate, qrule) {
  within <- function(u) replace(numeric(length(own)), own, u)
  y <- y[own]
  w <- w[own]
  if (name == "s80s20") {
    q <- c(qrule(y, w, 0.2), qrule(y, w, 0.8))
    lower <- function(q) centred_influence((y - q) * (y <= q), w) * sum(w)
    upper <- y - weighted.mean(y, w) - lower(q[2])
    return(within((upper - estimate * lower(q[1])) / sum((w * y)[y <= q[1]])))
  }
  if (name == "gini") {
    # The Gini is the mean absolute difference over twice the mean.
    if (all(y == y[1])) return(NA)
    i <- order(y)
    distance <- numeric(length(y))
    distance[i] <- y[i] * (2 * cumsum(w[i]) - sum(w)) - 2 * cumsum((w * y)[i]) + sum(w * y)
    return(within(100 * distance / (sum(w) * sum(w * y)) - estimate * (1 / sum(w) + y / sum(w * y))))
  }
  if (startsWith(name, "fgt")) {
    power <- as.numeric(substring(name, 4))
    slope <- weighted.mean((y < threshold) * power * (1 - y / threshold)^(power - 1) * y / threshold^2, w)
    return(100 * (within(centred_influence(pmax(1 - y / threshold, 0)^power, w)) + slope * of_line))
  }
  rate <- within(centred_influence(y < threshold, w)) + if (fixed) 0 else kernel_density(y, w, threshold) * of_line
  if (name == "rate") return(100 * rate)
  middle <- qrule(y[y < threshold], w[y < threshold], 0.5)
  of_middle <- (rate / 2 - within(centred_influence(y <= middle, w))) / kernel_density(y, w, middle)
  100 * (middle * of_line / threshold^2 - of_middle / threshold)
}

# `domains` holds the variables of over() as they are, since rows that lack them still set the threshold.
# So it does the components of AROPE. `anchor` is the period's variable and its value, and `terms` names the
# indicators of each percentage.
poverty_pieces <- function(sample, income, domains, over, terms, percents, line, rule, reference = income,
                           anchor = NULL, prices = NULL, arope = NULL, overall = NULL) {
  qrule <- quantile_rule(rule)
  weights <- weights_of(sample$design)
  domains <- domains[sample$data$row, , drop = FALSE]
  one_group <- function(group, percent, terms) {
    members <- group$members
    data <- sample$data[members, , drop = FALSE]
    w <- weights[members]
    sets <- if (is.null(anchor)) rep(TRUE, length(w)) else level_name(data[[anchor[1]]]) == anchor[2]
    y <- data[[income]]
    if (!is.null(prices) && any(sets)) y <- y * (data[[prices]][sets][1] / data[[prices]])
    x <- data[[reference]][sets]
    threshold_of <- function(w) poverty_threshold(x, w[sets], percent, line, qrule)
    threshold <- threshold_of(w)
    of_line <- numeric(length(y))
    if (is.null(line) && length(x)) {
      median <- qrule(x, w[sets], 0.5)
      of_line[sets] <- -percent / 100 * centred_influence(x <= median, w[sets]) / kernel_density(x, w[sets], median)
    }
    other <- if (length(arope)) apply(domains[members, arope, drop = FALSE] == 1, 1, max)
    one <- function(name, levels, own) {
      domain <- own
      if (name == "arope") own <- own & !is.na(other)
      value <- function(w, ...) switch(
        name,
        threshold = threshold_of(w),
        arope = if (is.na(threshold_of(w))) NA else 100 * weighted.mean((y < threshold_of(w) | other)[own], w[own]),
        poverty_indicator(name, y[own], w[own], threshold_of(w), qrule)
      )
      estimate <- value(w)
      u <- NA
      if (!is.na(estimate)) {
        standard <- is.null(line) && percent == 60
        values <- if (name == "threshold") x else y[own]
        estimate <- c(laeken_indicator(name, values, w[own], threshold, standard, qrule), estimate)[[1]]
        u <- switch(name, threshold = of_line, arope = {
          clear <- other[domain] %in% 0
          slope <- if (is.null(line) && any(clear)) kernel_density(y[domain], w[domain], threshold, clear, own[domain]) else 0
          100 * (replace(numeric(length(y)), own, centred_influence((y < threshold | other)[own], w[own])) + slope * of_line)
        }, poverty_influence(name, y, w, own, threshold, of_line, !is.null(line), estimate, qrule))
      }
      piece(terms[[name]], cbind(group$levels, levels), members, members[own], estimate, u, value,
            if (name %in% c("rate", "arope")) 100)
    }
    nothing <- data.frame(row.names = 1)
    shown <- seq_len(nrow(domains)) %in% group$shown & rowSums(is.na(domains[over])) == 0
    parts <- if (length(over)) groups_of(domains, over, shown) else list(list(levels = nothing, members = members))
    rows <- lapply(parts, function(part) lapply(setdiff(names(terms), "threshold"), one, part$levels, members %in% part$members))
    c(if ("threshold" %in% names(terms)) list(one("threshold", nothing, sets)), unlist(rows, recursive = FALSE))
  }
  pieces <- unlist(Map(function(percent, terms) {
    unlist(lapply(sample$groups, one_group, percent, terms), recursive = FALSE)
  }, percents, terms), recursive = FALSE)
  if (is.null(overall)) return(pieces)
  c(pieces, overall_pieces(sample, Filter(function(p) !startsWith(p$term, "threshold"), pieces), overall))
}

# Each indicator's mean over the groups of `by`, weighted by their populations.
overall_pieces <- function(sample, pieces, by) {
  pieces <- Filter(function(p) length(p$own), pieces)
  members <- which(sample$rows)
  weights <- weights_of(sample$design)
  unname(lapply(split(pieces, vapply(pieces, piece_key, "", by)), function(same) {
    sizes <- function(w) vapply(same, function(p) sum(w[p$own]), 0)
    estimates <- vapply(same, function(p) as.double(p$estimate), 0)
    estimate <- weighted.mean(estimates, sizes(weights))
    u <- numeric(length(weights))
    for (p in same) {
      u[p$members] <- u[p$members] + sum(weights[p$own]) * p$u
      u[p$own] <- u[p$own] + p$estimate - estimate
    }
    value <- function(w, ...) {
      w <- replace(weights, members, w)
      weighted.mean(vapply(same, function(p) as.double(p$value(w[p$members])), 0), sizes(w))
    }
    piece(paste0(same[[1]]$term, "_all"), same[[1]]$levels[setdiff(names(same[[1]]$levels), by)], members,
          unlist(lapply(same, `[[`, "own")), estimate, u[members] / sum(sizes(weights)), value, same[[1]]$whole)
  }))
}
