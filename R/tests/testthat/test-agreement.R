expect_same_everywhere <- function(formula, data, example, statistic) {
  csv <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(data, csv, row.names = FALSE)
  art <- withr::local_tempfile(fileext = ".art", lines = format(art_example(example)))
  text <- deparse(formula)
  fit <- art_test(formula, data, art_example(example), n_resamples = 999, seed = 7)
  by_f <- art_test(formula, data, art_example(example), statistic = "f", n_resamples = 9)
  testthat::expect_equal(unname(by_f$statistic), statistic, tolerance = 1e-6)

  code <- "art.randomization_test('%s', r'%s', art.example('%s'), n_resamples=999, rng=7).pvalue"
  testthat::expect_identical(fit$p.value, in_python(code, text, csv, example)) # nolint: object_usage_linter.

  command <- c("-m", "artstat", "test", art, csv, text, "--resamples", "999", "--seed", "7", "--json")
  json <- paste(system2(reticulate::py_config()$python, shQuote(command), stdout = TRUE), collapse = "")
  testthat::expect_identical(fit$p.value, reticulate::import("json")$loads(json)$pvalue)
}

test_that("R, Python and the command line agree on ECMO", {
  expect_same_everywhere(survived ~ arm, ecmo, "ecmo", Inf)
})

test_that("they agree on Offer-Westort, whose log passes its audit", {
  log <- subset(read.csv(real_data("offer_westort.csv")), topic == "Minimum wage")
  expect_same_everywhere(y ~ arm, log, "offer_westort", 1.030813)
  expect_true(art_audit(log, art_example("offer_westort"), propensity = "prob", seed = 1)$ok)
})

test_that("they agree on Ono-Burden", {
  profiles <- subset(read.csv(real_data("ono_burden.csv.gz"), stringsAsFactors = TRUE), Office == "President")
  tasks <- art_read_conjoint(profiles, "respondentIndex", "task", "profile", "selected")
  expect_identical(nrow(tasks), 7915L)
  expect_identical(levels(tasks$Sex_left), levels(profiles$Sex))
  expect_same_everywhere(selected ~ Sex, tasks, "ono_burden", 9.321834)
})
