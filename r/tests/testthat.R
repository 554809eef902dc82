library(testthat)
library(sppb)

test_check("sppb")
