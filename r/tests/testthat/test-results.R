test_that("domains keep their covariances, and give contrasts", {
  ours <- quietly(sppb_indicator(~api00, clustered, "mean", by = ~stype))
  theirs <- svyby(~api00, ~stype, clustered, svymean, covmat = TRUE)
  expect_equal(vcov(ours), vcov(theirs), tolerance = 1e-6, ignore_attr = TRUE)
  for (contrast in list(c(E = 1, H = -1), quote(E / H))) {
    expect_equal(
      SE(svycontrast(ours, contrast)),
      SE(svycontrast(theirs, contrast)),
      tolerance = 1e-6,
      ignore_attr = TRUE
    )
  }
})

test_that("intervals are sppb's own, at any level, and outlast the session", {
  result <- unserialize(serialize(sppb_quantile(~api00, stratified, c(0.25, 0.5)), NULL))
  expect_equal(unname(confint(result)), unname(as.matrix(as.data.frame(result)[c("low", "high")])))
  narrower <- sppb_quantile(~api00, stratified, confidence_level = 0.9)
  expect_equal(confint(result, "api00.0.5", level = 0.9), confint(narrower))
  expect_equal(sqrt(diag(vcov(result))), SE(result))
  expect_output(print(result), "3 strata, n = 200")
})

test_that("factors keep their order, and NA stays missing", {
  design <- update(
    stratified,
    size = factor(ifelse(snum %% 9 == 0, NA, as.character(stype)), c("M", "unused", "H", "E")),
    whole = replace(api00, 1:20, NA),
    flag = replace(api00 > 600, 1:5, NA)
  )
  table <- as.data.frame(quietly(sppb_quantile(~whole, design, by = ~size)))
  expect_equal(table$size, factor(c("M", "H", "E", NA), levels(design$variables$size)))
  expect_equal(c(sum(table$n), sum(table$n_missing)), c(180, 20))
  expect_equal(unname(coef(sppb_indicator(~flag, design, "mean"))), coef(svymean(~flag, design, na.rm = TRUE))[[2]])
})

test_that("further arguments reach Python, as text or as formulas", {
  expected <- SE(sppb_quantile(~ log(api00), subset(stratified, enroll > 400 & stype != "M")))
  expect_equal(SE(sppb_quantile(~ log(api00), stratified, where = "enroll > 400 & stype != 'M'")), expected)
  expect_equal(SE(sppb_quantile(~ log(api00), stratified, where = ~ enroll > 400 & stype != "M")), expected)
  calibrated <- postStratify(stratified, ~awards, awards)
  expect_equal(
    SE(sppb_quantile(~api00, subset(calibrated, meals > 20), where = "enroll > 400")),
    SE(sppb_quantile(~api00, calibrated, where = c("meals > 20", "enroll > 400")))
  )
  published <- svydesign(~1, strata = ~stype, fpc = ~fpc, weights = weights(calibrated), data = apistrat)
  expect_equal(SE(sppb_quantile(~api00, published, calibrated_on = ~awards)), SE(sppb_quantile(~api00, calibrated)))
  resampled <- function() sppb_quantile(~api00, stratified, method = "bootstrap", n_resamples = 50, rng = 1)
  expect_equal(SE(resampled()), SE(resampled()))
})

test_that("levels may be named or spelled, and na.rm is taken as in the survey package", {
  expected <- SE(sppb_quantile(~enroll, stratified, c(0.25, 0.5, 0.75)))
  expect_equal(SE(sppb_quantile(~enroll, stratified, "quartiles")), expected)
  expect_equal(SE(sppb_quantile(~enroll, stratified, c(low = 0.25, 0.5, high = 0.75), na.rm = TRUE)), expected)
  expect_named(coef(sppb_indicator(~enroll, stratified, c(average = "mean"))), "mean")
  expect_error(sppb_quantile(~enroll, stratified, na.rm = FALSE), "n_missing", class = "sppb_error")
})

test_that("a regression has the terms of svyglm, and meets its estimating equation", {
  model <- api00 ~ log(api.stu) * stype + I(meals^2)
  fit <- quietly(sppb_regression(model, stratified, quantiles = 0.5))
  expect_named(coef(fit), names(coef(svyglm(model, stratified))))
  residuals <- apistrat$api00 - model.matrix(model, apistrat) %*% coef(fit)
  expect_lte(weighted.mean(residuals < -1e-6, apistrat$pw), 0.5)
  expect_gte(weighted.mean(residuals < 1e-6, apistrat$pw), 0.5)
  expect_length(coef(quietly(sppb_regression(api00 ~ meals, stratified, c(0.1, 0.9), by = ~awards))), 8)
})

test_that("errors and warnings arrive as R's", {
  expect_error(sppb_quantile(~api00, stratified, 2), "^p must lie", class = "sppb_error")
  expect_error(sppb_quantile(~api00, stratified, rul = "hf1"), "Did you mean 'rule'", class = "sppb_error")
  expect_warning(sppb_quantile(~api00, stratified, 0.999), "^Fewer than 3 units", class = "sppb_warning")
  expect_error(check_version("0.1.0"), "same release", class = "sppb_error")
  local_mocked_bindings(import = function(...) stop("no Python"), .package = "reticulate")
  expect_error(sppb_quantile(~api00, stratified), "RETICULATE_PYTHON", class = "sppb_error")
})
