coin_log <- function(n = 60) {
  withr::with_seed(1, data.frame(arm = sample(c("A", "B"), n, replace = TRUE), y = rnorm(n)))
}

test_that("the same call gives the same p-value, here and in Python, whatever R's generator holds", {
  design <- art_design(arm ~ Categorical(c("A", "B")))
  first <- withr::with_seed(1, art_test(y ~ arm, coin_log(), design))
  second <- withr::with_seed(2, art_test(y ~ arm, coin_log(), design))
  expect_identical(first$p.value, second$p.value)
  expect_identical(names(first$statistic), "auto")

  csv <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(coin_log(), csv, row.names = FALSE)
  code <- "art.randomization_test('y ~ arm', r'%s', art.parse('arm ~ Categorical([\"A\", \"B\"])')).pvalue"
  expect_identical(first$p.value, in_python(code, csv)) # nolint: object_usage_linter.
})

test_that("a pair of a bandit's arms is tested stagewise, and the notes say why", {
  log <- art_example_data("thompson")
  pair <- art_test(y ~ arm, log, art_example("thompson"), levels = c("A", "B"), n_resamples = 39)
  expect_match(pair$method, "stagewise")
  expect_match(pair$notes, "only some levels", all = FALSE)
})

test_that("a short log is refused, and accept is said first", {
  design <- art_design(arm ~ Categorical(c("A", "B")), n = 500)
  for (analysis in list(art_test, art_multiple_tests, art_effects, art_means)) {
    expect_error(analysis(y ~ arm, coin_log(), design), 'accept = "size"', class = "artstat_data_error")
    expect_warning(found <- analysis(y ~ arm, coin_log(), design, accept = c("fit", "size")), "may be wrong")
    expect_match(utils::head(utils::capture.output(print(found)), 2), "This result may be wrong", all = FALSE)
  }
  path <- withr::local_tempfile(fileext = ".html")
  expect_warning(art_report(y ~ arm, coin_log(), design, path, n_resamples = 39, accept = "size"), "wrong")
  expect_match(readLines(path, warn = FALSE), "These results may be wrong", all = FALSE)
})
