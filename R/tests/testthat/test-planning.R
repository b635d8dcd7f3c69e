two_arms <- art_design(arm ~ Categorical(c("A", "B")))

test_that("an R response follows the seed, and sees the covariates", {
  design <- art_design(y ~ Outcome(), cost ~ Outcome(), arm ~ Categorical(c("A", "B")))
  given <- data.frame(site = ordered(c("2", "1", "2"), c("2", "1")), zip = c("01", "1", "01"))
  response <- function(rows) list(y = rnorm(nrow(rows)), cost = ifelse(rows$zip == "01", rows$t, NA))
  log <- art_simulate(design, response, 3, given, seed = 1)
  expect_identical(log$cost, c(0, NA, 2))
  expect_identical(log[names(given)], given)
  expect_identical(art_simulate(design, response, 3, given, seed = 1), log)
  expect_identical(art_simulate(two_arms, function(rows) c(10, 20)[rows$site], 3, given)$y, c(10, 20, 10))
  expect_false(any(art_simulate(design, response, 3, given, seed = 2)$y == log$y))
  expect_error(
    art_simulate(two_arms, function(rows) 1, 3), "each of the 3 rows", class = "artstat_data_error"
  )
  expect_error(art_simulate(two_arms, function(rows) rows$arm, 3), "numbers", class = "artstat_data_error")
})

test_that("coefficients mean what coef() means by them", {
  design <- art_design(arm ~ Categorical(c("A", "B", "C")), k ~ Categorical(c(1, 3)))
  covariates <- function(n) {
    data.frame(age = rnorm(n), site = sample(c("1", "2"), n, TRUE), new = runif(n) < 0.5)
  }
  formula <- ~ age * arm + I(age^2) + site:arm + new + factor(k) + I(k * age)
  columns <- colnames(model.matrix(formula, art_simulate(design, NULL, 60, covariates, seed = 1)))
  coefficients <- rev(setNames(seq_along(columns) - 3.5, columns))
  log <- art_simulate(design, art_response_linear(formula, coefficients, sd = 0), 60, covariates, seed = 1)
  expect_equal(log$y, as.vector(model.matrix(formula, log) %*% coefficients[columns]))
  expect_error(art_simulate(design, art_response_logistic(~arm, c(armD = 1)), 5), "armA, armB, armC")
  expect_error(art_response_linear(~arm, 1:3), "its own name", class = "artstat_error")
})

test_that("the other response models take their options", {
  rising <- art_response_drift(art_response_normal_means(c(B = 10), sd = 0), 2, steps = 2)
  log <- art_simulate(two_arms, rising, 4, seed = 1)
  expect_equal(log$y, 10 * (log$arm == "B") + c(0, 0, 2, 2))
  expect_output(print(rising), "art_response_normal_means(means = c(B = 10), sd = 0)", fixed = TRUE)
  log <- art_simulate(two_arms, art_response_bernoulli(c(B = 1, A = 0)), 9, seed = 1)
  expect_equal(log$y, as.numeric(log$arm == "B"))
  pilot <- art_response_population(data.frame(arm = c("A", "B"), y = c(5, 7)))
  expect_warning(log <- art_simulate(two_arms, pilot, 9, seed = 1), "used up", class = "artstat_warning")
  expect_equal(log$y, ifelse(log$arm == "A", 5, 7))
})

test_that("power is Python's, and an R response gives the t test's power", {
  found <- art_power(y ~ arm, two_arms, art_response_normal_means(c(0, 1)), 30, n_experiments = 40, seed = 1)
  code <- "art.power('y ~ arm', art.parse('''%s'''), art.responses.normal_means([0, 1]), 30, %s).power"
  expect_identical(found$power, in_python(code, format(two_arms), "n_experiments=40, rng=1"))
  response <- function(rows) rnorm(nrow(rows), rows$arm == "B")
  own <- art_power(
    y ~ arm, two_arms, response, 30, n_experiments = 200, keep_pvalues = TRUE, seed = 1, n_jobs = 2
  )
  expect_lt(abs(own$power - power.t.test(15, 1)$power), 3 * own$se)
  expect_equal(as.data.frame(own)$power, mean(own$p.values <= 0.05))
  expect_identical(drawn(plot(own))$C_segments[[2]], own$interval[1])
})

test_that("a checkpoint resumes without its seed, and refuses other settings", {
  path <- withr::local_tempfile()
  run <- function(n) {
    art_power(y ~ arm, two_arms, function(rows) rnorm(nrow(rows)), n, n_experiments = 8, checkpoint = path)
  }
  expect_identical(run(20), run(20))
  expect_error(run(30), "other settings", class = "artstat_error")
})

test_that("a comparison has a row for each combination", {
  effects <- list(
    "0" = art_response_normal_means(0), "3" = function(rows) rnorm(nrow(rows), 3 * (rows$arm == "B"))
  )
  statistics <- list(f = "f", own = function(data) mean(data$y[data$arm == "B"]))
  found <- art_compare_power(
    y ~ arm, list(even = two_arms), effects, c(20, 30),
    statistic = statistics, n_experiments = 4, n_resamples = 39, seed = 1
  )
  table <- as.data.frame(found)
  expect_identical(nrow(unique(table[c("statistic", "response", "n")])), 8L)
  expect_true(all(table$power[table$response == 3] == 1) && all(table$power[table$response == 0] < 1))
  expect_identical(sum(names(drawn(plot(found))) == "C_segments"), 4L)
  expect_identical(sum(names(drawn(plot(found, along = c("n", "response")))) == "C_rect"), 2L)
  expect_error(
    art_compare_power(y ~ arm, two_arms, effects, 20, rng = 1), "no option", class = "artstat_error"
  )
})

test_that("the searches call R's functions for their designs", {
  effect <- art_response_normal_means(c(B = 1.5))
  sized <- function(size) art_design(arm ~ Quota(c("A", "B")), n = size)
  size <- art_sample_size(y ~ arm, sized, effect, start = 16, n_experiments = 40, seed = 1)
  expect_lt(abs(size$n - 2 * power.t.test(delta = 1.5, power = 0.8)$n), 7)
  expect_identical(size$design, sized(size$n))
  uneven <- function(share) art_design(arm ~ Categorical(c("A", "B"), c(1 - share, share)))
  tuned <- art_tune(y ~ arm, uneven, effect, 30, list(share = c(0.02, 0.5)), n_experiments = 20, seed = 1)
  expect_identical(tuned$best, list(share = 0.5))
  expect_false(tuned$confirmation$seed == 1)
})

test_that("the limits have their known values", {
  limit <- function(compute, ...) compute(10, 15, draws = 10000, seed = 1, ...)$power
  expect_lt(abs(limit(art_limit_iid) - 0.433), 0.03)
  expect_lt(abs(limit(art_limit_oracle) - 0.454), 0.03)
  expect_lt(abs(limit(art_limit_two_stage) - 0.544), 0.03)
  expect_equal(limit(art_limit_two_stage, f = function(x) 2^x, t = 0.1), limit(art_limit_two_stage))
})

test_that("the outcome may be computed from y, where the design declares none", {
  power_of <- function(formula) {
    response <- art_response_normal_means(c(C = 1))
    art_power(formula, three_arms(), response, 20, n_experiments = 8, n_resamples = 39, seed = 1)$power
  }
  expect_identical(power_of(I(2 * y) ~ arm), power_of(y ~ arm))
})

test_that("a survival response gives what survreg() finds, and has power", {
  skip_if_not_installed("survival")
  design <- art_design(arm ~ Categorical(c("A", "B")))
  world <- art_response_survival(
    12, hazard_ratios = c(B = 0.5), shape = 2, dropout = 0.02, follow_up = 20, formula = ~age,
    coefficients = c(age = 0.4)
  )
  log <- art_simulate(design, world, 4000, data.frame(age = rep(c(-1, 1), 2000)), seed = 1)
  fit <- survival::survreg(survival::Surv(time, event) ~ arm + age, log)
  expected <- c(log(12) - log(log(2)) / 2, log(2) / 2, -0.4 / 2, log(1 / 2))
  # Four checks at 4.5 standard errors: a false alarm once in 37,000.
  expect_lt(max(abs(c(coef(fit), log(fit$scale)) - expected) / sqrt(diag(vcov(fit)))), 4.5)

  strong <- art_response_drift(art_response_survival(c(1, 50)), 0.5)
  expect_equal(art_power(Surv(time, event) ~ arm, design, strong, 60, n_experiments = 3, seed = 1)$power, 1)
})

test_that("by_level and looks by events cross to R", {
  design <- art_design(
    entered ~ Time(rate = 10), months ~ Outcome(after = "months"), died ~ Outcome(after = "months"),
    arm ~ Categorical(c("A", "B"))
  )
  world <- art_response_survival(2, hazard_ratios = c(B = 0.2))
  found <- art_power(
    Surv(months, died) ~ arm, design, world, 100, looks = c(30, 60), clock = "events", futility = 0.9,
    by_level = TRUE, reference = "B", keep_pvalues = TRUE, n_experiments = 3, n_resamples = 39, seed = 1
  )
  expect_equal(found$levels$truth, c(5, NA))
  expect_equal(found$levels$best, c(0, 1))
  expect_equal(found$experiments$p.value, found$p.values)
  expect_equal(found$expected_duration, mean(found$experiments$duration))
  expect_equal(found$stopping$events, c(30, 60))
  expect_equal(nrow(generics::glance(found)), 1)

  respond <- function(rows) rnorm(nrow(rows)) - 3 * (rows$arm == "B")
  compared <- art_compare_power(
    y ~ arm, art_design(arm ~ Quota(c("A", "B"))), respond, c(20, 30), by_level = TRUE, better = "lower",
    n_experiments = 2, n_resamples = 39, seed = 1
  )
  expect_equal(compared$levels$truth, c(NA, -3, NA, -3))
  expect_equal(compared$levels$works, c(NA, 1, NA, 1))
})
