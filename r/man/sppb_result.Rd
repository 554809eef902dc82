\name{sppb_result}
\alias{sppb_result}
\alias{SE}
\alias{confint.sppb_result}
\title{The result of an estimate}
\description{
A result works with \code{coef}, \code{SE}, \code{vcov}, \code{confint}, \code{print}, \code{as.data.frame} and
\code{survey::svycontrast}. \code{vcov} holds the covariances between domains and between levels.
}
\usage{
\method{confint}{sppb_result}(object, parm, level = object$level, ...)
}
\arguments{
\item{object}{A result.}
\item{parm}{The names or the positions of some figures. Left out, it is all of them.}
\item{level}{The confidence level. Another than the result's own repeats the estimate.}
\item{\dots}{Not used.}
}
\details{
\code{result$methodology} is a paragraph for a methods section. \code{result$python} is Python's own result, with its
methods, as in \code{result$python$difference("North", "South")}. It does not outlast the R session.
}
\value{\code{confint} gives a matrix of sppb's own intervals, which need not be symmetric.}
