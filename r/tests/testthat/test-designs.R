set.seed(1)
districts <- transform(apiclus2, size = ifelse(stype == "E", 40, 9), wave = dnum %% 2)
districts <- districts[ave(districts$snum, districts$dnum, districts$stype, FUN = length) > 1, ]
designs <- list(
  simple = svydesign(~1, fpc = ~fpc, data = apisrs),
  stratified = stratified,
  weights_alone = svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat),
  fractions = svydesign(~1, strata = ~stype, fpc = ~ I(1 / pw), data = apistrat),
  clustered = clustered,
  heavier_weights = svydesign(~dnum, weights = ~ I(3 * pw), fpc = ~fpc, data = apiclus1),
  staged = staged,
  staged_with_replacement = svydesign(~ dnum + snum, weights = ~pw, data = apiclus2),
  strata_at_stage_two = svydesign(~ dnum + snum, strata = ~ wave + stype, fpc = ~ fpc1 + size, data = districts),
  health = health,
  subset_of_rows = subset(stratified, enroll > 500),
  subset_of_weights = subset(svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat), enroll > 500),
  subset_of_clusters = subset(clustered, stype == "H"),
  subset_of_stages = subset(staged, stype == "M"),
  subset_of_health = subset(health, race == 4 & RIAGENDR == 1),
  jackknife = as.svrepdesign(clustered),
  stratified_jackknife = as.svrepdesign(health, mse = TRUE),
  bootstrap = as.svrepdesign(stratified, type = "bootstrap"),
  fay = as.svrepdesign(subset(health, SDMVPSU < 3 & SDMVSTRA != 86), type = "Fay", fay.rho = 0.3),
  subset_of_replicates = subset(as.svrepdesign(clustered), stype == "E"),
  raked_replicates = rake(as.svrepdesign(clustered), list(~stype, ~awards), list(types, awards))
)

for (name in names(designs)) {
  test_that(paste("a mean and a total are the survey package's:", name), {
    expect_equal(over_surveys(designs[[name]]), list(estimate = c(1, 1), error = c(1, 1)), tolerance = 1e-6)
  })
}

test_that("Woodruff's quantiles are those of svyquantile", {
  for (design in c(
    designs[c("stratified", "clustered", "staged", "subset_of_rows", "jackknife")],
    list(postStratify(clustered, ~stype, types))
  )) {
    ours <- quietly(sppb_quantile(~api00, design, c(0.4, 0.5), rule = "math", bandwidth = "woodruff-r"))
    theirs <- svyquantile(~api00, design, c(0.4, 0.5))
    expect_equal(coef(ours), coef(theirs))
    expect_equal(SE(ours), SE(theirs), tolerance = 1e-6)
  }
})

test_that("after calibration the correction is the only difference", {
  calibrated <- list(
    postStratify(clustered, ~stype, types),
    postStratify(staged, ~stype, types),
    rake(staged, list(~stype, ~awards), list(types, awards), control = list(epsilon = 1e-12, maxit = 100)),
    calibrate(staged, ~ stype + api99, totals),
    calibrate(staged, ~ stype + api99, totals, sparse = TRUE),
    calibrate(clustered, ~ stype + api99, totals, calfun = "logit", bounds = c(0.5, 2)),
    calibrate(stratified, ~ 0 + api99, totals["api99"], calfun = "raking"),
    calibrate(stratified, ~ 0 + api99, totals["api99"], variance = 1)
  )
  calibrated <- c(calibrated, lapply(calibrated[2:4], trimWeights, upper = 200))
  for (design in c(calibrated, lapply(calibrated, subset, meals > 30))) {
    found <- over_surveys(design)
    expect_equal(found$estimate, c(1, 1))
    # The correction is one factor for all figures, and Woodruff's method goes without it.
    expect_equal(found$error[1], found$error[2], tolerance = 1e-6)
    expect_true(all(found$error > 1 & found$error < 1.1))
    ours <- quietly(sppb_quantile(~api00, design, 0.5, rule = "math", bandwidth = "woodruff-r"))
    expect_equal(SE(ours)[[1]], SE(svyquantile(~api00, design, 0.5))[[1]], tolerance = 1e-6)
  }
})

test_that("weights that were trimmed last get a warning", {
  mean_of <- function(design) sppb_indicator(~api00, design, "mean")
  for (adjust in list(\(one) postStratify(one, ~stype, types), \(one) calibrate(one, ~ stype + api99, totals))) {
    trimmed <- trimWeights(adjust(designs$simple), upper = 31)
    expect_warning(mean_of(trimmed), "trimmed after calibration", class = "sppb_warning")
    expect_no_warning(mean_of(subset(adjust(trimmed), meals > 10)))
  }
})

test_that("a second calibration disturbs the totals of the first", {
  twice <- postStratify(postStratify(clustered, ~stype, types), ~awards, awards)
  ours <- quietly(sppb_indicator(~ I(stype == "E"), twice, "total"))
  jackknife <- postStratify(postStratify(as.svrepdesign(clustered), ~stype, types), ~awards, awards)
  expect_equal(SE(ours)[[1]], SE(svytotal(~ I(stype == "E"), jackknife))[[2]], tolerance = 0.2)
})

test_that("it does so however far it moves the weights", {
  for (counts in list(awards$Freq, c(4000, 2194))) {
    awards$Freq <- counts
    twice <- function(design) postStratify(postStratify(design, ~stype, types), ~awards, awards)
    ours <- quietly(sppb_indicator(~ I(stype == "E"), twice(designs$simple), "total"))
    jackknife <- svytotal(~ I(stype == "E"), twice(as.svrepdesign(designs$simple)))
    expect_equal(SE(ours)[[1]], SE(jackknife)[[2]], tolerance = 0.05)
  }
})

test_that("a calibration within clusters is the survey package's", {
  sampled <- split(apipop, apipop$dnum)[as.character(unique(apiclus2$dnum))]
  sizes <- lapply(sampled, function(district) c(`(Intercept)` = 1.1 * nrow(district)))
  by_ratio <- calibrate(staged, ~ 0 + api99, lapply(sampled, function(one) c(api99 = sum(one$api99))), stage = 1)
  for (design in list(
    calibrate(designs$staged_with_replacement, ~1, sizes, stage = 1),
    calibrate(staged, ~1, sizes, stage = 1),
    by_ratio
  )) {
    for (one in list(design, subset(design, meals > 30))) {
      expect_equal(over_surveys(one), list(estimate = c(1, 1), error = c(1, 1)), tolerance = 1e-6)
    }
  }
  errors <- over_surveys(postStratify(by_ratio, ~stype, types))$error
  expect_equal(errors[1], errors[2], tolerance = 1e-6)
  expect_true(errors[1] > 1 && errors[1] < 1.1)
})

test_that("a total that each cluster meets has only the variance of the first stage", {
  known <- lapply(split(districts, districts$dnum), function(one) c(api00 = 50 * mean(one$api99)))
  design <- calibrate(designs$strata_at_stage_two, ~ 0 + api00, known[as.character(unique(districts$dnum))], stage = 1)
  first_stage <- withr::with_options(list(survey.ultimate.cluster = TRUE), svytotal(~api00, design))
  expect_equal(SE(quietly(sppb_indicator(~api00, design, "total")))[[1]], SE(first_stage)[[1]], tolerance = 1e-7)
})

test_that("the options for lonely units and for later stages are obeyed", {
  lonely <- svydesign(
    ~SDMVPSU,
    strata = ~SDMVSTRA,
    weights = ~WTMEC2YR,
    nest = TRUE,
    data = subset(health$variables, SDMVSTRA > 76 | SDMVPSU == 1)
  )
  expect_error(sppb_quantile(~api00, lonely), "only one sampled cluster", class = "sppb_error")
  one_district <- transform(apiclus2, part = ifelse(dnum == 638, 3, dnum %% 3))
  in_two_stages <- svydesign(~ dnum + snum, strata = ~part, fpc = ~ fpc1 + fpc2, data = one_district)
  subsets <- list(subset(lonely, SDMVSTRA > 75 & SDMVSTRA < 80), subset(in_two_stages, stype == "E"))
  for (option in c("adjust", "average", "certainty", "remove")) {
    withr::local_options(survey.lonely.psu = option)
    for (design in c(list(lonely, in_two_stages), subsets)) {
      expect_equal(over_surveys(design)$error, c(1, 1), tolerance = 1e-6)
    }
  }
  withr::local_options(survey.ultimate.cluster = TRUE)
  expect_equal(over_surveys(staged)$error, c(1, 1), tolerance = 1e-6)
})

test_that("unequal probabilities are near Brewer's approximation", {
  data(election, envir = environment())
  design <- svydesign(~1, fpc = ~p, pps = "brewer", data = transform(election_pps, api00 = Bush))
  expect_equal(over_surveys(design), list(estimate = c(1, 1), error = c(1, 1)), tolerance = 0.02)
})

test_that("a srvyr design brings its filter and its groups", {
  design <- srvyr::group_by(srvyr::filter(srvyr::as_survey(clustered), meals > 10), stype)
  theirs <- svyby(~api00, ~stype, subset(clustered, meals > 10), svymean)
  expect_equal(unname(SE(quietly(sppb_indicator(~api00, design, "mean")))), SE(theirs), tolerance = 1e-6)
})

test_that("what has no variance here is refused with the remedy", {
  data(election, envir = environment())
  joint <- svydesign(~1, fpc = ~p, pps = ppsmat(election_jointprob), data = election_pps)
  expect_error(sppb_quantile(~Bush, joint), "brewer", class = "sppb_error")
  phases <- twophase(list(~1, ~1), subset = ~ I(meals > 30), data = apisrs)
  expect_error(sppb_quantile(~api00, phases), "replicate weights", class = "sppb_error")
  expect_error(sppb_quantile(~api00, apisrs), "svydesign", class = "sppb_error")
})
