tidy_frame <- function(x, ...) {
  frame <- as.data.frame(x)
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}

#' @rawNamespace S3method(generics::tidy, art_test, tidy_frame)
#' @rawNamespace S3method(generics::tidy, art_tests, tidy_frame)
#' @rawNamespace S3method(generics::tidy, art_interval, tidy_frame)
#' @rawNamespace S3method(generics::tidy, art_audit, tidy_frame)
#' @rawNamespace S3method(generics::tidy, art_power, tidy_frame)
#' @rawNamespace S3method(generics::tidy, art_comparison, tidy_frame)
NULL
