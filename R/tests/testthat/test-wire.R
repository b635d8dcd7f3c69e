round_trip <- function(frame) call_python("r_bridge.pd.DataFrame", positional = list(frame))

test_that("every type of column crosses whole, with its missing values", {
  frame <- data.frame(
    factor = factor(c("NA", NA, "b"), c("unused", "b", "NA")),
    ordered = ordered(c("low", "high", NA), c("low", "high")),
    logical = c(TRUE, NA, FALSE), whole = c(TRUE, TRUE, FALSE),
    integer = c(.Machine$integer.max, NA, -1L), double = c(0.1 + 0.2, NA, -Inf),
    text = c("NA", NA, iconv("caf\u00e9", "UTF-8", "latin1")),
    date = as.Date(c("1960-02-29", NA, "2024-12-31")),
    time = as.POSIXct(c("2024-03-31 03:30:00.25", NA, "1999-01-01 00:00:00"), tz = "Europe/Paris")
  )
  names(frame)[7] <- "\u65e5\u672c"
  expect_identical(round_trip(frame), frame)
  expect_identical(round_trip(frame[1, ]), frame[1, ])
})

test_that("tibbles, lists and files give the same p-value", {
  skip_if_not_installed("tibble")
  log <- three_arm_log()
  p_value <- function(data) {
    art_test(y ~ arm, data, three_arms(), n_resamples = 99, seed = 1)$null_distribution
  }
  rds <- withr::local_tempfile(fileext = ".rds")
  saveRDS(log, rds)
  awkward <- tibble::tibble(log, nested = as.list(log$y), wide = cbind(log$y, 1), bytes = "\xff")
  for (data in list(awkward, as.list(log), rds, transform(log, arm = factor(arm, c("Z", "C", "B", "A"))))) {
    expect_identical(p_value(data), p_value(log))
  }
  expect_error(p_value(list(y = 1:2, arm = "A")), "same number of rows", class = "artstat_data_error")
  expect_error(p_value(as.matrix(log)), "data frame", class = "artstat_data_error")
})

test_that("a level named NA is a level, and a missing assignment is an error", {
  design <- art_design(region ~ Categorical(c("NA", "EU")))
  log <- data.frame(region = c("NA", "EU", "NA", "EU", "NA"), y = c(1, 2, 1.5, 3, NA))
  fit <- art_test(y ~ region, log, design, statistic = "mean_difference")
  expect_equal(unname(fit$statistic), -1.25)
  expect_match(fit$notes, "no outcome")
  log$region[3] <- NA
  expect_error(art_test(y ~ region, log, design), "row 3", class = "artstat_data_error")
})

test_that("dates put the rows in order", {
  shuffled <- transform(ecmo, day = as.Date("1982-01-01") + 1:12)[12:1, ]
  expect_equal(art_test(survived ~ arm, shuffled, art_example("ecmo"), order_by = "day")$p.value, 1 / 13)
})

test_that("counts must be whole, and large seeds come back whole", {
  run <- function(...) art_test(y ~ arm, three_arm_log(), three_arms(), ...)
  expect_length(run(n_resamples = 999)$null_distribution, 999)
  expect_error(run(n_resamples = 99.5), "whole number", class = "artstat_error")
  expect_error(run(n_resamples = NA), "whole number", class = "artstat_error")
  expect_error(run(seed = 1.5), "seed must be", class = "artstat_error")
  expect_identical(run(n_resamples = 9, seed = 2^40 + 1)$seed, 2^40 + 1)
})

test_that("Python's errors and warnings keep their words", {
  error <- expect_error(art_example("thomson"), class = "artstat_design_error")
  expect_match(conditionMessage(error), "^There is no example 'thomson'. Did you mean 'thompson'")
  planned <- art_design(arm ~ Categorical(c("A", "B", "C")), n = 100)
  for (i in 1:2) {
    expect_warning(
      art_test(y ~ arm, three_arm_log(), planned, n_resamples = 9), "peeking", class = "artstat_warning"
    )
  }
  bug <- expect_error(call_python("parse"), "TypeError", class = "artstat_python_error")
  expect_match(bug$traceback, "Traceback")
})
