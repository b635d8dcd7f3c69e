test_that("auto and lists say what spoke", {
  data <- transform(three_arm_log(), y = y + seq(0, 9, length.out = 60), row = seq_len(60))
  fit <- art_test(y ~ arm, data, three_arms(), order_by = "row", n_resamples = 99, seed = 1)
  expect_identical(fit$trend_degree, 1L)
  pooled <- art_test(
    y ~ arm, data, three_arms(),
    statistic = "auto_pooled", order_by = "row", n_resamples = 9
  )
  expect_equal(pooled$components$value[1], anova(lm(y ~ row + arm, data))$F[2])
  expect_output(print(fit), "best rank of f = .*most\\s+extreme")
  lead <- function(data) mean(data$y[data$arm == "C"])
  both <- art_test(y ~ arm, data, three_arms(), statistic = list("f", lead), n_resamples = 19, seed = 1)
  expect_identical(both$components$component, c("f", "lead"))
  named <- art_test(y ~ arm, data, three_arms(), statistic = c("f", "max_z"), n_resamples = 19, seed = 1)
  expect_identical(named$components$own_pvalue[1], both$components$own_pvalue[1])
  compared <- art_compare_power(
    y ~ arm, three_arms(), art_response_normal_means(c(C = 1)), 20,
    statistic = list("auto", list("f", lead)), n_experiments = 2, n_resamples = 19
  )
  expect_identical(compared$table$statistic, c("auto", "best of f, T"))
})

test_that("a vectorized statistic gives what one call for each copy gives", {
  data <- transform(three_arm_log(), arm = factor(arm), day = as.Date("2024-01-01") + 1:60)
  data$y[3] <- NA
  one <- function(data) sum(data$y[data$arm == "C" & data$day > "2024-01-10"])
  many <- function(data) colSums(data$y * (data$arm == "C" & data$day > "2024-01-10"))
  null <- function(statistic) {
    art_test(y ~ arm, data, three_arms(), statistic = statistic, n_resamples = 49, seed = 1)$null_distribution
  }
  expect_equal(null(art_function(many, vectorized = TRUE)), null(one))
  expect_equal(null(art_function(one)), null(one))
  expect_error(null(art_function(function(data) cumsum(many(data)), TRUE)), "among others")
  expect_error(null(art_function(function(data) sum(many(data)), TRUE)), "one number for each copy")
})

test_that("an R function is a policy, one copy at a time or many", {
  wins <- function(past, current) {
    c(B = 1 + sum(past$y[past$arm == "B"]), A = current$size + sum(past$y[past$arm == "A"]))
  }
  all_wins <- function(past, current) {
    cbind(current$size + colSums(past$y * (past$arm == "A")), 1 + colSums(past$y * (past$arm == "B")))
  }
  with_weights <- function(weights) {
    eval(substitute(art_design(y ~ Outcome(), size ~ Covariate(), arm ~ Categorical(c("A", "B"), weights))))
  }
  declared <- with_weights(c(size, 1) + past.sum(y, by = arm))
  one <- with_weights(custom(wins, past = c(arm, y), current = size))
  many <- with_weights(custom(all_wins, past = c("arm", "y"), current = size, vectorized = TRUE))
  data <- data.frame(arm = c("A", "B", "A", "A", "B", "A"), y = c(1, 0, 1, 1, 0, 2), size = c(1, 2))
  expected <- art_test(y ~ arm, data, declared)$p.value
  expect_equal(art_test(y ~ arm, data, one)$p.value, expected)
  expect_equal(art_test(y ~ arm, data, unserialize(serialize(many, NULL)))$p.value, expected)
  sampled <- function(design) art_test(y ~ arm, data, design, n_resamples = 19, seed = 1, n_jobs = 2)
  expect_equal(sampled(many)$null_distribution, sampled(one)$null_distribution)
  expect_error(art_design(format(one)), "Python or R spelling")
})

test_that("a random policy must say so, and then follows the seed", {
  hidden <- art_design(x ~ Bernoulli(custom(function(past) runif(1))))
  expect_error(art_simulate(hidden, NULL, 5, seed = 1), "named rng", class = "artstat_design_error")
  declared <- function(top) art_design(x ~ Bernoulli(custom(function(past, rng) runif(1, 0, top))))
  logs <- replicate(2, art_simulate(declared(1), NULL, 30, seed = 1)$x)
  expect_identical(logs[, 1], logs[, 2])
  tuned <- art_tune(
    y ~ x, declared, function(rows) rows$x + rnorm(nrow(rows)), 6, list(top = 1),
    n_experiments = 2, n_resamples = 19, seed = 1
  )
  expect_identical(nrow(art_simulate(tuned$design, NULL, 3)), 3L)
})
