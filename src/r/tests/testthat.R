library(testthat)
library(bayesdp)

test_check("bayesdp")
