# The functions that users call. Each evaluates its formulas in R, and leaves the statistics to Python.

evaluated <- function(formula, design) {
  if (!inherits(formula, "formula")) {
    refuse("Name the variables in a formula, such as ~income.")
  }
  columns <- as.list(stats::model.frame(formula, design$variables, na.action = stats::na.pass))
  if (any(vapply(columns, NCOL, 1) > 1)) {
    refuse("Each term of ", deparse1(formula), " must be one column. Name them one by one.")
  }
  columns
}

# The columns that further arguments need, and those arguments with names in place of their formulas.
options_of <- function(options, design) {
  texts <- as.character(rapply(options, identity, "character", how = "unlist"))
  texts <- c(texts, unlist(lapply(options, names)))
  is_named <- vapply(names(design$variables), function(name) any(grepl(name, texts, fixed = TRUE)), TRUE)
  columns <- Filter(function(column) is.atomic(column) && NCOL(column) == 1, as.list(design$variables)[is_named])
  for (name in names(Filter(function(option) inherits(option, "formula"), options))) {
    if (name %in% c("where", "between", "poor_if")) {
      # A condition is one expression, and not a sum of terms.
      options[[name]][[2]] <- call("I", options[[name]][[2]])
    }
    own <- evaluated(options[[name]], design)
    columns[names(own)] <- own
    options[[name]] <- names(own)
  }
  list(columns = columns, arguments = lapply(options, as_argument))
}

# The levels are numbers, or words such as "deciles".
levels_of <- function(quantiles) {
  if (is.character(quantiles)) paste(quantiles, collapse = ",") else as.list(unname(quantiles))
}

# Calls one of Python's functions on some `studied` columns of the design.
estimate <- function(name, design, studied, arguments, options) {
  if (isFALSE(options[["na.rm"]])) {
    refuse("sppb always leaves missing values out, and counts them in `n_missing`. Leave out `na.rm = FALSE`.")
  }
  options[["na.rm"]] <- NULL
  sppb <- python_sppb()
  groups <- setdiff(names(attr(design$variables, "groups")), ".rows") # Those of srvyr's group_by().
  defaults <- list(by = if (length(groups)) groups, drop_empty = TRUE)
  further <- options_of(utils::modifyList(defaults, Filter(Negate(is.null), options)), design)
  result <- with_conditions({
    described <- describe(design, sppb, names(options))
    columns <- c(studied, further$columns[setdiff(names(further$columns), names(studied))], described$columns)
    if (any(described$outside)) {
      columns[names(studied)] <- lapply(studied, replace, described$outside, NA)
      columns$.subset <- !described$outside
      further$arguments$where <- c(
        list(".subset"),
        if (is.null(names(further$arguments$where))) further$arguments$where else list(further$arguments$where)
      )
    }
    parameters <- reticulate::import("inspect", convert = FALSE)$signature(sppb$Sample)$parameters
    of_sample <- names(further$arguments) %in% reticulate::iterate(parameters, reticulate::py_to_r)
    described$arguments[names(further$arguments)[of_sample]] <- further$arguments[of_sample]
    sample <- do.call(sppb$Sample, c(list(lapply(columns, as_series)), described$arguments))
    do.call(sppb[[name]], c(list(sample), arguments, further$arguments[!of_sample]))
  })
  by <- unlist(further$arguments[c("by", "by_each")], use.names = FALSE)
  options$rng <- reticulate::py_to_r(result$seed)
  at_level <- function(level) {
    estimate(name, design, studied, arguments, utils::modifyList(options, list(confidence_level = level)))
  }
  new_result(result, lapply(further$columns[intersect(by, names(further$columns))], levels), at_level)
}

sppb_quantile <- function(x, design, quantiles = 0.5, by = NULL, ...) {
  check_design(design)
  studied <- evaluated(x, design)
  estimate("quantile", design, studied, list(as.list(names(studied)), levels_of(quantiles)), list(by = by, ...))
}

sppb_indicator <- function(x, design, name, by = NULL, ...) {
  check_design(design)
  studied <- evaluated(x, design)
  estimate("indicator", design, studied, list(as.list(names(studied)), as.list(unname(name))), list(by = by, ...))
}

sppb_regression <- function(formula, design, quantiles = 0.5, by = NULL, ...) {
  check_design(design)
  if (
    !inherits(formula, "formula") ||
      length(formula) != 3 ||
      !is.null(attr(stats::terms(formula, data = design$variables), "offset"))
  ) {
    refuse("Give a formula with a response and no offset, such as log(wage) ~ education.")
  }
  # R makes the model matrix, so the terms, the contrasts and their names are those of svyglm().
  frame <- stats::model.frame(formula, design$variables, na.action = stats::na.pass, drop.unused.levels = TRUE)
  matrix <- stats::model.matrix(attr(frame, "terms"), frame)
  terms <- matrix[, colnames(matrix) != "(Intercept)", drop = FALSE]
  studied <- c(as.list(frame[1]), as_columns(terms, colnames(terms)))
  names(studied) <- gsub("`", "", names(studied), fixed = TRUE)
  quoted <- paste0("`", names(studied), "`")
  text <- paste(quoted[1], "~", paste(c(ncol(matrix) - ncol(terms), quoted[-1]), collapse = " + "))
  estimate("quantile_regression", design, studied, list(text, levels_of(quantiles)), list(by = by, ...))
}
