# What validate adds to the readable translation: counts and statistics that are compared but not printed.

used_rows <- function(design) which(c(as.matrix(weights(design, "sampling"))) != 0)
grouping_columns <- function(rows) setdiff(names(rows)[seq_len(match("estimate", names(rows)) - 1)], "term")
as_keys <- function(frame) do.call(paste, c(lapply(frame, as.character), sep = "\r"))
unfactored <- function(rows) if (!is.null(rows)) list2DF(lapply(rows, function(x) if (is.factor(x)) as.character(x) else c(x)))

estimates_alone <- function(rows) unfactored(rows[setdiff(names(rows), c("ci_low", "ci_high", "df", "t", "p", "deff"))])

# The same design with numbers for its clusters. survey is much slower on the factors that nest = TRUE makes.
with_plain_ids <- function(design) {
  if (inherits(design, "survey.design2")) design$cluster[] <- lapply(design$cluster, function(x) if (is.factor(x)) as.integer(x) else x)
  design
}

# survey's releases differ in what they do with a single PSU under these rules; r/design.R knows how.
has_doubtful_psu <- function(design) {
  !inherits(design, "svyrep.design") && getOption("survey.lonely.psu") %in% c("adjust", "average") &&
    any(design$fpc$sampsize == 1)
}

with_counts <- function(rows, domain, percent, rules) {
  levels <- intersect(grouping_columns(rows), names(domain$variables))
  data <- domain$variables[used_rows(domain), levels, drop = FALSE]
  if (is.null(rows[["n"]])) {
    rows$n <- if (length(levels)) tabulate(match(as_keys(data), as_keys(rows[levels])), nrow(rows))[
      match(as_keys(rows[levels]), as_keys(rows[levels]))] else nrow(data)
  }
  if (!is.null(rows[["se"]])) {
    rows$cv <- ifelse(rows$estimate != 0, rows$se / rows$estimate * if (percent && rules != "spss") 100 else 1, NA)
  }
  rows$z <- rows[["t"]]
  unfactored(rows)
}

sample_counts <- function(domain, design, df, rules, subpopulation) {
  weight <- function(design) c(as.matrix(weights(design, "sampling")))
  stats <- list(n = length(used_rows(domain)), population = sum(weight(domain)), df = df)
  if (rules != "sharestat" && subpopulation) {
    inside <- !logical(nrow(design))
    if (rules == "stata" && !inherits(design, "svyrep.design")) inside <- design$strata[, 1] %in% domain$strata[used_rows(domain), 1]
    stats <- list(n = sum(inside), population = sum(weight(design)[inside]), n_subpop = stats$n, population_subpop = stats$population, df = df)
  }
  if (rules == "stata" && !subpopulation) stats$n <- nrow(design)
  if (inherits(design, "svyrep.design")) return(stats)
  counted <- if (rules == "sharestat" || (rules == "stata" && subpopulation)) domain else design
  rows <- if (rules == "stata" && !subpopulation) TRUE else used_rows(counted)
  units <- unique(data.frame(counted$strata[rows, 1], n = counted$fpc$sampsize[rows, 1]))
  c(stats, strata = nrow(units), psus = sum(units$n))
}

# The result of an estimate on a domain. `totals` are a table's margins, and `test` comes from rao_scott.
surveyed <- function(rows, domain, design, df, rules, subpopulation, percent = FALSE, totals = NULL, test = NULL,
                     stats = NULL, notes = NULL, without = NULL) {
  counts <- sample_counts(domain, design, df, rules, subpopulation)
  if (has_doubtful_psu(design)) without <- c("se", "ci_low", "ci_high", "deff", "cv", "t", "z", "p", "F", "df1", "df2", "chi2")
  kept <- function(values) values[setdiff(names(values), without)]
  if (inherits(design, "survey.design2") && is.finite(df) && (theirs <- degf(domain)) != df) {
    notes <- c(notes, sprintf(paste("survey's degf() is %d for this domain, as it counts only the PSUs that have members.",
                                    "All PSUs of the strata count here, which gives %g."), theirs, df))
  }
  # Stata also counts rows of weight zero, under rules that r/design.R has.
  if (rules == "stata" && length(used_rows(design)) < nrow(design)) {
    without <- c(without, "n", "chi2")
    counts$n <- NULL
  }
  finished <- function(rows) kept(with_counts(rows, domain, percent, rules))
  if (!is.null(totals)) totals <- result(stack_rows(lapply(totals, finished)), counts)
  parts <- if (!is.null(test)) list(result(kept(cbind(term = "Pearson, Rao-Scott", test))))
  result(if (!is.null(rows)) finished(rows), kept(modifyList(counts, as.list(c(stats, test)))), totals, as.list(parts), notes = notes)
}

# The margins of a table, as a list of tables. `within` is the variable in whose levels the shares add up to one.
table_margins <- function(domain, variables, by, within, count, df, level, percent, deff = FALSE) {
  domain$variables$.one <- 1
  domain$variables[variables] <- lapply(domain$variables[variables], as.factor)
  lapply(if (length(variables) == 2) list(variables[1], variables[2], NULL) else list(NULL), function(kept) {
    shown <- setdiff(kept, within)
    groups <- c(by, intersect(kept, within))
    if (!count && !length(shown)) {  # a share of one in each group
      data <- domain$variables[used_rows(domain), groups, drop = FALSE]
      rows <- if (length(groups)) data[vapply(split(seq_len(nrow(data)), data, drop = TRUE), `[`, 0, 1), , drop = FALSE]
      values <- data.frame(term = variables[length(variables)], estimate = if (percent) 100 else 1, se = 0, ci_low = NA, ci_high = NA, deff = NA)
      return(cbind(if (is.null(rows)) values else cbind(rows, values, row.names = NULL), df = df(reformulate(c(groups, "1")))))
    }
    of <- reformulate(if (length(shown)) shown else ".one")
    estimator <- if (count) svytotal else svymean
    fit <- if (length(groups)) svyby(of, reformulate(groups), domain, estimator, na.rm = TRUE, deff = deff)
      else estimator(of, domain, na.rm = TRUE, deff = deff)
    cells <- do.call(data.frame, c(term = variables[length(variables)], lapply(domain$variables[shown], levels)))
    rows <- tidy(fit, cells, df(reformulate(c(groups, "1"))), level, !count, if (percent) 100 else 1)
    if (!isFALSE(deff)) rows$deff <- design_effects(fit)
    rows
  })
}

# svychisq's F on the design's degrees of freedom, with Pearson's statistic.
rao_scott <- function(fit, domain, variables, df) {
  counts <- svytable(reformulate(variables), domain, Ntotal = length(used_rows(domain)))
  k <- unname(fit$parameter[1])
  data.frame(F = unname(fit$statistic), df1 = k, df2 = k * df, p = pf(fit$statistic, k, k * df, lower.tail = FALSE),
             chi2 = unname(chisq.test(counts, correct = FALSE)$statistic), row.names = NULL)
}

# R's names of coefficients in Stata's form: sex2:age is 2.sex#age.
stata_names <- function(names, levels) {
  known <- unlist(lapply(names(levels), function(v) setNames(paste0(levels[[v]], ".", v), paste0(v, levels[[v]]))))
  known <- c(known, "(Intercept)" = "_cons")
  vapply(strsplit(names, ":", fixed = TRUE), function(parts) paste(vapply(parts, function(part) {
    power <- regmatches(part, regexec("^I\\((\\w+)\\^(\\d)\\)$", part))[[1]]
    if (part %in% names(known)) known[[part]] else if (length(power)) paste(rep(power[2], power[3]), collapse = "#") else part
  }, ""), collapse = "#"), "")
}

# Collinear terms and separation follow rules that r/models.R has, and glm does not.
require_plain_fit <- function(fit) {
  used <- fit$prior.weights != 0
  bounded <- fit$family$family %in% c("binomial", "quasibinomial", "poisson", "quasipoisson")
  variance <- fit$family$variance(fitted(fit))[used]
  if (anyNA(fit$coefficients)) stop("some terms are collinear")
  size <- sqrt(colSums(qr.R(fit$qr)^2))
  if (kappa(t(t(qr.R(fit$qr)) / size), exact = TRUE) > 1e4 || sd(fit$y[used]) <= 1e-5 * abs(mean(fit$y[used]))) {
    stop("glm loses digits on values that vary so little")
  }
  if (!fit$converged || (bounded && min(variance) < 1e-9)) stop("some outcomes are predicted perfectly")
}

model_statistics <- function(fit, V, df, adjust, linear) {
  slopes <- names(coef(fit)) != "(Intercept)"
  b <- coef(fit)[slopes]
  stats <- list()
  if (length(b) && length(b) <= df && is.finite(df)) {
    chi2 <- tryCatch(b %*% solve(V[slopes, slopes], b, tol = 1e-30), error = function(e) NULL)
    if (length(chi2)) stats <- as.list(wald_f(chi2, length(b), df, adjust))
  }
  if (!linear) return(stats)
  n <- sum(fit$prior.weights != 0)
  w <- fit$prior.weights * n / sum(fit$prior.weights)
  rss <- sum(w * (fit$y - fit$fitted.values)^2)
  total <- sum(w * (fit$y - any(!slopes) * weighted.mean(fit$y, w))^2)
  if (rss <= 1e-20 * total) stop("the fit is exact")
  spare <- n - length(slopes)
  c(stats, r2 = 1 - rss / total, r2_a = 1 - rss / total * (n - any(!slopes)) / spare, rmse = sqrt(rss / spare),
    mss = total - rss, rss = rss)
}

residual_df_note <- function(fit, df) {
  if (inherits(fit, "svyglm") && is.finite(df) && fit$df.residual != df) {
    sprintf("survey's summary() tests on %g degrees of freedom, as it takes off one for each slope. The design's %g are used here, as in Stata.", fit$df.residual, df)
  }
}

model_deff_note <- function(fit) {
  theirs <- tryCatch(deff(update(fit, design = fit$survey.design, deff = TRUE)), error = function(e) NULL)
  if (length(theirs)) sprintf(paste(
    "svyglm(deff = TRUE) gives the design effects %s, as it compares with the model's own variance.",
    "Here the comparison is with the linearised variance in a simple random sample, as in Stata."), toString(paste(names(coef(fit)), signif(theirs, 4))))
}

# Stata's table of frequencies, with every kind of percentage. `test` comes from chisq.test.
frequency_table <- function(counts, term, test) {
  long <- function(x) unfactored(cbind(term = term, as.data.frame(x, responseName = "estimate")))
  n <- sum(counts)
  stats <- c(list(n = n), if (!is.null(test)) list(chi2 = unname(test$statistic), df_chi2 = unname(test$parameter), p = test$p.value))
  if (length(dim(counts)) == 1) {
    rows <- transform(long(counts), percent = 100 * estimate / n, cumulative = 100 * cumsum(estimate) / n)
    return(result(rows, stats, result(data.frame(term = term, estimate = n, percent = 100, cumulative = NA))))
  }
  whole <- addmargins(counts)
  across <- whole[, ncol(whole)][row(whole)]
  down <- whole[nrow(whole), ][col(whole)]
  rows <- cbind(long(whole), expected = across * down / n, row = c(100 * whole / across), column = c(100 * whole / down), cell = c(100 * whole / n))
  rows[[2]][row(whole) == nrow(whole)] <- NA
  rows[[3]][col(whole) == ncol(whole)] <- NA
  inner <- c(row(whole) < nrow(whole) & col(whole) < ncol(whole))
  result(rows[inner, ], stats, result(rows[!inner, ]))
}

# laeken takes the next value where the weights' share equals p exactly, and sharestat the mean of two.
require_no_tie <- function(y, w, percent) {
  tied <- function(y, w, p) any(abs(outer(cumsum(rowsum(w, y)) / sum(w), p, "-")) < 1e-9)
  poor <- y < laeken::arpt(y, w, p = percent / 100)
  if (any(w < 0) || !any(poor) || tied(y, w, c(0.2, 0.5, 0.8)) || tied(y[poor], w[poor], 0.5)) stop("laeken has another rule for ties")
}

# sharestat also matches levels by their other names and in any letter case, which the translation does not.
require_matching_levels <- function(data, margins) {
  for (v in setdiff(names(margins), c("term", "of", "total"))) {
    if (!all(data[[v]] %in% c(margins[[v]], NA, ""))) stop("the margins have other names for the levels of ", v)
  }
  if (any(margins$total == 0 & margins$term > 0)) stop("a margin is zero")
}

# Some of R's variables, to be compared with ours. Texts go as one string, which is much faster to hand over.
to_compare <- function(d, names) list(rows = nrow(d), columns = lapply(d[intersect(names, names(d))], function(x) {
  if (is.character(x)) paste0(enc2utf8(ifelse(is.na(x), "", x)), "\037", collapse = "") else as.double(x)
}))

multinomial_table <- function(b, fit, outcome) {
  if (fit$convergence != 0 || min(fitted(fit)) < 1e-6 || fit$rank < length(fit$coefnames)) stop("nnet has found no single maximum")
  b <- matrix(b, ncol = length(fit$coefnames))
  spread <- apply(model.matrix(fit$terms, model.frame(fit)), 2, sd)
  rows <- data.frame(term = stata_names(fit$coefnames, fit$xlevels)[col(b)], estimate = c(b), floor_estimate = (1 / ifelse(spread > 0, spread, 1))[col(b)])
  rows[[outcome]] <- fit$lev[-1][row(b)]
  result(rows)
}

margins_table <- function(rows, n) result(cbind(unfactored(rows), n = n), list(df = rows$df[1], n = n))

# A result that has only some of our terms.
some_terms <- function(checked) c(checked, some = TRUE)

correlation_table <- function(r) {
  lower <- lower.tri(r, diag = TRUE)
  result(data.frame(term = rownames(r)[row(r)[lower]], variable = rownames(r)[row(r)[lower]], with = colnames(r)[col(r)[lower]], estimate = r[lower]))
}

# Coefficients alone, each measured against at least one over its predictor's standard deviation.
coefficient_table <- function(b, data) {
  if (anyNA(b) || any(abs(b) > 1e12)) stop("some terms are collinear")
  terms <- stata_names(names(b), lapply(Filter(is.factor, data), levels))
  spread <- vapply(terms, function(term) if (is.numeric(data[[term]])) sd(data[[term]]) else 1, 0)
  some_terms(result(data.frame(term = terms, estimate = unname(b), floor_estimate = 1 / unname(spread))))
}
