# Deciles by region from R, against svyby with svyquantile, in processor time. The conversion is included.
# Rscript benchmarks/from_r.R, with the R package installed and RETICULATE_PYTHON set.

suppressPackageStartupMessages(library(survey))
library(sppb)

made_up <- function(n) {
  set.seed(1)
  psu <- sample(n / 25, n, replace = TRUE)
  people <- data.frame(
    psu,
    stratum = psu %% 100,
    region = factor(psu %% 10),
    w = runif(n, 50, 300),
    income = rlnorm(n, 10)
  )
  svydesign(~psu, strata = ~stratum, weights = ~w, data = people)
}

seconds <- function(call, rounds) {
  min(replicate(rounds, sum(system.time(call())[1:2])))
}

deciles <- 1:9 / 10
design <- made_up(50000)
ours <- function() sppb_quantile(~income, design, deciles, by = ~region)
first <- seconds(ours, 1)
later <- seconds(ours, 5)
theirs <- seconds(function() svyby(~income, ~region, design, svyquantile, quantiles = deciles), 2)
cat(sprintf(
  "50,000 rows: %.3f of the time of svyby, and %.2f in a session's first call\n",
  later / theirs,
  first / theirs
))
design <- made_up(1e6)
cat(sprintf("A million rows take %.0f times as long as 50,000\n", seconds(ours, 2) / later))
