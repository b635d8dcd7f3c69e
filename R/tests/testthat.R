library(testthat)
library(artstat)

results <- test_check("artstat", stop_on_warning = TRUE)
expectations <- unlist(lapply(results, `[[`, "results"), recursive = FALSE)
skipped <- Filter(function(found) inherits(found, "expectation_skip"), expectations)
skips <- vapply(skipped, conditionMessage, "")
excused <- Sys.getenv("ARTSTAT_DATA_OPTIONAL") == "true" & grepl("the real experiments are absent", skips)
if (nzchar(Sys.getenv("CI")) && !all(excused)) stop("A skipped test is a failure under CI.")
