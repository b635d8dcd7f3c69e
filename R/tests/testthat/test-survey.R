# Where the design doesn't adapt, estimates are the survey package's. Its errors have no correction for
# leverage, so ours are a little larger.
skip_if_not_installed("survey")

log <- shop_log(3000)
design <- three_arms()
sample <- survey::svydesign(~1, weights = ~w, data = log)

# Leverage adds about 1 / (2 n) to an error, and a level has about 100 clusters or more.
most_excess <- 0.01

expect_like_survey <- function(found, estimates, errors) {
  testthat::expect_equal(unname(coef(found)), unname(c(estimates)))
  excess <- found$tidy$std.error / c(errors) - 1
  testthat::expect_gt(min(excess), 0)
  testthat::expect_lt(max(excess), most_excess)
}

expect_like_fit <- function(found, fit, terms) {
  expect_like_survey(found, coef(fit)[terms], survey::SE(fit)[terms])
}

test_that("weighted effects are svyglm's, and weighted means svyby's", {
  for (formula in c(seconds ~ arm, seconds ~ arm + age + site, y ~ arm)) {
    expect_like_fit(art_effects(formula, log, design, weights = w), survey::svyglm(formula, sample), 2:3)
  }
  means <- survey::svyby(~seconds, ~arm, sample, survey::svymean)
  expect_like_fit(art_means(seconds ~ arm, log, design, weights = w), means, 1:3)
  older <- survey::svyglm(seconds ~ arm, subset(sample, age > 40))
  expect_like_fit(art_effects(seconds ~ arm, log, design, weights = w, subset = age > 40), older, 2:3)
})

test_that("ratios and odds ratios are those of svyglm's log and logit links", {
  families <- list(ratio = stats::quasipoisson(), odds_ratio = stats::quasibinomial())
  for (scale in names(families)) {
    fit <- survey::svyglm(y ~ arm, sample, family = families[[scale]], epsilon = 1e-12)
    ratios <- exp(coef(fit)[2:3])
    found <- art_effects(y ~ arm, log, design, weights = w, scale = scale)
    expect_like_survey(found, ratios, ratios * survey::SE(fit)[2:3])
  }
})

test_that("with clusters, the errors are svyglm's", {
  withr::local_seed(3)
  log$village <- rep(1:300, each = 10)
  log$seconds <- log$seconds + stats::rnorm(300)[log$village] * (log$arm == "B")
  fit <- survey::svyglm(seconds ~ arm + age, survey::svydesign(~village, weights = ~w, data = log))
  expect_like_fit(art_effects(seconds ~ arm + age, log, design, weights = w, cluster = "village"), fit, 2:3)

  by_village <- art_design(village ~ Covariate(), arm ~ Categorical(c("A", "B", "C"), cluster = village))
  log$arm <- log$arm[log$village]
  log$seconds <- log$seconds + stats::rnorm(300)[log$village]
  fit <- survey::svyglm(seconds ~ arm, survey::svydesign(~village, weights = ~w, data = log))
  expect_like_fit(art_effects(seconds ~ arm, log, by_village, weights = w), fit, 2:3)
})

test_that("a ratio metric is svyratio's, and its lift svycontrast's", {
  rates <- survey::svyby(~clicks, ~arm, sample, survey::svyratio, denominator = ~sessions, covmat = TRUE)
  expect_like_fit(art_means(clicks ~ arm, log, design, per = sessions, weights = w), rates, 1:3)
  contrasts <- list(
    difference = list(b = quote(B - A), c = quote(C - A)),
    lift = list(b = quote(B / A - 1), c = quote(C / A - 1))
  )
  for (scale in names(contrasts)) {
    found <- art_effects(clicks ~ arm, log, design, per = sessions, weights = w, scale = scale)
    expect_like_fit(found, survey::svycontrast(rates, contrasts[[scale]]), 1:2)
  }
})

test_that("the covariance across outcomes, and a mix of levels, are survey's", {
  means <- survey::svyby(~ y + clicks, ~arm, sample, survey::svymean, covmat = TRUE)
  found <- art_means(cbind(y, clicks) ~ arm, log, design, weights = w)
  expect_equal(unname(cov2cor(vcov(found))), unname(cov2cor(vcov(means))), tolerance = 0.01)
  mix <- art_effects(y ~ arm, log, design, weights = w, policies = list(a = "A", mix = c(B = 0.5, C = 0.5)))
  expect_like_fit(mix, survey::svycontrast(means, list(mix = c(-1, 0.5, 0.5, 0, 0, 0))), 1)
})

test_that("the test that subgroups differ is regTermTest's", {
  fit <- survey::svyglm(seconds ~ arm * site, sample)
  found <- art_effects(seconds ~ arm, log, design, weights = w, by = "site")
  expect_equal(found$differences$estimate, unname(coef(fit)[5:6]))
  expect_equal(found$differences_p.value, c(survey::regTermTest(fit, ~ arm:site)$p), tolerance = 0.02)
})

test_that("a weighted conjoint's AMCEs are svyglm's, clustered by respondent", {
  withr::local_seed(4)
  profiles <- expand.grid(side = 1:2, task = 1:4, id = 1:400)
  profiles$party <- sample(c("Centre", "Left", "Right"), 3200, replace = TRUE)
  profiles$sex <- sample(c("F", "M"), 3200, replace = TRUE)
  profiles$w <- stats::runif(400, 0.5, 3)[profiles$id]
  utility <- stats::rnorm(3200, (profiles$party == "Left") * (profiles$w - 1))
  profiles$chosen <- as.numeric(utility == stats::ave(utility, profiles$id, profiles$task, FUN = max))
  tasks <- art_read_conjoint(profiles, "id", "task", "side", "chosen")
  found <- art_effects(chosen ~ party + sex, tasks, art_conjoint_design(tasks, "chosen"), weights = w)
  fit <- survey::svyglm(chosen ~ party + sex, survey::svydesign(~id, weights = ~w, data = profiles))
  expect_like_fit(found, fit, 2:4)
})
