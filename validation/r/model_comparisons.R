# Comparisons of fits and of levels, and tests of a regression's residuals.

# A fit's log likelihood. Other models than those of fit_model have it among their figures, or as `loglik`.
log_likelihood <- function(fit) {
  normal <- function(e) fit$n * weighted.mean(dnorm(e, sd = sqrt(weighted.mean(e^2, fit$w)), log = TRUE), fit$w)
  if (!is.null(fit[["loglik"]])) return(fit$loglik)
  if (!is.null(fit[["e"]])) return(normal(fit$e))
  if (is.null(fit$matrices)) return(if (is.null(fit$stats[["ll"]])) stop("R has no likelihood for this model") else fit$stats[["ll"]])
  index <- indices_of(fit$matrices, fit$theta, fit$offset)
  if (is.null(fit$likelihood$family)) return(sum(fit$scaled_w * fit$likelihood$loglik(index)))
  mu <- fit$likelihood$family$linkinv(index[, 1])
  y <- fit$y
  if (fit$model$family == "gaussian") return(normal(y - mu))
  sum(fit$scaled_w * switch(fit$model$family,
    binomial = fit$trials * (y * log(mu) + (1 - y) * log1p(-mu)) + if (any(fit$trials != 1)) lchoose(fit$trials, y * fit$trials) else 0,
    poisson = y * log(mu) - mu - lgamma(y + 1), nbinomial = dnbinom(y, 1 / fit$model$dispersion, mu = mu, log = TRUE),
    gamma = dexp(y, 1 / mu, log = TRUE), igaussian = -((y - mu)^2 / (y * mu^2) + log(2 * pi * y^3)) / 2))
}

# What a fit maximises under the design's weights; for a generalised linear model, minus half its deviance.
working_objective <- function(fit) {
  if (!is.null(fit$objective)) return(fit$objective)
  if (!is.null(fit[["e"]])) return(-sum(fit$w * fit$e^2) / 2)
  if (is.null(fit$matrices)) stop("R has no working likelihood for this model")
  sum(fit$w * fit$trials * fit$likelihood$loglik(indices_of(fit$matrices, fit$theta, fit$offset)))
}

coefficient_effects <- function(fit, chosen) {
  if (!length(chosen)) return(0)
  axes <- qr.Q(qr(t(fit$back[chosen, , drop = FALSE]), tol = 0))
  Re(eigen(solve(t(axes) %*% fit$bread %*% axes, t(axes) %*% fit$V %*% axes), only.values = TRUE)$values)
}

check_lrtest <- function(full, reduced) {
  if (length(full$theta) < length(reduced$theta)) return(check_lrtest(reduced, full))
  k <- length(full$theta) - length(reduced$theta)
  if (!full$sample$plan$rules$survey) {
    chi2 <- 2 * (log_likelihood(full) - log_likelihood(reduced))
    return(result(stats = list(chi2 = chi2, df1 = k, p = pchisq(chi2, k, lower.tail = FALSE))))
  }
  gain <- 2 * (working_objective(full) - working_objective(reduced))
  lambda <- coefficient_effects(full, which(!full$names %in% reduced$names))
  df2 <- full$df - length(full$tested)
  p <- if (df2 > 0) pFsum(gain, rep(1, k), lambda, df2, lower.tail = FALSE, method = "saddlepoint") else NA
  doubting(result(stats = list(chi2 = gain / mean(lambda), df1 = k, df2 = df2, p = p), by = list("survey::pFsum" = "p")),
           full$sample$unchecked)
}

check_information_criteria <- function(fit) {
  if (!fit$sample$plan$rules$survey) {
    k <- length(fit$theta)
    ll <- log_likelihood(fit)
    criteria <- c(AIC = 2 * k, BIC = log(fit$n) * k) - 2 * ll
  } else {
    ll <- working_objective(fit) / mean(fit$w)
    k <- sum(coefficient_effects(fit, fit$tested)) / mean(fit$w)
    if (fit$model$command == "regress" || !is.null(fit[["e"]])) {
      e <- if (is.null(fit[["e"]])) drop(fit$y - fit$z %*% fit$theta) else fit$e
      variance <- weighted.mean(e^2, fit$w)
      k <- k / variance + weighted.mean((e^2 / variance - 1)^2, fit$w) / 2
      ll <- log_likelihood(fit)
    }
    criteria <- c(AIC = 2 * k - 2 * ll)
  }
  result(data.frame(term = names(criteria), estimate = unname(criteria)),
         c(list(n = fit$n, ll = ll, parameters = k), setNames(as.list(criteria), tolower(names(criteria)))))
}

check_hausman <- function(consistent, efficient, sigma, constant) {
  fits <- list(consistent, efficient)
  names <- Reduce(intersect, lapply(fits, function(fit) fit$names[c(fit$tested, if (constant) which(fit$terms == "_cons"))]))
  dispersion <- function(fit) sum(diag(solve(fit$bread, fit$V))) / length(fit$theta) * sum(fit$scaled_w) / sum(fit$w)
  each <- lapply(fits, function(fit) {
    back <- fit$back[match(names, fit$names), , drop = FALSE]
    scale <- if (sigma == "own") 1 else dispersion(fits[[1 + (sigma == "more")]]) / dispersion(fit)
    list(b = drop(back %*% fit$theta), V = scale * back %*% fit$V %*% t(back))
  })
  difference <- each[[1]]$b - each[[2]]$b
  gap <- each[[1]]$V - each[[2]]$V
  se <- sqrt(diag(each[[1]]$V))
  spectrum <- eigen(gap / outer(se, se), symmetric = TRUE)
  kept <- abs(spectrum$values) > 1e-9
  chi2 <- sum(crossprod(spectrum$vectors[, kept, drop = FALSE], difference / se)^2 / spectrum$values[kept])
  result(data.frame(term = names, consistent = each[[1]]$b, efficient = each[[2]]$b, estimate = difference,
                    se = sqrt(ifelse(diag(gap) > 1e-9 * se^2, diag(gap), NA)), floor_estimate = se),
         list(chi2 = chi2, df1 = sum(kept), p = if (chi2 >= 0 && any(kept)) pchisq(chi2, sum(kept), lower.tail = FALSE) else NA))
}

check_suest <- function(fits, sample, equation, equations, eform, level) {
  members <- which(sample$rows)
  places <- lapply(fits, function(fit) match(fit$data$row, sample$data$row[members]))
  u <- do.call(cbind, Map(function(fit, own) {
    if (is.null(fit$influence)) stop("R has no scores for this model")
    whole <- matrix(0, length(members), length(fit$theta))
    whole[own, ] <- fit$influence %*% t(fit$back)
    whole
  }, fits, places))
  evaluate <- function(w) unlist(Map(function(fit, own) fit$back %*% fit$refit(w[own]), fits, places))
  rows <- setNames(data.frame(unlist(lapply(fits, `[[`, "terms")), equations), c("term", equation))
  logged <- unlist(lapply(fits, function(fit) {
    (eform & seq_along(fit$terms) <= length(fit$own) * fit$likelihood$equations) | fit$terms %in% fit$logged
  }))
  survey <- sample$plan$rules$survey
  joint <- list(estimate = unlist(lapply(fits, `[[`, "estimate")), df = if (survey) df_of(sample) else Inf, adjust = survey,
                unchecked = sample$unchecked)
  stats <- as.list(sample_stats(sample))
  derived(joint, rows, joint$estimate, design_covariance(sample, members, u, evaluate), level, logged, stats[names(stats) != "df"])
}

# Each pair of some cells: its name, its slopes, and the number of cells. `slopes(i, j)` may give several equations'.
pairs_of <- function(cells, variables, slopes, lead = "", within = "") {
  words <- vapply(cells, function(cell) paste(vapply(cell, level_name, ""), collapse = "#"), "")
  unlist(combn(length(cells), 2, function(pair) {
    own <- slopes(pair[2], pair[1])
    name <- sprintf("(%s vs %s).%s", words[pair[2]], words[pair[1]], paste(variables, collapse = "#"))
    lapply(seq_along(lead), function(j) list(term = paste0(lead[j], name, within), slopes = own[[j]], cells = length(cells)))
  }, simplify = FALSE), recursive = FALSE)
}

model_pairs <- function(joint, terms) {
  fit <- joint$fit
  zeros <- fit$data[1, , drop = FALSE]
  for (v in setdiff(names(zeros), names(fit$encoding$levels))) zeros[[v]] <- 0
  balanced <- list(data = zeros, shares = lapply(fit$encoding$levels, function(levels) function(level) 1 / length(levels)))
  unlist(lapply(terms, function(term) {
    cells <- lapply(margin_cells(fit, list(rev(term))), function(cell) rev(cell$values))
    x <- lapply(cells, function(cell) with(fixing(balanced, cell), encode(fit$encoding$columns, data, shares)))
    slopes <- function(i, j) lapply(seq_len(fit$likelihood$equations), function(equation) {
      own <- (x[[i]] - x[[j]])[fit$basis$kept[fit$own]] * if (fit$basis$estimable(x[[i]] - x[[j]])) 1 else NA
      replace(0 * fit$theta, (equation - 1) * length(own) + seq_along(own), own)
    })
    lead <- if (is.null(fit$base)) "" else paste0(level_name(fit$outcomes[-fit$base]), ":")
    pairs_of(cells, vapply(term, `[[`, "", "name"), slopes, lead)
  }), recursive = FALSE)
}

cell_pairs <- function(joint, crossings, names) {
  rows <- joint$rows
  unlist(lapply(crossings, function(variables) {
    others <- setdiff(intersect(names(names), names(rows)), variables)
    tables <- groups_of(rows, c("term", others), rowSums(is.na(rows[variables])) == 0)
    unlist(lapply(tables, function(table) {
      own <- table$members
      shown <- others[!is.na(unlist(table$levels[others]))]
      within <- paste(vapply(shown, function(v) sprintf("@%s.%s", level_name(table$levels[[v]]), names[[v]]), ""), collapse = "")
      slopes <- function(i, j) list((seq_len(nrow(rows)) == own[i]) - (seq_len(nrow(rows)) == own[j]))
      pairs_of(lapply(own, function(i) as.list(rows[i, variables, drop = FALSE])), unlist(names[variables]), slopes,
               if (length(unique(rows$term)) > 1) paste0(table$levels$term, ":") else "", within)
    }), recursive = FALSE)
  }), recursive = FALSE)
}

check_pairs <- function(joint, pairs, eform, level) {
  slopes <- do.call(rbind, lapply(pairs, `[[`, "slopes"))
  estimate <- rowSums(ifelse(slopes != 0, sweep(slopes, 2, joint$estimate, "*"), 0))
  rows <- data.frame(term = vapply(pairs, `[[`, "", "term"), cells = vapply(pairs, `[[`, 0, "cells"))
  derived(joint, rows, estimate, covariance_of(joint, replace(slopes, is.na(slopes), 0)), level, eform)
}

adjusted_pairs <- function(checked, adjust, eform, level) {
  rows <- checked$rows
  if (adjust == "noadjust" || is.null(rows$se)) return(checked)
  alpha <- 1 - level / 100
  k <- rows$cells
  m <- choose(k, 2)
  tukey <- function(t, k, df) mapply(range_tail, abs(t) * sqrt(2), k, df)
  critical <- switch(adjust, bonferroni = qt(1 - alpha / m / 2, rows$df), sidak = qt((1 + (1 - alpha)^(1 / m)) / 2, rows$df),
                     scheffe = sqrt((k - 1) * qf(1 - alpha, k - 1, rows$df)),
                     tukey = mapply(function(k, df) uniroot(function(t) tukey(t, k, df) - alpha, c(0.1, 100), tol = 1e-12)$root, k, rows$df))
  checked$rows$p <- switch(adjust, bonferroni = pmin(m * rows$p, 1), sidak = -expm1(m * log1p(-rows$p)),
                           scheffe = pf(rows$t^2 / (k - 1), k - 1, rows$df, lower.tail = FALSE), tukey = tukey(rows$t, k, rows$df))
  margin <- outer(critical * rows$se, c(-1, 1))
  checked$rows[c("ci_low", "ci_high")] <- if (eform) rows$estimate * exp(margin / rows$estimate) else rows$estimate + margin
  checked
}

chi2_test <- function(chi2, df) list(chi2 = chi2, df1 = df, p = pchisq(chi2, df, lower.tail = FALSE))

check_breusch_pagan <- function(fit, extra, rhs, form) {
  y <- fit$y
  z <- fit$z
  on <- cbind(as.matrix(extra[fit$data$row, names(extra) != "row", drop = FALSE]), if (rhs) z[, -ncol(z), drop = FALSE])
  if (!ncol(on)) on <- z %*% fit$theta
  if (form == "fstat") {
    f <- summary(lm(residuals(lm(y ~ 0 + z))^2 ~ on))$fstatistic
    return(result(stats = list(F = f[[1]], df1 = f[[2]], df2 = f[[3]], p = pf(f[[1]], f[[2]], f[[3]], lower.tail = FALSE))))
  }
  test <- lmtest::bptest(y ~ 0 + z, ~on, studentize = form == "iid")
  result(stats = chi2_test(test$statistic[[1]], test$parameter[[1]]), by = list("lmtest::bptest" = c("chi2", "df1", "p")))
}

check_information_matrix <- function(fit) {
  z <- fit$z
  e <- drop(fit$y - z %*% fit$theta)
  s2 <- mean(e^2)
  part <- function(y, x) {
    found <- lm.fit(x, y, tol = 3e-7)
    c(length(y) * (1 - sum(found$residuals^2) / sum(y^2)), max(found$rank - 1, 1))
  }
  products <- do.call(cbind, lapply(rev(seq_len(ncol(z))), function(j) z[, j] * z[, rev(seq_len(j)), drop = FALSE]))
  parts <- rbind(part(e^2 - s2, products), part(e^3 - 3 * s2 * e, z), part(e^4 - 6 * s2 * e^2 + 3 * s2^2, matrix(1, length(e))))
  parts <- rbind(parts, colSums(parts))
  result(data.frame(term = c("Heteroskedasticity", "Skewness", "Kurtosis", "Total"), chi2_test(parts[, 1], parts[, 2])))
}

check_classification <- function(fit, cutoff) {
  yes <- fit$likelihood$mean(indices_of(fit$matrices, fit$theta, fit$offset)) >= cutoff
  among <- list("Sensitivity" = fit$y == 1, "Specificity" = fit$y == 0, "Positive predictive value" = yes,
                "Negative predictive value" = !yes, "Correctly classified" = TRUE)
  total <- function(right) vapply(among, function(rows) sum(fit$scaled_w[rows & (yes == fit$y) == right]), 0)
  result(data.frame(term = names(among), estimate = 100 * total(TRUE) / (total(TRUE) + total(FALSE)), right = total(TRUE),
                    wrong = total(FALSE)))
}
