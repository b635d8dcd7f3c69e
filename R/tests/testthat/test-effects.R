bandit <- function() {
  art_design(
    site ~ Covariate(), y ~ Outcome(), wave ~ Batch(size = 50),
    arm ~ Categorical(c("A", "B", "C"), weights = thompson(y, by = arm, floor = 0.3)), n = 400
  )
}

bandit_log <- function() {
  sites <- data.frame(site = rep(c("north", "south"), 200))
  art_simulate(bandit(), art_response_bernoulli(c(0.3, 0.4, 0.6)), 400, covariates = sites, seed = 1)
}

test_that("without adapting, effects are lm's with HC2 errors", {
  log <- transform(three_arm_log(), age = sin(1:60))
  fit <- lm(y ~ arm + poly(age, 2), log)
  bread <- model.matrix(fit) %*% solve(crossprod(model.matrix(fit)))
  errors <- sqrt(colSums((bread * residuals(fit))^2 / (1 - hatvalues(fit))))[2:3]
  found <- as.data.frame(art_effects(y ~ arm + poly(age, 2), log, three_arms(), correction = "BH"))
  expect_equal(found$estimate, unname(coef(fit)[2:3]))
  # With few rows, an error may move up toward that of equal variances.
  expect_true(all(found$std.error >= errors - 1e-9))
  expect_equal(found$std.error, unname(errors), tolerance = 0.05)
  expect_equal(found$adj.p.value, p.adjust(found$p.value, "BH"))
  expect_equal(art_means(y ~ arm, log, three_arms())$tidy$estimate, as.vector(tapply(log$y, log$arm, mean)))
})

test_that("errors, intervals and the joint test are Welch's and Wald's, under broom's names", {
  log <- three_arm_log(900)
  found <- art_effects(y ~ arm, log, three_arms())
  variances <- tapply(log$y, log$arm, function(y) var(y) / length(y))
  expected <- variances[["A"]] + diag(variances[-1])
  dimnames(expected) <- list(c("B", "C"), c("B", "C"))
  expect_equal(found$covariance, expected)
  table <- as.data.frame(found)
  expect_equal(table$std.error, sqrt(unname(diag(expected))))
  outcomes <- split(log$y, log$arm)
  welch <- function(level) c(t.test(outcomes$B, outcomes$A, conf.level = level)$conf.int)
  expect_equal(c(table$conf.low[1], table$conf.high[1]), welch(0.95), tolerance = 1e-3)
  expect_equal(c(table$adj.conf.low[1], table$adj.conf.high[1]), welch(0.975), tolerance = 1e-3)

  log$y <- log$y - (log$arm == "C")
  alike <- art_means(y ~ arm, log, three_arms())
  expect_equal(alike$p.value, oneway.test(y ~ arm, log)$p.value, tolerance = 0.01)
  skip_if_not_installed("generics")
  expect_identical(generics::glance(alike)$p.value, alike$p.value)
})

test_that("subset is evaluated where it was written, and the estimand has the user's own outcome", {
  log <- aged()
  older <- function(estimate, limit) estimate("I(y > 0) ~ arm", log, three_arms(), subset = age > limit)
  shares <- with(log[log$age > 40, ], as.vector(tapply(y > 0, arm, mean)))
  expect_equal(older(art_means, 40)$tidy$estimate, shares)
  found <- older(art_effects, 40)
  expect_equal(found$tidy$estimate, shares[-1] - shares[1])
  expect_match(found$estimand, "change in I(y > 0), over the rows of the subset", fixed = TRUE)
  expect_output(print(found), "change in I(y > 0), over", fixed = TRUE)
  expect_error(art_effects(y ~ arm, log, three_arms(), subset = y > 0), "comes after the assignment")
})

test_that("differences between subgroups have their own joint test and covariance", {
  design <- art_design(arm ~ Categorical(c("A", "B")))
  log <- art_simulate(design, art_response_normal_means(c(0, 1)), 600, seed = 1)
  log$site <- c("north", "south")
  found <- art_effects(y ~ arm, log, design, by = "site")
  expected <- matrix(sum(found$covariance), dimnames = list("south, B", "south, B"))
  expect_equal(found$differences_covariance, expected)
  expect_identical(found$differences_p.value, found$differences$p.value)
  skip_if_not_installed("generics")
  expect_false("differences_covariance" %in% names(generics::glance(found)))
})

test_that("R and Python agree on a bandit's subgroups, which print and plot", {
  csv <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(log <- bandit_log(), csv, row.names = FALSE)
  art <- withr::local_tempfile(fileext = ".art", lines = format(bandit()))
  found <- suppressWarnings(art_effects(y ~ arm, log, bandit(), reference = c(arm = "B"), by = "site"))
  code <- "art.effects('y ~ arm', r'%s', art.load(r'%s'), reference='B', by='site').tidy().low.tolist()"
  expect_equal(as.data.frame(found)$conf.low, unlist(in_python(code, csv, art)))
  expect_named(found$best, c("north", "south"))
  expect_output(print(found), "large-sample")
  calls <- drawn(plot(found))
  expect_identical(calls$C_segments[[1]], found$tidy$conf.low)
  expect_true("south, C vs B" %in% calls$C_mtext[[1]])
})

test_that("an unbounded interval is drawn to the edges", {
  log <- data.frame(arm = c("A", "A", "A", "B"), y = c(1, 2, 4, 8))
  found <- suppressWarnings(art_means(y ~ arm, log, three_arms()))
  expect_identical(found$tidy$conf.high[2:3], c(Inf, Inf))
  expect_true(all(is.finite(unlist(drawn(plot(found))$C_segments[1:4]))))
})

test_that("stagewise tests and intervals are Python's", {
  csv <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(log <- bandit_log(), csv, row.names = FALSE)
  art <- withr::local_tempfile(fileext = ".art", lines = format(bandit()))
  run <- function(test, ...) {
    test(y ~ arm, log, bandit(), method = "stagewise", n_resamples = 99, seed = 3, ...)
  }
  fit <- run(art_test, levels = c("A", "B"), stages = c(100, 250))
  code <- paste(
    "art.randomization_test('y ~ arm', r'%s', art.load(r'%s'), method='stagewise', levels=['A', 'B'],",
    "stages=[100, 250], n_resamples=99, rng=3).pvalue"
  )
  expect_identical(fit$p.value, in_python(code, csv, art))
  expect_identical(fit$stages$last_row, c(100L, 250L, 400L))
  expect_output(print(fit), "stagewise.*3 of 3 stages")
  expect_identical(run(art_pairwise_tests, stages = c(100, 250))$p.value[1], fit$p.value)
  expect_identical(run(art_test, stages = list(100))$stages$last_row, c(100L, 400L))

  log <- three_arm_log()
  interval <- art_confidence_interval(
    y ~ arm, log, three_arms(), "C", "A",
    method = "stagewise", stages = 2, n_resamples = 99, seed = 1
  )
  expect_true(interval$low < interval$estimate && interval$estimate < interval$high)
})

test_that("an R statistic is given each stage's own rows", {
  log <- bandit_log()
  run <- function(statistic) {
    art_test(
      y ~ arm, log, bandit(),
      statistic = statistic, alternative = "greater", method = "stagewise", levels = c("A", "C"), stages = 2,
      n_resamples = 9, seed = 1
    )$p.value
  }
  seen <- new.env()
  by_hand <- function(data) {
    seen$sizes <- c(seen$sizes, nrow(data))
    mean(data$y[data$arm == "A"]) - mean(data$y[data$arm == "C"])
  }
  expect_equal(run(by_hand), run("mean_difference"))
  expect_identical(unique(seen$sizes), 200L)
})

test_that("propensities are the urn's, and each copy has its own", {
  urn <- art_design(y ~ Outcome(), arm ~ Categorical(c("A", "B"), weights = 1 + past.sum(y, by = arm)))
  chances <- function(data) {
    wins <- function(arm) 1 + cumsum(c(0, data$y * (data$arm == arm)))[seq_len(nrow(data))]
    ifelse(data$arm == "A", wins("A"), wins("B")) / (wins("A") + wins("B"))
  }
  log <- data.frame(arm = c("A", "B", "A", "A", "B"), y = c(1, 0, 1, 1, 0), row.names = letters[1:5])
  found <- art_propensities(log, urn)
  expect_equal(ifelse(log$arm == "A", found$A, found$B), chances(log))
  expect_identical(row.names(found), letters[1:5])

  log$prob <- log$Arm_Propensity <- chances(log)
  null <- function(formula, data, ...) art_test(formula, data, urn, seed = 1, ...)$null_distribution
  weighted <- function(column) function(data) sum(data$y * (data$arm == "A") / column(data))
  f_by_hand <- function(data) {
    explained <- if (any(data$arm == "A")) cor(data$y, (data$arm == "A") / chances(data))^2 else 0
    3 * explained / (1 - explained)
  }
  expected <- null(y ~ arm, log[1:2], statistic = weighted(chances))
  for (name in c("prob", "Arm_Propensity")) {
    named <- if (name == "prob") name
    data <- log[c("arm", "y", name)]
    statistic <- weighted(function(data) data[[name]])
    expect_equal(null(y ~ arm, data, statistic = statistic, propensity = named), expected)
    formula <- sprintf("y ~ I((arm == 'A') / %s)", name)
    by_formula <- null(formula, data, statistic = "f", propensity = named)
    expect_equal(by_formula, null(y ~ arm, log[1:2], statistic = f_by_hand))
  }
})

test_that("a Logged design is estimated and tested, and refuses a replay", {
  log <- bandit_log()
  log[c("pA", "pB", "pC")] <- art_propensities(log, bandit())
  logged <- art_design(
    wave ~ Batch(size = 50),
    arm ~ Categorical(c("A", "B", "C"), weights = Logged(c(A = "pA", B = "pB", C = "pC"))),
    n = 400
  )
  expect_true("C" %in% art_effects(y ~ arm, log, logged)$best)
  expect_lt(art_test(y ~ arm, log, logged, method = "stagewise", n_resamples = 99, seed = 1)$p.value, 0.05)
  expect_match(art_test(y ~ arm, log, logged, n_resamples = 39)$method, "stagewise")
  expect_error(art_test(y ~ arm, log, logged, method = "natural"), 'method = "stagewise".*art_effects\\(\\)')
  log$pA[7] <- 0.9
  expect_error(art_effects(y ~ arm, log, logged), "row 7", class = "artstat_data_error")
})
