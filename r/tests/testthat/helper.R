suppressPackageStartupMessages(library(survey))
data(api, envir = environment())
data(nhanes, envir = environment())

quietly <- function(code) suppressWarnings(code, classes = "sppb_warning")

stratified <- svydesign(~1, strata = ~stype, fpc = ~fpc, data = apistrat)
clustered <- svydesign(~dnum, weights = ~pw, fpc = ~fpc, data = apiclus1)
staged <- svydesign(~ dnum + snum, fpc = ~ fpc1 + fpc2, data = apiclus2)
health <- svydesign(
  ~SDMVPSU,
  strata = ~SDMVSTRA,
  weights = ~WTMEC2YR,
  nest = TRUE,
  data = transform(nhanes, api00 = HI_CHOL)
)
types <- data.frame(stype = c("E", "H", "M"), Freq = c(4421, 755, 1018))
awards <- data.frame(awards = c("No", "Yes"), Freq = c(2027, 4167))
totals <- c(`(Intercept)` = 6194, stypeH = 755, stypeM = 1018, api99 = 3914069)

# The estimates and the standard errors of a mean and a total, over those of the survey package.
over_surveys <- function(design, ...) {
  ours <- quietly(sppb_indicator(~api00, design, c("mean", "total"), ...))
  theirs <- list(svymean(~api00, design, na.rm = TRUE), svytotal(~api00, design, na.rm = TRUE))
  list(estimate = unname(coef(ours) / sapply(theirs, coef)), error = unname(SE(ours) / sapply(theirs, SE)))
}
