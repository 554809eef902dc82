# A design of the survey package, as the columns and the arguments of Python's `Sample`.

check_design <- function(design) {
  if (inherits(design, c("twophase", "twophase2", "multiphase", "multiframe"))) {
    refuse(
      "sppb has no variance for a design of two phases or several frames. Make replicate weights for it, as ",
      "svrep::as_gen_boot_design() does, and give that design."
    )
  }
  if (inherits(design, "pps")) {
    refuse(
      "sppb does not use joint inclusion probabilities. Describe the design with pps = 'brewer', or with weights alone."
    )
  }
  if (!inherits(design, c("survey.design2", "svyrep.design")) || !is.data.frame(design$variables)) {
    refuse("`design` must come from svydesign(), svrepdesign() or srvyr, with one data frame in memory.")
  }
}

# Joins the parts of a description. A part has `columns`, and `arguments` that name them.
joined <- function(...) {
  list(
    columns = do.call(c, lapply(list(...), `[[`, "columns")),
    arguments = do.call(c, lapply(list(...), `[[`, "arguments"))
  )
}

as_columns <- function(matrix, names) {
  stats::setNames(lapply(seq_len(ncol(matrix)), function(k) as.double(matrix[, k])), names)
}

describe_replicates <- function(design, sppb) {
  weights <- as.matrix(stats::weights(design, "analysis"))
  columns <- as_columns(weights, paste0(".replicate", seq_len(ncol(weights))))
  methods <- c(BRR = "brr", JK1 = "jk1", JK2 = "jk2", JKn = "jkn", bootstrap = "bootstrap", ACS = "sdr")
  replicates <- sppb$ReplicateWeights(
    as.list(names(columns)),
    if (design$type %in% names(methods)) methods[[design$type]] else "other",
    scale = design$scale,
    scales = as.list(rep_len(as.double(design$rscales), ncol(weights))),
    centre = if (isTRUE(design$mse)) "estimate" else "mean",
    df = if (isTRUE(attr(design$degf, "set-by-user"))) as.double(design$degf)
  )
  columns$.weight <- as.double(unlist(design$pweights, use.names = FALSE))
  list(columns = columns, arguments = list(weights = ".weight", replicates = replicates))
}

single_unit <- function() {
  option <- getOption("survey.lonely.psu", "fail")
  switch(option, certainty = "remove", remove = , adjust = , average = option, "error")
}

# One stage: its units, and for each stratum how many were drawn and how many there are.
stage_of <- function(design, k) {
  units <- design$cluster[[k]]
  drawn <- as.double(design$fpc$sampsize[, k])
  size <- if (is.null(design$fpc$popsize)) rep(Inf, length(units)) else as.double(design$fpc$popsize[, k])
  # Warnings name the first stage's units. The others need no labels.
  stage <- list(clusters = if (k == 1) units else match(units, unique(units)), sample_size = drawn)
  if (isTRUE(design$pps) && all(is.finite(size))) {
    return(c(stage, list(pi = drawn / size)))
  }
  # A later stage with replacement is one from a vast population.
  c(stage, list(population_size = if (k == 1) size else pmin(size, 1e9)))
}

# Units that are all taken add no variance. They stand for a later stage's strata, or end a design of one stage.
whole_stage <- function(units) {
  list(clusters = match(units, unique(units)), pi = rep(1, length(units)))
}

# The design's own stages are named by their numbers.
stages_of <- function(design) {
  stages <- list(`1` = stage_of(design, 1))
  if (is.null(design$fpc$popsize)) {
    return(stages)
  }
  for (k in seq_len(if (isTRUE(getOption("survey.ultimate.cluster"))) 1 else ncol(design$cluster))[-1]) {
    is_stratified <- length(unique(design$strata[[k]])) > length(unique(design$cluster[[k - 1]]))
    stages <- c(stages, if (is_stratified) list(whole_stage(design$strata[[k]])))
    stages[[as.character(k)]] <- stage_of(design, k)
  }
  stages
}

describe_stages <- function(design) {
  stages <- stages_of(design)
  if (
    length(stages) == 1 &&
      !anyDuplicated(stages[[1]]$clusters) &&
      (is.null(stages[[1]]$pi) || is.null(design$postStrata))
  ) {
    stages[[1]]$clusters <- NULL # The units are the rows.
  } else if (length(stages) == 1) {
    stages[[2]] <- whole_stage(stages[[1]]$clusters)
  }
  columns <- if (design$has.strata) list(.stratum = design$strata[[1]]) else list()
  arguments <- list(strata = names(columns))
  for (role in unique(unlist(lapply(stages, names)))) {
    arguments[[role]] <- vector("list", length(stages))
    for (k in which(vapply(stages, function(stage) role %in% names(stage), TRUE))) {
      arguments[[role]][[k]] <- paste0(".", role, k)
      columns[[paste0(".", role, k)]] <- stages[[k]][[role]]
    }
  }
  list(columns = columns, arguments = arguments)
}

# A step of calibration has `margins`, the weights that met them, and the weights of the survey package's `regression`.
# A margin has categories, or the totals of some numbers in any categories that it is `by`.
counts_step <- function(step) {
  cells <- if (inherits(step, "raking")) unclass(step) else list(step)
  after <- as.double(attr(cells[[length(cells)]], "weights"))
  margins <- stats::setNames(lapply(cells, as.integer), rep("cells", length(cells)))
  list(margins = margins, weights = after, regression = if (inherits(step, "raking")) 1 else after)
}

# The design keeps the decomposition of the variables times the roots of the regression's weights.
scaled_variables <- function(qr) {
  scaled <- if (isS4(qr)) as.matrix(Matrix::qr.X(qr)) else qr.X(qr)
  colnames(scaled) <- colnames(scaled, do.NULL = FALSE)
  scaled
}

# Any `roots` give the same residuals. The true ones give the variables as the user had them.
totals_step <- function(scaled, w, roots) {
  variables <- apply(scaled, 2, function(column) zapsmall(ifelse(w == 0, 0, column / roots), 9))
  list(margins = as_columns(variables, colnames(variables)), weights = as.double(w * roots), regression = roots^2)
}

# The `final` weights are 0 unless they are those after this step.
population_step <- function(step, before, final) {
  scaled <- scaled_variables(step$qr)
  guessed <- ifelse(final > 0, final / as.double(step$w), sqrt(before))
  totals_step(scaled, step$w, if ("(Intercept)" %in% colnames(scaled)) scaled[, "(Intercept)"] else guessed)
}

# Here the design's `w` are the weights themselves. A cluster lacks any variable that is always 0 in it.
step_within_clusters <- function(step, before, design) {
  cluster <- factor(design$cluster[[step$stage]], step$index)
  own <- lapply(step$qr, scaled_variables)
  names <- unique(unlist(lapply(own, colnames)))
  scaled <- matrix(0, length(cluster), length(names), dimnames = list(NULL, names))
  rows <- split(seq_along(cluster), cluster)
  for (k in seq_along(own)) {
    scaled[rows[[k]], colnames(own[[k]])] <- own[[k]]
  }
  roots <- sqrt(before * Reduce(`*`, as.data.frame(design$allprob)[seq_len(step$stage)]))
  found <- totals_step(scaled, ifelse(roots > 0, unsplit(step$w, cluster) / roots, 0), roots)
  place <- match(as.character(step$stage), names(stages_of(design)))
  found$margins <- if (!is.na(place)) found$margins # A stage that adds no variance is not described.
  c(found, by = paste0(".clusters", place))
}

# Weights that were trimmed or calibrated again still meet a step's totals, if its variables make up for the change.
describe_step <- function(step, final, number) {
  change <- zapsmall(ifelse(final > 0, step$weights / final, 1), 10)
  kinds <- lapply(step$margins, function(margin) if (is.integer(margin)) "counts" else "total")
  names(kinds) <- names(step$margins) <- make.unique(paste0(".", names(kinds), number))
  columns <- step$margins
  for (name in names(kinds)) {
    if (kinds[[name]] == "total") {
      columns[[name]] <- columns[[name]] * change
      kinds[[name]] <- paste(c("total", step$by), collapse = " by ")
    } else if (any(change != 1)) {
      columns[[paste0(name, "_change")]] <- change
      kinds[[name]] <- NULL
      kinds[[paste0(name, "_change")]] <- paste("total by", name)
    }
  }
  regression <- paste0(".regression", number)
  columns[[regression]] <- ifelse(change == 0, 1, as.double(step$regression) / change^2)
  list(columns = columns, kinds = kinds, regression = regression)
}

warn_if_trimmed <- function(last, weights) {
  if (is.null(last$by) && any(abs(last$weights / weights - 1)[weights > 0] > 1e-6)) {
    caution(
      "The weights were trimmed after calibration, so they miss its totals. If many were, the standard errors can be ",
      "far off, as the survey package's are. Calibrate again after trimming, or calibrate with `bounds`."
    )
  }
}

# A subset of a calibrated design keeps its rows, with weights of 0. They get theirs back, and `outside` marks them.
describe_weights <- function(design) {
  weights <- as.double(1 / design$prob)
  whole <- before <- 1 / Reduce(`*`, as.data.frame(design$allprob))
  steps <- list()
  for (step in design$postStrata) {
    found <- if (!inherits(step, "greg_calibration")) {
      counts_step(step)
    } else if (step$stage > 0) {
      step_within_clusters(step, before, design)
    } else {
      population_step(step, before, weights * identical(step, design$postStrata[[length(design$postStrata)]]))
    }
    steps <- c(steps, if (length(found$margins)) list(found))
    before <- found$weights
    whole <- ifelse(before > 0, before, whole)
  }
  if (length(steps)) {
    warn_if_trimmed(found, weights)
  }
  outside <- weights == 0 & whole != 0
  final <- ifelse(outside, whole, weights)
  steps <- lapply(seq_along(steps), function(k) describe_step(steps[[k]], final, k))
  each <- function(part) lapply(steps, `[[`, part)
  calibration <- if (length(steps)) list(calibrated_on = each("kinds"), calibration_weights = each("regression"))
  list(
    columns = c(list(.weight = final), do.call(c, each("columns"))),
    arguments = c(list(weights = ".weight"), calibration),
    outside = outside
  )
}

describe <- function(design, sppb, given) {
  if (inherits(design, "svyrep.design")) {
    return(describe_replicates(design, sppb))
  }
  weights <- describe_weights(design)
  lonely <- list(arguments = if (!"single_unit" %in% given) list(single_unit = single_unit()))
  c(joined(describe_stages(design), weights, lonely), weights["outside"])
}
