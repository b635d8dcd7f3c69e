test_that("an experiment assigns, records, resumes and is tested", {
  path <- withr::local_tempfile(fileext = ".db")
  trial <- art_experiment(path, art_example("minimization"), seed = 1)
  first <- art_assign(trial, 17, site = factor("north"), sex = "f", joined = as.Date("2024-05-01"))
  expect_identical(art_assign(art_experiment(path), "17", site = "north", sex = "f"), first)
  art_record(trial, 17, y = NA)
  art_record(trial, 17, y = TRUE)
  expect_error(art_record(trial, 17, y = 0), "already has", class = "artstat_data_error")

  units <- data.frame(id = sprintf("%03d", 1:15), site = c("north", "south", "east"), sex = "m")
  wave <- art_assign_batch(trial, units, unit = "id")
  expect_identical(wave$unit, units$id)
  expect_identical(art_record_batch(trial, data.frame(unit = wave$unit, y = c(NA, 2:15))), 14L)
  expect_identical(art_status(trial)$recorded, c(y = 15L))
  expect_output(print(trial), "assigned: 16")
  expect_identical(as.data.frame(trial)$joined[1:2], c("2024-05-01", NA))

  csv <- withr::local_tempfile(fileext = ".csv")
  art_export(trial, csv)
  run <- function(...) art_test(y ~ arm + site, ..., n_resamples = 99, seed = 1)$null_distribution
  expect_identical(run(trial), run(csv, trial$design))
  expect_identical(run(trial), run(path, trial$design))
  expect_true(art_audit(trial, propensity = "arm_propensity", seed = 1)$ok)
})

test_that("set.seed() doesn't make assignments predictable", {
  arms <- function() {
    withr::local_seed(1)
    art_assign_batch(art_experiment(withr::local_tempfile(), three_arms()), 1:40)$arm
  }
  expect_false(identical(arms(), arms()))
})

test_that("mistakes are refused before anything is written", {
  path <- withr::local_tempfile()
  trial <- art_experiment(path, three_arms())
  expect_error(art_assign(trial, c("a", "b")), "art_assign_batch", class = "artstat_data_error")
  expect_error(art_assign(trial, "a", "north"), "own name", class = "artstat_data_error")
  expect_error(art_assign(trial, NA), "id", class = "artstat_data_error")
  expect_error(art_experiment(path, art_example("ecmo")), "different design", class = "artstat_design_error")
  expect_identical(art_status(trial)$assigned, 0L)
  unlink(path)
  expect_error(art_status(trial), "no experiment", class = "artstat_data_error")
  art_experiment(path, art_example("ecmo"))
  expect_error(art_assign(trial, "a"), "another experiment", class = "artstat_data_error")
})

test_that("the log numbers its rows, and a gap is refused after any round trip", {
  design <- art_design(y ~ Outcome(), arm ~ Categorical(c("A", "B")))
  trial <- art_experiment(withr::local_tempfile(fileext = ".db"), design, seed = 1)
  art_assign_batch(trial, 1:12)
  art_record_batch(trial, data.frame(unit = c(1:3, 5:12), y = sin(1:11)))
  path <- withr::local_tempfile(fileext = ".csv")
  art_export(trial, path)
  for (log in list(as.data.frame(trial), utils::read.csv(path))) {
    expect_equal(log$artstat_row, 0:11)
    kept <- na.omit(log)
    row.names(kept) <- NULL
    expect_error(art_test(y ~ arm, kept, design), "skips 3", class = "artstat_data_error")
    expect_error(art_effects(y ~ arm + I(sqrt(artstat_row)), kept, design), "skips 3")
    expect_s3_class(art_test(y ~ arm, head(log, 10), design), "htest")
  }
})

test_that("a survival trial runs by dates, and its last look waits for follow-up", {
  design <- art_design(
    entered ~ Time(unit = "weeks"), time ~ Outcome(after = "time"), died ~ Outcome(after = "time"),
    arm ~ Categorical(c("A", "B"))
  )
  trial <- art_experiment(withr::local_tempfile(fileext = ".db"), design, seed = 1)
  start <- as.Date("2024-01-01")
  looks <- start + c(70, 140)
  art_plan(trial, Surv(time, died) ~ arm, looks, c(0, 0.05), n_resamples = 99, better = "lower")
  art_assign(trial, 0, entered = start)
  art_assign_batch(trial, data.frame(unit = 1:19, entered = start + 1:19))
  art_record(trial, 0, time = start + 14 - start, died = FALSE)
  art_record(trial, 0, time = 3, died = FALSE, known_at = start + 30, final = TRUE)
  expect_error(art_record(trial, 0, time = 4, died = 0), "unit '0'.*final", class = "artstat_data_error")
  visits <- data.frame(unit = 1:19, time = as.difftime(7 * (1:19 %% 6 + 1), units = "days"), died = 1:19 > 5)
  art_record_batch(trial, visits)
  records <- art_records(trial)
  expect_identical(records$value[records$outcome == "time"][1:3], c(2, 3, 2))
  expect_identical(as.data.frame(trial)$entered, start + 0:19)

  found <- art_look(trial, as_of = looks[2])
  expect_identical(found$next_look, looks[2])
  expect_match(toString(found$notes), "waiting for the follow-up.*final ?= ?TRUE")
  expect_identical(art_status(trial)$next_look, looks[2])
  expect_output(print(trial), "still followed: 5")
  expect_identical(art_look(trial, as_of = looks[2], final = TRUE)$tidy$time, looks)
  csv <- withr::local_tempfile(fileext = ".csv")
  art_export(trial, csv, look = 1)
  expect_equal(sum(read.csv(csv)$died), found$tidy$events)
})
