shuffle <- function() art_design(arm ~ Quota(c("A", "B")))
relapses <- function() {
  yes <- c(1, 0, 0, 1, 1, 1, 0, 0, 1, 0, 0, 1)
  time <- c(3, 9, 7, 1, 8, 2, 11, 12, 4, 10, 6, 5)
  data.frame(arm = strsplit("ABBABAABABBA", "")[[1]], time = time, yes = yes)
}

test_that("yes is 1 in labelled numbers, labelled text and factors", {
  log <- relapses()
  log$number <- structure(2 - log$yes, labels = c(Yes = 1, No = 2))
  log$text <- structure(ifelse(log$yes == 1, "j", "k"), labels = c(Yes = "j", No = "k"))
  log$level <- factor(2 - log$yes, labels = c("[1] Yes", "[2] No"))
  formulas <- list(number ~ arm, text ~ arm, level ~ arm, I(2 - number) ~ arm, I(number == 1) ~ arm)
  for (formula in formulas) {
    expect_equal(as.data.frame(art_effects(formula, log, shuffle()))$estimate, 1 / 6 - 5 / 6)
  }
  expect_equal(
    art_test(Surv(time, number) ~ arm, log, shuffle())$p.value,
    art_test(Surv(time, yes) ~ arm, log, shuffle())$p.value
  )
})

test_that("a Surv column may have only events", {
  skip_if_not_installed("survival")
  log <- relapses()
  log$followed <- survival::Surv(log$time, rep(1, 12))
  expected <- art_test(Surv(time) ~ arm, log, shuffle())$p.value
  expect_equal(art_test(followed ~ arm, log, shuffle())$p.value, expected)
})

test_that("a policy that learns is refused, and a cache passes", {
  log <- relapses()
  wins <- function(past) c(sum(past$yes[past$arm == "A"]), sum(past$yes[past$arm == "B"]))
  tested <- function(policy) {
    design <- art_design(
      yes ~ Outcome(), wave ~ Batch(size = 4),
      arm ~ Categorical(c("A", "B"), custom(policy, past = c(arm, yes)))
    )
    art_test(yes ~ arm, log, design, statistic = "f", n_resamples = 19, seed = 1)$p.value
  }
  seen <- 0
  total <- c(0, 0)
  learner <- function(past) {
    if (nrow(past) < seen) total <<- c(seen <<- 0, 0)
    total <<- total + wins(past[seq_len(nrow(past)) > seen, ])
    seen <<- nrow(past)
    1 + total
  }
  expect_error(tested(learner), "keep no state")
  answers <- list()
  cached <- function(past) {
    key <- paste(c("rows", past$arm, past$yes), collapse = "")
    if (is.null(answers[[key]])) answers[[key]] <<- 1 + wins(past)
    answers[[key]]
  }
  expect_equal(tested(cached), tested(function(past) 1 + wins(past)))
})

test_that("ignored arithmetic is refused in a new design, and a stored one still runs", {
  text <- c(
    "yes ~ Outcome()", "time ~ Covariate()",
    'arm ~ Categorical(["A", "B"], linear_thompson("yes - time ~ arm", arm))'
  )
  expect_error(art_design(text), "is just yes")
  path <- tempfile(fileext = ".art")
  writeLines(text, path)
  chances <- suppressWarnings(art_propensities(relapses(), art_load(path)))
  expect_equal(chances, art_propensities(relapses(), art_design(sub(" - time", "", text))))
})

test_that("an .rds file keeps its times' zone and its labels on text", {
  log <- relapses()
  log$at <- as.POSIXct("2024-03-01 20:00", tz = "America/New_York") + 3600 * log$yes
  log$arm <- structure(tolower(chartr("AB", "XZ", log$arm)), labels = c(A = "x", B = "z"))
  path <- tempfile(fileext = ".bin") # under this name, Python reads it
  saveRDS(log, path)
  python <- reticulate::import("artstat.data", convert = FALSE)$read_table(path)
  expect_equal(reticulate::py_to_r(python$values("at")$dt$hour$tolist()), 20 + log$yes)
  expect_equal(as.data.frame(art_effects(yes ~ arm, path, shuffle()))$estimate, 1 / 6 - 5 / 6)
})

test_that("a label is one in either Unicode form, and case splits no group", {
  log <- relapses()
  log$site <- rep(c("Bogot\u00e1", "Cali"), c(8, 4))
  mixed <- log
  mixed$site[1:3] <- "Bogota\u0301"
  chosen <- mixed$site[1]
  expected <- art_test(time ~ arm + site, log, shuffle())$p.value
  expect_equal(art_test(time ~ arm + site, mixed, shuffle())$p.value, expected)
  expect_equal(art_test(time ~ arm + I(site == "Bogota\u0301"), mixed, shuffle())$p.value, expected)
  expect_equal(
    art_test(time ~ arm, mixed, shuffle(), subset = site == chosen & cbind(time)[, 1] > 0)$p.value,
    art_test(time ~ arm, log, shuffle(), subset = site != "Cali")$p.value
  )
  mixed$site[12] <- "cali"
  expect_error(art_test(time ~ arm + site, mixed, shuffle()), "differ only in case")
})
