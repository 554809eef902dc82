# The way to Python and back: the module, whole columns, errors and warnings.

refuse <- function(...) {
  stop(errorCondition(paste0(...), class = "sppb_error"))
}

caution <- function(...) {
  warning(warningCondition(paste0(...), class = "sppb_warning"))
}

check_version <- function(python, own = utils::packageVersion("sppb")) {
  if (python != as.character(own)) {
    refuse(
      "The R package sppb is version ",
      as.character(own),
      ", but Python's is ",
      python,
      ". Install both from the ",
      "same release, and restart R."
    )
  }
}

python_sppb <- function() {
  module <- tryCatch(reticulate::import("sppb", convert = FALSE), error = function(error) {
    refuse(
      "R found no Python that has sppb. Install it with pip in Python 3.11 or later, set the environment variable ",
      "RETICULATE_PYTHON to that Python, and restart R. The cause was: ",
      conditionMessage(error)
    )
  })
  check_version(reticulate::py_to_r(module$`__version__`))
  module
}

# Evaluates some calls to Python. Its warnings become R's, and so do sppb's errors.
with_conditions <- function(code) {
  warnings <- reticulate::import("warnings", convert = FALSE)
  recorder <- warnings$catch_warnings(record = TRUE)
  caught <- recorder$`__enter__`()
  on.exit({
    recorder$`__exit__`(NULL, NULL, NULL)
    texts <- vapply(
      reticulate::py_to_r(caught),
      function(one) reticulate::py_str(reticulate::py_get_attr(one, "message")),
      ""
    )
    for (text in unique(texts)) {
      caution(text)
    }
  })
  warnings$simplefilter("always", python_sppb()$SppbWarning)
  tryCatch(code, sppb.support.errors.SppbError = function(error) refuse(reticulate::py_str(error)))
}

# A Polars column. Its values cross as one array of doubles, in which NA is NaN whatever their type.
as_series <- function(values) {
  polars <- reticulate::import("polars", convert = FALSE)
  if (!is.numeric(values) && !is.logical(values)) {
    values <- as.factor(values)
  }
  series <- polars$Series(reticulate::r_to_py(array(as.double(values))), nan_to_null = TRUE)
  if (is.factor(values)) {
    labels <- levels(values)
    categories <- polars$Series(as.list(labels[!is.na(labels)]), dtype = polars$String)
    # A level that is itself NA stays missing.
    labels <- polars$Series(
      c(list(NULL), lapply(labels, function(label) if (!is.na(label)) label)),
      dtype = polars$Enum(categories)
    )
    return(labels$gather(series$fill_null(0)$cast(polars$UInt32)))
  }
  series$cast(
    if (is.logical(values)) {
      polars$Boolean
    } else if (is.integer(values)) {
      polars$Int64
    } else {
      polars$Float64
    }
  )
}

# R has no scalars, writes whole numbers as doubles, and names a vector where Python has a mapping.
as_argument <- function(value) {
  if (inherits(value, "python.builtin.object") || is.function(value)) {
    value
  } else if (is.list(value) || length(value) > 1 || !is.null(names(value))) {
    lapply(value, as_argument)
  } else if (is.double(value) && isTRUE(value == round(value) && abs(value) <= .Machine$integer.max)) {
    as.integer(value)
  } else {
    as.vector(value)
  }
}

from_polars <- function(table) {
  columns <- lapply(reticulate::py_to_r(table$to_dict(as_series = FALSE)), function(cells) {
    values <- unlist(replace(cells, lengths(cells) == 0, NA))
    replace(values, is.na(values), NA)
  })
  data.frame(columns, check.names = FALSE)
}
