# A pps design with its units numbered as they first appear, the order in which survey pairs them with probabilities.
in_order <- function(design) {
  design$cluster[] <- lapply(design$cluster, function(id) match(id, unique(id)))
  design
}

# twophase() on the design of a first phase. Left alone, it takes a phase without an fpc for a Poisson sample, has no
# weights beside an fpc, and reads each PSU's stratum size from the leading rows; so one row of each PSU goes first.
two_phase <- function(first, selected, strata = NULL, cluster = NULL) {
  number <- function(columns) { key <- do.call(paste, c(unname(columns), sep = "|")); match(key, unique(key)) }
  d <- first$variables; d$.w <- weights(first); d$.in <- !d[[selected]] %in% c(0, NA)
  d$.psu <- number(first$cluster[1]); d$.stratum <- number(first$strata[1]); d$.n <- first$fpc$sampsize[, 1]
  d$.N <- if (is.null(first$fpc$popsize)) 1e12 else first$fpc$popsize[, 1]
  d$.stratum2 <- number(cbind(d[strata], 1)); d$.unit <- if (length(cluster)) number(d[c(strata, cluster)]) else seq_len(nrow(d))
  if (!all(d$.psu %in% d$.psu[d$.w > 0])) stop("twophase takes no PSU without weight")
  d <- d[d$.w > 0, ]; d <- d[order(!d$.in | duplicated(d[c(".in", ".psu")])), ]; two <- d[d$.in, ]
  design <- twophase(list(~.psu, ~.unit), list(~.stratum, ~.stratum2), fpc = list(~.N, NULL), subset = ~.in, data = d)
  design$prob <- design$phase2$prob / two$.w
  design$dcheck <- lapply(design$dcheck, as.matrix)  # svyglm cannot take missing values out of the sparse ones
  # What other designs have, and the second phase's degrees of freedom if they are the fewer.
  design$variables <- two; design$strata <- two[".stratum"]; design$fpc <- list(sampsize = cbind(two$.n))
  df <- length(unique(two$.unit)) - length(unique(two$.stratum2))
  if (df > 0 && df < max(d$.psu) - max(d$.stratum)) design$second_df <- df
  registerS3method("update", "two_phase", function(object, ...) { new <- NextMethod(); new$variables <- model.frame(new); new })
  structure(design, class = c("two_phase", class(design)))
}

# The degrees of freedom of the phase that has fewer.
two_phase_df <- function(design, by = ~1) if (is.null(design$second_df)) df_of(design, by) else design$second_df
