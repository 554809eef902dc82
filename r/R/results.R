# A result, and the generics of R and of the survey package.

most_stored <- 1000 # The covariance of more rows is fetched from Python only when it is asked for.

# Names like the survey package's: "income.0.5", "North", or "North:income.0.5" where a domain has several figures.
row_names <- function(table) {
  varies <- function(name) length(unique(table[[name]])) > 1
  pasted <- function(names) do.call(paste, c(unname(table[names]), sep = "."))
  by <- setdiff(names(table)[seq_len(match("statistic", names(table)) - 1)], c("variable", "term", "median_share"))
  figure <- if ("term" %in% names(table)) {
    c("term", Filter(varies, "p"))
  } else if (all(table$statistic == "quantile")) {
    c("variable", "p")
  } else {
    c(Filter(varies, "variable"), "statistic", Filter(varies, "median_share"))
  }
  figures <- pasted(figure)
  if (!length(by)) {
    figures
  } else if (length(unique(figures)) == 1) {
    pasted(by)
  } else {
    paste(pasted(by), figures, sep = ":")
  }
}

covariance_of <- function(result) {
  reticulate::py_to_r(result$covariance())
}

new_result <- function(result, levels, at_level) {
  table <- from_polars(result$to_polars())
  for (name in intersect(names(Filter(length, levels)), names(table))) {
    table[[name]] <- factor(table[[name]], union(levels[[name]], table[[name]]))
  }
  if ("term" %in% names(table)) {
    table$term <- replace(gsub("`", "", table$term, fixed = TRUE), table$term == "Intercept", "(Intercept)")
  }
  row.names(table) <- make.unique(row_names(table))
  parts <- list(
    table = table,
    covariance = if (nrow(table) <= most_stored) covariance_of(result),
    text = reticulate::py_str(result),
    methodology = reticulate::py_to_r(result$methodology),
    level = reticulate::py_to_r(result$confidence_level),
    at_level = at_level,
    python = result
  )
  structure(parts, class = "sppb_result")
}

coef.sppb_result <- function(object, ...) {
  stats::setNames(as.double(object$table$estimate), row.names(object$table))
}

SE.sppb_result <- function(object, ...) {
  # nolint: object_name_linter.
  stats::setNames(as.double(object$table$standard_error), row.names(object$table))
}

vcov.sppb_result <- function(object, ...) {
  covariance <- if (is.null(object$covariance)) covariance_of(object$python) else object$covariance
  matrix(
    replace(covariance, is.nan(covariance), NA),
    nrow(object$table),
    dimnames = rep(list(row.names(object$table)), 2)
  )
}

confint.sppb_result <- function(object, parm, level = object$level, ...) {
  table <- if (level == object$level) object$table else object$at_level(level)$table
  ends <- cbind(as.double(table$low), as.double(table$high))
  dimnames(ends) <- list(row.names(table), paste(format(50 + c(-50, 50) * level, trim = TRUE), "%"))
  if (missing(parm)) ends else ends[parm, , drop = FALSE]
}

print.sppb_result <- function(x, ...) {
  cat(x$text, "\n", sep = "")
  invisible(x)
}

as.data.frame.sppb_result <- function(x, ...) {
  x$table
}
