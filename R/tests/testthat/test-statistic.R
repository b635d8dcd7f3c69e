design <- art_design(
  arm ~ Categorical(c("treat", "control")), email ~ Bernoulli(0.5), dose ~ Categorical(1:3),
  code ~ Categorical(1:2)
)
log <- withr::with_seed(1, data.frame(
  arm = factor(sample(c("control", "treat"), 30, TRUE)), email = runif(30) < 0.5,
  dose = ordered(sample(3, 30, TRUE), 3:1), code = sample(c("1", "2"), 30, TRUE), won = runif(30) < 0.5,
  y = rnorm(30), zip = sample(c("01", "1"), 30, TRUE), place = sample(30)
))

test_that("an R statistic sees the user's own columns, in the order of assignment", {
  log$wide <- cbind(log$y, 1)
  log$won[4] <- NA
  seen <- new.env()
  keep <- function(data) {
    seen$copies <- c(seen$copies, list(data))
    0
  }
  art_test(won ~ arm, log, design, statistic = keep, order_by = "place", n_resamples = 3, seed = 1)
  expected <- log[setdiff(order(log$place), 4), ]
  rownames(expected) <- NULL
  expect_true(any(vapply(seen$copies, identical, TRUE, expected)))
  expect_gt(length(unique(seen$copies)), 3)
  for (copy in seen$copies) expect_identical(copy[-1], expected[-1])
})

test_that("a contrast follows the factor's order, and a logical picks rows", {
  run <- function(formula, statistic, ...) {
    art_test(formula, log, design, statistic = statistic, n_resamples = 49, seed = 1, ...)$null_distribution
  }
  by_factor <- run(y ~ arm, function(data) diff(tapply(data$y, data$arm, mean)))
  expect_equal(by_factor, run(y ~ arm, "mean_difference"))
  by_logical <- run(y ~ email, function(data) mean(data$y[data$email]) - mean(data$y[!data$email]))
  expect_equal(by_logical, run(y ~ email, "mean_difference"))
})

test_that("in an interval, an R statistic sees the shifted outcomes", {
  ends <- function(statistic) {
    found <- art_confidence_interval(
      y ~ arm, log, design, "treat", "control",
      confidence = 0.8, statistic = statistic, alternative = "two.sided", n_resamples = 19, seed = 1
    )
    c(found$low, found$high)
  }
  expect_equal(ends(function(data) diff(tapply(data$y, data$arm, mean))), ends("mean_difference"))
})

test_that("propensities are withheld from an R statistic, and refused in a formula", {
  uneven <- art_design(arm ~ Categorical(c("treat", "control"), weights = c(1, 3)))
  log$prob <- ifelse(log$arm == "treat", 0.25, 0.75)
  weighted <- function(data) mean(data$y * (data$arm == "treat") / data$prob)
  expect_error(art_test(y ~ arm, log, uneven, statistic = weighted), "can't read 'prob'")
  expect_error(art_test(y ~ arm + I(1 / prob), log, uneven), "propensities", class = "artstat_data_error")
  expect_error(art_test(y ~ arm + I(place / prob), log, uneven), "propensities|differs between")
})

test_that("an R statistic that reads a recoding is refused, and may make its own", {
  log <- transform(three_arm_log(), treated = 1 * (arm == "C"))
  csv <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(log, csv, row.names = FALSE)
  readers <- list(
    function(data) sum(data$y * data$treated),
    function(data) sum(data$y[data[["treated"]] == 1]),
    function(data) sum(data[data$y > 0, ]$treated),
    function(data) with(data, sum(y * treated)),
    art_function(function(data) colSums(data$y * (data$arm == "C")) + sum(data$treated), vectorized = TRUE)
  )
  own <- function(data) {
    data$treated <- data$arm == "C"
    sum(data$y * data$treated)
  }
  for (data in list(log, csv)) {
    run <- function(statistic) art_test(y ~ arm, data, three_arms(), statistic = statistic, n_resamples = 9)
    for (reader in readers) expect_error(run(reader), "can't read 'treated'", class = "artstat_data_error")
    expect_equal(unname(run(own)$statistic), sum(log$y * log$treated))
  }
})

test_that("an R statistic keeps the user's spelling, and can read a computed outcome", {
  log$arm <- toupper(log$arm)
  run <- function(statistic) {
    art_test(exp(y) ~ arm, log, design, statistic = statistic, n_resamples = 19, seed = 1)$null_distribution
  }
  by_hand <- function(data) unname(diff(tapply(data$response_, data$arm == "TREAT", mean)))
  expect_equal(run(by_hand), run("mean_difference"))
})

test_that("a log that ignores its clusters warns", {
  schools <- withr::with_seed(1, data.frame(arm = rep(sample(c("A", "B", "C"), 40, TRUE), each = 5)))
  schools$y <- sin(1:200)
  expect_warning(
    art_test(y ~ arm, schools, three_arms(), n_resamples = 9), "audit",
    class = "artstat_warning"
  )
})
