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
  switch(option, certainty = , remove = "certain", adjust = , average = option, "error")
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

stages_of <- function(design) {
  stages <- list(stage_of(design, 1))
  if (is.null(design$fpc$popsize)) {
    return(stages)
  }
  for (k in seq_len(if (isTRUE(getOption("survey.ultimate.cluster"))) 1 else ncol(design$cluster))[-1]) {
    is_stratified <- length(unique(design$strata[[k]])) > length(unique(design$cluster[[k - 1]]))
    stages <- c(stages, if (is_stratified) list(whole_stage(design$strata[[k]])), list(stage_of(design, k)))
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

# One step of calibration: its variables, the weights of the survey package's regression on them, and the weights after.
# Those are `known` where they are positive.
calibration_step <- function(step, before, known) {
  if (!inherits(step, "greg_calibration")) {
    margins <- if (inherits(step, "raking")) unclass(step) else list(step)
    codes <- stats::setNames(lapply(margins, as.integer), rep("cells", length(margins)))
    after <- attr(margins[[length(margins)]], "weights")
    regression <- if (inherits(step, "raking")) rep(1, length(after)) else after
    return(list(margins = codes, regression = regression, weights = after))
  }
  # The design keeps the decomposition of the variables times the roots of the weights.
  scaled <- if (isS4(step$qr)) as.matrix(Matrix::qr.X(step$qr)) else qr.X(step$qr)
  colnames(scaled) <- colnames(scaled, do.NULL = FALSE)
  roots <- if ("(Intercept)" %in% colnames(scaled)) scaled[, "(Intercept)"] else sqrt(before)
  roots <- ifelse(known > 0, known / as.double(step$w), roots)
  variables <- apply(scaled, 2, function(column) zapsmall(ifelse(step$w == 0, 0, column / roots), 9))
  list(margins = as_columns(variables, colnames(variables)), regression = roots^2, weights = as.double(step$w * roots))
}

# A calibration within clusters changes the weights, and the variance only at the later stages.
within_clusters <- function(step, design) {
  if (length(stages_of(design)) > 1) {
    refuse(
      "sppb gives no credit for a calibration within clusters at the later stages. Describe the design without ",
      "`fpc`, so that the first stage holds all the variance, or calibrate replicate weights."
    )
  }
  list(weights = unsplit(step$w, factor(design$cluster[[step$stage]], step$index)))
}

# A subset of a calibrated design keeps its rows, with weights of 0. They get theirs back, and `outside` marks them.
describe_weights <- function(design) {
  weights <- as.double(1 / design$prob)
  whole <- 1 / Reduce(`*`, as.data.frame(design$allprob))
  margins <- list()
  regression <- NULL
  steps <- NULL
  for (step in design$postStrata) {
    is_last <- identical(step, design$postStrata[[length(design$postStrata)]])
    is_within <- inherits(step, "greg_calibration") && step$stage > 0
    found <- if (is_within) within_clusters(step, design) else calibration_step(step, whole, weights * is_last)
    steps <- c(steps, rep(length(margins), length(found$margins)))
    margins <- c(margins, found$margins)
    regression <- if (is_within) regression else as.double(found$regression)
    whole <- found$weights
  }
  outside <- weights == 0 & whole != 0
  part <- list(columns = list(.weight = ifelse(outside, whole, weights)), arguments = list(weights = ".weight"))
  if (length(margins)) {
    names(margins) <- make.unique(paste0(".", names(margins)))
    kinds <- lapply(margins, function(margin) if (is.integer(margin)) "counts" else "total")
    columns <- c(margins, list(.regression = regression))
    arguments <- list(calibrated_on = unname(split(kinds, steps)), calibration_weights = ".regression")
    part <- joined(part, list(columns = columns, arguments = arguments))
  }
  c(part, list(outside = outside))
}

describe <- function(design, sppb, given) {
  if (inherits(design, "svyrep.design")) {
    return(describe_replicates(design, sppb))
  }
  weights <- describe_weights(design)
  lonely <- list(arguments = if (!"single_unit" %in% given) list(single_unit = single_unit()))
  c(joined(describe_stages(design), weights, lonely), weights["outside"])
}
