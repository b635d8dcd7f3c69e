test_that("a sequential test is Python's, whatever R's seed", {
  log <- three_arm_log()
  csv <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(log, csv, row.names = FALSE)
  found <- art_sequential_test(y ~ arm, log, three_arms(), c(20, 40, 60), function(t) t, n_resamples = 199)
  code <- paste(
    "art.sequential_test('y ~ arm', r'%s', art.parse('arm ~ Categorical([\"A\", \"B\", \"C\"])'),",
    "looks=[20, 40, 60], spending=lambda t: t, n_resamples=199).%s"
  )
  expect_identical(found$p.value, in_python(code, csv, "pvalue"))
  expect_equal(as.data.frame(found)$boundary, in_python(code, csv, "tidy().boundary.tolist()"))
  expect_identical(generics::glance(found)$decision, found$decision)
  expect_output(print(found), "Sequential randomization test")
  calls <- drawn(plot(found))
  points <- lapply(calls[names(calls) == "C_plotXY"], function(call) call[[1]]$y)
  expect_true(all(list(found$tidy$statistic, found$tidy$boundary) %in% points))

  early <- art_sequential_test(y ~ arm, log[1:10, ], three_arms(), list(60))
  expect_null(early$p.value)
  expect_identical(nrow(generics::tidy(early)), 0L)
  expect_gt(length(drawn(plot(early))), 0)
  expect_error(
    art_sequential_test(y ~ arm, log, three_arms(), c(40, 20)), "such as c\\(100, 200, 300\\)",
    class = "artstat_error"
  )
})

test_that("a term that reads other rows is computed at each look, or refused", {
  log <- transform(three_arm_log(), age = seq_len(60)^2)
  first_look <- function(formula, rows, ...) {
    art_sequential_test(formula, log[1:rows, ], three_arms(), c(30, 60), n_resamples = 19, ...)$tidy[1, ]
  }
  above_mean <- y ~ arm + I(scale(age) > 0)
  expect_identical(first_look(above_mean, 30), first_look(above_mean, 60))
  expect_error(first_look(y ~ arm + cut(age, 3), 60), "cut", class = "artstat_error")
  expect_error(first_look(y ~ arm, 60, subset = age > median(age)), "as the log grows")
})

test_that("a plan is stored, looked at and shown", {
  trial <- art_experiment(withr::local_tempfile(fileext = ".db"), three_arms(), seed = 1)
  expect_error(art_look(trial), "art_plan\\(\\)")
  expect_error(art_plan(trial, y ~ arm, c(30, 60), statistic = sum), "must be a name")
  art_plan(trial, log(y) ~ arm, c(30, 60), "pocock", statistic = c("f", "max_z"), n_resamples = 199)
  wave <- art_assign_batch(trial, 1:30)
  art_record_batch(trial, data.frame(unit = wave$unit, y = 1:30 + 1000 * (wave$arm == "C")))
  found <- art_look(trial)
  expect_identical(found$stopped_at, 30L)
  expect_identical(art_status(trial)$p.value, found$p.value)
  expect_output(print(trial), "decision on .*: reject")
  expect_error(art_plan(trial, y ~ arm, c(30, 60)), "can't be changed")
  at_once <- function(...) art_test(y ~ arm, as.data.frame(trial), trial$design, n_resamples = 19, ...)
  expect_error(at_once(), "planned 60 rows", class = "artstat_data_error")
  expect_warning(at_once(accept = "size"), "planned 60 rows")
})

test_that("power takes looks, and effects hold at any time", {
  world <- art_response_normal_means(c(C = 1))
  found <- art_power(
    y ~ arm, three_arms(), world, 40, looks = 2, spending = sqrt, n_experiments = 8, n_resamples = 39,
    seed = 1
  )
  expect_equal(found$expected_rows, sum(found$stopping$rows * found$stopping$stop))
  expect_identical(generics::tidy(found)$expected_rows, found$expected_rows)
  log <- three_arm_log()
  wide <- generics::tidy(art_effects(y ~ arm, log, three_arms(), anytime = TRUE))
  expect_true(all(wide$conf.low < generics::tidy(art_effects(y ~ arm, log, three_arms()))$conf.low))
})

timed_trial <- function(unit = "days") {
  art_design(
    entered ~ Time(rate = 2, unit = unit),
    time ~ Outcome(after = "time"),
    died ~ Outcome(after = "time"),
    arm ~ Categorical(c("control", "drug"))
  )
}

# Two patients enter a day. The drug triples the time to death, which is in days.
timed_log <- function() {
  withr::local_seed(1)
  arm <- sample(c("control", "drug"), 160, replace = TRUE)
  days <- ceiling(stats::rexp(160, ifelse(arm == "drug", 1 / 90, 1 / 30)))
  data.frame(entered = as.Date("2024-01-01") + 0:159 %/% 2, arm = arm, time = days, died = TRUE)
}

at_looks <- function(log, looks, ..., design = timed_trial()) {
  art_sequential_test(Surv(time, died) ~ arm, log, design, looks, n_resamples = 199, ...)
}

test_that("looks may be dates or times, and come back as such", {
  log <- timed_log()
  dates <- as.Date(c("2024-02-01", "2024-04-01", "2025-01-01"))
  found <- at_looks(log, dates, spending = c(0.001, 0.04, 0.05), futility = c(NA, 0.5))
  deaths <- vapply(dates[1:2], function(date) sum(log$entered + log$time <= date), 0L)
  expect_identical(found$tidy$events, deaths)
  expect_identical(found$tidy$time, dates[1:2])
  expect_identical(found$stopped_at, dates[2])
  expect_identical(generics::glance(found)$ahead, "drug")
  expect_output(print(found), "rejected at 2024-04-01")
  calls <- drawn(plot(found))
  expect_true(list(as.numeric(dates[1:2])) %in% lapply(calls[names(calls) == "C_plotXY"], \(x) x[[1]]$x))
  expect_identical(at_looks(log, dates, as_of = dates[1])$next_look, dates[2])
  expect_error(at_looks(log, dates - dates[1], clock = "time"), "difftime", class = "artstat_error")

  # Times that name no zone are the session's, where 1 February begins nine hours before it does in UTC.
  withr::local_timezone("Asia/Tokyo")
  log$entered <- as.POSIXct(format(log$entered)) + 3600
  before <- sum(log$entered < as.POSIXct("2024-02-01"))
  expect_identical(at_looks(log, dates)$tidy$rows[1], before)
  by_times <- at_looks(log, as.POSIXct(format(dates)))
  expect_identical(by_times$tidy$rows[1], before)
  expect_identical(as.numeric(by_times$looks), as.numeric(as.POSIXct(format(dates))))
})

test_that("a difftime is read in the Time's unit", {
  log <- timed_log()
  in_days <- at_looks(log, c(40, 80), clock = "events")
  log$time <- as.difftime(24 * log$time, units = "hours")
  expect_equal(at_looks(log, c(40, 80), clock = "events")$tidy, in_days$tidy)
  expect_equal(at_looks(log, c(40, 80), clock = "events", design = timed_trial("weeks"))$tidy, in_days$tidy)

  skip_if_not(reticulate::py_module_available("rdata"))
  rds <- withr::local_tempfile(fileext = ".rds")
  saveRDS(log, rds)
  design <- withr::local_tempfile(fileext = ".art", lines = format(timed_trial()))
  code <- paste(
    "art.sequential_test('Surv(time, died) ~ arm', r'%s', art.load(r'%s'), looks=[40, 80], clock='events',",
    "n_resamples=199).tidy().rows.tolist()"
  )
  expect_equal(in_python(code, rds, design), in_days$tidy$rows)
})

test_that("a test gives up, or is told that nothing more will come", {
  log <- transform(timed_log(), time = 10 + seq_len(160) %% 7)
  found <- at_looks(log, c(60, 120), clock = "events", futility = 0.01, better = "lower")
  expect_identical(found$decision, "futile")
  expect_null(found$p.value)
  expect_gt(length(drawn(plot(found))), 0)
  expect_identical(at_looks(log[1:50, ], c(60, 120), final = TRUE)$decision, "do not reject")
})
