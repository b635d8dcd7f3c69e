library(testthat)
library(artstat)

results <- as.data.frame(test_check("artstat", stop_on_warning = TRUE))
if (nzchar(Sys.getenv("CI")) && any(results$skipped)) stop("A skipped test is a failure under CI.")
