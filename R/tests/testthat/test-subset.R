test_that("subset is a condition on the data, a mask or text, and agrees with Python", {
  data <- aged()
  path <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(data, path, row.names = FALSE)
  expected <- in_python(
    "art.randomization_test('y ~ arm', %s, art.parse(%s), subset='age > 40', statistic='f').statistic",
    deparse(path), deparse(format(three_arms()))
  )
  expect_equal(expected, anova(lm(y ~ arm, data, subset = age > 40))$F[1])
  limit <- 40
  mask <- data$age > 40
  forwarding <- function(formula, ...) art_test(formula, data, three_arms(), statistic = "f", ...)
  fits <- list(
    art_test(y ~ arm, data, three_arms(), subset = age > limit, statistic = "f", n_resamples = 99),
    art_test(y ~ arm, path, three_arms(), subset = age > limit, statistic = "f", n_resamples = 99),
    local({
      age_limit <- 40
      forwarding(y ~ arm, subset = age > age_limit)
    }),
    art_test(y ~ arm, path, three_arms(), subset = mask, statistic = "f", n_resamples = 99),
    art_test(y ~ arm, data, three_arms(), subset = "age %in% c(50, 70)", statistic = "f", n_resamples = 99),
    art_test(y ~ arm, data, three_arms(), subset = t %% 3 > 0, statistic = "f", n_resamples = 99)
  )
  for (fit in fits) expect_equal(unname(fit$statistic), expected)
  expect_output(print(fits[[1]]), "no effect of arm in the subset")
  family <- art_multiple_tests(y ~ arm, data, three_arms(), subset = age > 40, statistic = "f")
  expect_equal(family$statistic, expected)
})

test_that("a condition on the target is refused however it is written", {
  data <- aged()
  mask <- data$arm != "C"
  refused <- function(code) {
    expect_error(code, "(the target|a recoding of) 'arm'", class = "artstat_data_error")
  }
  refused(art_test(y ~ arm, data, three_arms(), subset = arm != "C" & age > 40))
  refused(art_test(y ~ arm, data, three_arms(), subset = startsWith(data$arm, "A") | age > 40))
  refused(art_test(y ~ arm, data, three_arms(), subset = mask))
  declared <- art_design(age ~ Covariate(), arm ~ Categorical(c("A", "B", "C")))
  refused(art_test(y ~ arm, data, declared, subset = age > 0 & mask))
  refused(art_test(y ~ arm, data, three_arms(), subset = !is.na(y) & mask))
  expect_error(art_test(y ~ arm, data, three_arms(), subset = 1:10), "TRUE or FALSE")
  expect_error(art_test(y ~ arm, data, three_arms(), subset = y > median(y), method = "stagewise"), "later")
})

test_that("planning takes a subset too", {
  late <- function(rows) rnorm(nrow(rows)) + 5 * (rows$arm == "A" & rows$t >= 20)
  options <- list(y ~ arm, three_arms(), late, 40, n_experiments = 20, n_resamples = 19, seed = 1)
  expect_gt(do.call(art_power, c(options, subset = quote(t >= 20)))$power, 0.9)
  # With no effect, over 6 of 20 has a chance under 1e-4.
  expect_lt(do.call(art_compare_power, c(options, subset = quote(t < 20)))$table$power, 0.35)
})

test_that("a column that was made from the target is refused, wherever R computes with it", {
  design <- art_design(arm ~ Categorical(c("A", "B")))
  data <- withr::with_seed(1, data.frame(arm = sample(c("A", "B"), 100, TRUE), y = rnorm(100), age = 1:100))
  data$treated <- data$arm == "B"
  picked <- data$treated & data$age > 10
  refused <- function(code) expect_error(code, 'accept = "columns"', class = "artstat_data_error")
  refused(art_test(y ~ arm + treated, data, design))
  refused(art_test(y ~ arm + I(age * treated), data, design))
  refused(art_test(I(y * treated) ~ arm, data, design))
  refused(art_test(y ~ arm, data, design, subset = treated | age > 90))
  refused(art_test(y ~ arm, data, design, subset = picked))
  refused(art_effects(y ~ arm, data, design, by = "treated"))
  expect_s3_class(art_test(I(y + 5 * (age > 50)) ~ arm + log(age), data, design, n_resamples = 19), "htest")
  data$y <- data$y + 5 * data$treated
  expect_s3_class(art_test(exp(y) ~ arm, data, design, subset = y > 0, n_resamples = 19), "htest")
})
