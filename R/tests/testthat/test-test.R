test_that("the ECMO trial has its known exact p-values", {
  fit <- art_test(survived ~ arm, ecmo, art_example("ecmo"))
  expect_s3_class(fit, "htest")
  expect_equal(fit$p.value, 1 / 13)
  expect_true(fit$exact)
  survivors <- function(data) sum(data$survived[data$arm == "ECMO"])
  counted <- art_test(survived ~ arm, ecmo, art_example("ecmo"), statistic = survivors)
  expect_equal(counted$p.value, 2 / 39)
  expect_identical(counted$statistic, c(survivors = 11))
})

test_that("a result prints, plots and becomes a data frame", {
  fit <- art_test(
    y ~ arm, three_arm_log(), three_arms(),
    statistic = "mean_difference", n_resamples = 99, alternative = "two.sided", seed = 4
  )
  expect_output(print(fit), "data:  y ~ arm.*two.sided.*99 replays [(]seed 4[)]")
  expect_identical(as.data.frame(fit)$p.value, fit$p.value)
  for (result in list(fit, art_test(survived ~ arm, ecmo, art_example("ecmo")))) {
    expect_equal(sum(drawn(plot(result, main = "Mine"))$C_rect[[4]]), 1)
  }
  skip_if_not_installed("generics")
  expect_identical(generics::tidy(fit)$statistic, unname(fit$statistic))
})

test_that("a result's seed repeats it, and a test neither reads nor moves R's generator", {
  log <- three_arm_log()
  noisy <- function(data) mean(data$y[data$arm == "C"]) + runif(1)
  run <- function(...) art_test(y ~ arm, log, three_arms(), statistic = noisy, n_resamples = 9, ...)
  first <- withr::with_seed(1, run())
  withr::local_seed(2)
  before <- .Random.seed
  expect_identical(run(), first)
  expect_identical(run(seed = first$seed), first)
  expect_false(identical(run(seed = 1)$null_distribution, first$null_distribution))
  expect_identical(.Random.seed, before)
})

test_that("set.seed() fixes a simulation and a power study, and each call draws a new seed", {
  response <- art_response_normal_means(c(C = 1))
  seeds <- function() {
    power <- art_power(y ~ arm, three_arms(), response, 20, n_experiments = 2, n_resamples = 19)
    c(attr(art_simulate(three_arms(), response, 5), "seed"), power$seed)
  }
  first <- withr::with_seed(1, list(seeds(), seeds()))
  expect_identical(withr::with_seed(1, seeds()), first[[1]])
  expect_length(unique(unlist(first)), 4)
})

test_that("n_jobs changes no result, and its workers end with R", {
  own <- function(data) mean(data$y[data$arm == "C"])
  run <- function(...) art_test(y ~ arm, three_arm_log(), three_arms(), n_resamples = 99, seed = 1, ...)
  expect_identical(run(statistic = own, n_jobs = 2), run(statistic = own))
  code <- c(
    "design <- art_example('thompson')",
    "log <- art_simulate(design, art_response_bernoulli(0.5), 100, seed = 1)",
    "run <- function(...) art_test(y ~ arm, log, design, n_resamples = 999, seed = 1, ...)",
    "cat('Same:', identical(run(n_jobs = 2), run()))",
    "cat(' Workers:', length(reticulate::import('multiprocessing')$active_children()))"
  )
  # Workers that outlived R would keep its output open for five minutes, then complain.
  expect_lt(system.time(output <- in_new_r(code))[["elapsed"]], 200)
  expect_identical(output, "Same: TRUE Workers: 2")
})

test_that("an R function's conditions arrive unchanged", {
  run <- function(statistic) {
    art_test(y ~ arm, three_arm_log(), three_arms(), statistic = statistic, n_resamples = 9)
  }
  expect_error(
    run(function(data) stop(errorCondition("mine", class = "my_error"))), "^mine$", class = "my_error"
  )
  expect_identical(capture_warnings(run(function(data) nchar(warning("careful")))), "careful")
  expect_identical(
    tryCatch(run(function(data) nchar(warning("careful"))), warning = conditionMessage), "careful"
  )
  expect_error(run(function(data) NA), "NaN", class = "artstat_error")
  expect_error(run(function(data) 1:2), "one number", class = "artstat_error")
  expect_identical(run(function(data) nchar(art_example("ecmo")$fingerprint))$p.value, 1)
})

test_that("the glmnet back end runs in this R, and agrees with cv.glmnet", {
  skip_if_not_installed("glmnet")
  log <- three_arm_log()
  folds <- rep(1:3, 20)
  lasso <- art_lasso(backend = "glmnet", penalty = "lambda.min", folds = folds, measure = "coefficients")
  fit <- art_test(y ~ arm, log, three_arms(), statistic = lasso, n_resamples = 3, n_jobs = 2)
  accuracy <- list(thresh = 1e-13)
  if (utils::packageVersion("glmnet") >= "5.0") accuracy <- list(control = accuracy)
  data <- list(x = model.matrix(~arm, log)[, -1], y = log$y, foldid = folds)
  expected <- do.call(glmnet::cv.glmnet, c(data, accuracy))
  expect_equal(unname(fit$statistic), sum(abs(coef(expected, s = "lambda.min")[-1])))
  expect_false(in_python("'rpy2' in __import__('sys').modules"))
  expect_error(art_lasso(backend = "glmet"), "Did you mean 'glmnet'", class = "artstat_error")
})

test_that("a design that breaks Assumption 1 is tested stagewise or with weights", {
  design <- art_design(x ~ Bernoulli(0.5), z ~ Bernoulli(0.45 + 0.1 * past.last(x)))
  log <- art_simulate(design, function(rows) rnorm(nrow(rows), 3 * rows$x), 20, seed = 1)
  expect_match(art_test(y ~ x, log, design, n_resamples = 99)$method, "stagewise")
  expect_error(
    art_test(y ~ x, log, design, method = "natural"), "weighted", class = "artstat_assumption_error"
  )
  fit <- art_test(y ~ x, log, design, method = "weighted", n_resamples = 499, seed = 1)
  expect_true(fit$weighted)
  expect_lt(fit$effective_sample_size, 499)
  expect_lt(fit$p.value, 0.05)
})

test_that("tables of tests agree with single tests and p.adjust()", {
  design <- art_design(arm ~ Categorical(1:3), email ~ Bernoulli(0.5))
  log <- art_simulate(design, function(rows) rnorm(nrow(rows), rows$arm == 3), 60, seed = 1)
  single <- function(...) art_test(y ~ arm + email, log, design, n_resamples = 199, seed = 1, ...)$p.value
  table <- art_multiple_tests(y ~ arm + email, log, design, correction = "BH", n_resamples = 199, seed = 1)
  expect_identical(table$p.value, c(single(target = "arm"), single(target = "email")))
  expect_equal(table$adj.p.value, p.adjust(table$p.value, "BH"))
  pairs <- art_pairwise_tests(
    y ~ arm + email, log, design, "arm", 3, control = 1, n_resamples = 199, seed = 1
  )
  expect_identical(pairs$p.value, single(target = "arm", levels = c(3, 1)))
  expect_identical(drawn(plot(pairs))$C_segments[[1]], pairs$p.value)
  expect_output(print(table[1, ]), "correction bh")
})

test_that("an interval is near the textbook's for a plain design, and a binary outcome is refused", {
  design <- art_design(arm ~ Categorical(c("A", "B")))
  log <- art_simulate(design, art_response_normal_means(c(B = 2)), 40, seed = 1)
  found <- art_confidence_interval(y ~ arm, log, design, "B", "A", confidence = 0.9, seed = 1)
  textbook <- confint(lm(y ~ arm, log), level = 0.9)[2, ]
  expect_lt(max(abs(unlist(as.data.frame(found)[c("conf.low", "conf.high")]) - textbook)), 0.05)
  expect_identical(drawn(plot(found))$C_rect[[1]], found$pieces$low)
  above <- art_confidence_interval(y ~ factor(arm), log, design, "B", "A", alternative = "greater", seed = 1)
  expect_identical(above$high, Inf)
  expect_output(print(above), "y ~ factor(arm)", fixed = TRUE)
  expect_error(
    art_confidence_interval(survived ~ arm, ecmo, art_example("ecmo"), "ECMO", "control"), "binary",
    class = "artstat_data_error"
  )
})
