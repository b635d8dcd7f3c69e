round_trip <- function(frame) call_python("r_bridge.decoding.pd.DataFrame", positional = list(frame))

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
  expect_match(fit$notes, "no outcome", all = FALSE)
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
      art_test(y ~ arm, three_arm_log(), planned, n_resamples = 9, accept = "size"), "peeking",
      class = "artstat_warning"
    )
  }
  bug <- expect_error(call_python("parse"), "TypeError", class = "artstat_python_error")
  expect_match(bug$traceback, "Traceback")
})

# A column as haven makes it.
labelled_column <- function(cells, ...) {
  structure(cells, ..., class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", typeof(cells)))
}

test_that("user-missing codes are missing, in a frame, a list and a file", {
  design <- art_design(z ~ Quota(c("T", "C")))
  plain <- data.frame(z = rep(c("T", "C"), 4), y = c(NA, 3, 2, 5, 9, NA, 7, 8), x = c(1, 4, 2, 8, 5, 7, 3, 6))
  coded <- plain
  coded$y <- labelled_column(c(99, 3, 2, 5, 9, -8, 7, 8), na_values = 99, na_range = c(-Inf, -1))
  rds <- withr::local_tempfile(fileext = ".rds")
  saveRDS(coded, rds)
  workspace <- withr::local_tempfile(fileext = ".RData")
  save(coded, plain, file = workspace)
  expected <- anova(lm(y ~ x + z, plain))$F[2]
  for (data in list(coded, as.list(coded), rds, paste0(workspace, "#coded"))) {
    expect_equal(unname(f_test(y ~ z + x, data, design)$statistic), expected)
  }
  expect_error(art_test(y ~ z, workspace, design), "RData#plain", class = "artstat_data_error")

  # R itself computes this term, and must not take 99 for an age.
  plain$age <- labelled_column(c(30, 99, 41, 52, 28, 33, 60, 45), na_values = 99)
  expect_error(art_test(x ~ z + log(unclass(age)), plain, design), "missing", class = "artstat_data_error")
})

test_that("a labelled column keeps its numbers, and matches levels by number or by label", {
  plain <- data.frame(z = rep(2:1, 4), y = c(1, 3, 2, 5, 9, 6, 7, 8), x = c(1, 4, 2, 8, 5, 7, 3, 6))
  log <- plain
  log$z <- labelled_column(plain$z, labels = c(control = 1L, treated = 2L))
  log$x <- labelled_column(plain$x, labels = c(low = 1, refused = NA))
  for (design in list(art_design(z ~ Quota(c("treated", "control"))), art_design(z ~ Quota(c(1, 2))))) {
    expect_equal(unname(f_test(y ~ z + x, log, design)$statistic), anova(lm(y ~ x + z, plain))$F[2])
  }
})

test_that("a factor of two levels is an outcome as glm() takes it, and plain words are not", {
  design <- art_design(z ~ Quota(c("T", "C")))
  log <- data.frame(z = rep(c("T", "C"), 4), y = c("ill", "well")[c(1, 2, 2, 1, 2, 1, 2, 1)])
  expect_error(art_test(y ~ z, log, design), "factor", class = "artstat_data_error")
  for (order in list(c("ill", "well"), c("well", "ill"))) {
    log$y <- factor(log$y, order)
    fit <- art_test(y ~ z, log, design, statistic = "mean_difference")
    ones <- glm(y ~ z, binomial, log)$y
    expect_equal(unname(fit$statistic), mean(ones[log$z == "T"]) - mean(ones[log$z == "C"]))
  }
})

test_that("an experiment's log that has lost a row is refused", {
  design <- art_design(y ~ Outcome(), arm ~ Categorical(c("A", "B"), weights = play_the_winner(y, by = arm)))
  trial <- art_experiment(withr::local_tempfile(fileext = ".db"), design, seed = 1)
  for (unit in 1:8) {
    art_assign(trial, unit)
    if (unit != 3) art_record(trial, unit, y = unit %% 2)
  }
  log <- transform(as.data.frame(trial), x = sin(1:8))
  for (rows in list(na.omit(log), subset(log, !is.na(y)), na.omit(as.data.frame(trial)))) {
    expect_error(art_test(y ~ arm, rows, design), "Rows were removed", class = "artstat_data_error")
  }
  expect_error(art_test(y ~ arm + I(x^2), na.omit(log), design), "Rows were removed")
  expect_s3_class(art_test(y ~ arm, head(log, 6), design), "htest")
})
