# Standard errors after several calibrations, or after trimming, over the true ones. It takes about three minutes.
# Each sample has 50 of the poorer half of California's schools, and 250 of the others.

suppressPackageStartupMessages(library(survey))
library(sppb)
data(api)
set.seed(1)

schools <- transform(apipop, elementary = as.double(stype == "E"), is_poorer = meals > 50)
schools$size <- ave(schools$meals, schools$is_poorer, FUN = length)
types <- as.data.frame(table(stype = schools$stype))
awards <- as.data.frame(table(awards = schools$awards))
totals <- colSums(model.matrix(~ stype + api99, schools))

by_type <- function(design) postStratify(design, ~stype, types)
raked <- function(design) calibrate(design, ~ stype + api99, totals, calfun = "raking")
trimmed <- function(design) trimWeights(design, upper = 45)
weightings <- list(
  `type, trim` = function(design) trimmed(by_type(design)),
  `rake, trim` = function(design) trimmed(raked(design)),
  `rake, trim, rake` = function(design) raked(trimmed(raked(design))),
  `type, awards` = function(design) postStratify(by_type(design), ~awards, awards),
  `type, far awards` = function(design) postStratify(by_type(design), ~awards, transform(awards, Freq = c(5000, 1194))),
  `type, subset, awards` = function(design) postStratify(subset(by_type(design), meals > 30), ~awards, awards)
)

# Three estimates, and then their standard errors by the survey package and by sppb.
figures <- function(design) {
  theirs <- list(svytotal(~ api00 + elementary, design), svymean(~api00, design))
  ours <- suppressWarnings(
    list(sppb_indicator(~ api00 + elementary, design, "total"), sppb_indicator(~api00, design, "mean"))
  )
  unlist(c(lapply(theirs, coef), lapply(theirs, SE), lapply(ours, SE)))
}

found <- replicate(300, {
  rows <- c(sample(which(schools$is_poorer), 50), sample(which(!schools$is_poorer), 250))
  design <- svydesign(~1, strata = ~is_poorer, fpc = ~size, data = schools[rows, ])
  sapply(weightings, function(weighting) figures(weighting(design)))
})
truth <- apply(found[1:3, , ], 1:2, sd)
truth[truth < 1e-3] <- NA # The calibration fixes that figure.
ratios <- sqrt(apply(found[4:9, , ]^2, 1:2, mean)) / rbind(truth, truth)
rownames(ratios) <- paste(rep(c("R", "sppb"), each = 3), c("total", "count", "mean"))
print(round(t(ratios), 2))
