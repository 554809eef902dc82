\name{sppb_quantile}
\alias{sppb_quantile}
\alias{sppb_indicator}
\alias{sppb_regression}
\alias{sppb}
\title{Quantiles, indicators and quantile regression, with stable standard errors}
\description{
Estimates figures from a survey design. The Python package sppb does the computing, so it must be installed in the
same version. Set the environment variable \env{RETICULATE_PYTHON} to the Python that has it.
}
\usage{
sppb_quantile(x, design, quantiles = 0.5, by = NULL, ...)
sppb_indicator(x, design, name, by = NULL, ...)
sppb_regression(formula, design, quantiles = 0.5, by = NULL, ...)
}
\arguments{
\item{x}{A formula of the study variables, such as \code{~income}.}
\item{formula}{A model, such as \code{log(wage) ~ education}.}
\item{design}{A design from \code{svydesign}, \code{svrepdesign} or srvyr, with any subset, calibration or raking.}
\item{quantiles}{The levels, between 0 and 1, or a word such as \code{"deciles"}.}
\item{name}{One or more indicators, such as \code{"gini"}, \code{"poverty-rate"}, \code{"mean"} or \code{"total"}.}
\item{by}{A formula of the variables that form domains. Left out, they are the groups of a srvyr design.}
\item{\dots}{Any argument of Python's function or of its \code{Sample}, under its own name, such as
\code{rule = "smooth"} or \code{method = "bootstrap"}. A formula, as in \code{where = ~age >= 18}, is evaluated in R.}
}
\details{
Rows with a missing value are outside the domain, as with \code{na.rm = TRUE}. A missing value of \code{by} forms a
domain of its own. A poverty line is drawn from the rows of the design, so use \code{where} and not \code{subset} for
the poverty of a group under the national line.

The option \code{survey.lonely.psu} is obeyed at the first stage. Designs of two phases and joint inclusion
probabilities are refused. After calibration a standard error is larger than the survey package's, since sppb restores
the variance that the fitted regression hides. Where one calibration follows another, sppb allows for the later one's
disturbing the earlier totals.

Errors have the class \code{sppb_error}, and warnings the class \code{sppb_warning}.
}
\value{An \link{sppb_result}.}
\references{
McNealis, V. and Léger, C. Smoothed pseudo-population bootstrap methods with applications to finite population
quantiles.
}
\examples{
if (reticulate::py_module_available("sppb")) {
  data(api, package = "survey")
  design <- survey::svydesign(~1, strata = ~stype, fpc = ~fpc, data = apistrat)
  print(sppb_quantile(~api00, design, c(0.25, 0.5, 0.75)))
  print(sppb_indicator(~enroll, design, "gini", by = ~stype))
  print(sppb_regression(api00 ~ log(enroll), design))
}
}
