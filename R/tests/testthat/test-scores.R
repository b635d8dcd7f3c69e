shuffled <- function(levels) art_design(x ~ Quota(.(levels), weights = "observed"))

test_that("Surv() gives coin's exact log-rank p-value", {
  aml <- survival::aml[c(1:8, 12:19), ]
  exact <- coin::logrank_test(survival::Surv(time, status) ~ x, aml, distribution = "exact")
  p <- function(formula, data = aml) {
    f_test(formula, data, shuffled(levels(aml$x)), n_resamples = 20000)$p.value
  }
  expected <- as.numeric(coin::pvalue(exact))
  expect_equal(p(Surv(time, status) ~ x), expected)
  expect_equal(p(survival::Surv(time, event = status + 1, type = "right") ~ x), expected)
  expect_equal(p(Surv(time / 7, status == 1) ~ x), expected)
  aml$followed <- survival::Surv(aml$time, aml$status)
  expect_equal(p(followed ~ x, aml), expected)
  expect_error(p(Surv(time, time, status) ~ x), "right censoring", class = "artstat_data_error")
})

test_that("log-rank scores add up to survdiff's expected less observed events", {
  lung <- survival::lung
  lung$x <- c("m", "f")[lung$sex]
  total <- function(data) sum(data$response_[data$x == "m"])
  fit <- art_test(
    Surv(time, status) ~ x, lung, shuffled(c("f", "m")),
    statistic = total, n_resamples = 9, subset = age > 60, seed = 1
  )
  counts <- survival::survdiff(survival::Surv(time, status) ~ x, lung, subset = age > 60)
  expect_equal(unname(fit$statistic), counts$exp[2] - counts$obs[2])
})

test_that("strata() keeps the risk sets apart, as survdiff does", {
  veteran <- transform(survival::veteran, x = c("a", "b")[trt])
  total <- function(formula) {
    of_b <- function(data) sum(data$response_[data$x == "b"])
    unname(art_test(formula, veteran, shuffled(c("a", "b")), statistic = of_b, n_resamples = 9)$statistic)
  }
  expected <- function(formula) {
    environment(formula) <- list2env(list(Surv = survival::Surv, strata = survival::strata))
    counts <- survival::survdiff(formula, veteran)
    sum(counts$exp[2, ] - counts$obs[2, ])
  }
  for (formula in c(
    Surv(time, status) ~ x + strata(celltype),
    Surv(time, status) ~ x + strata(celltype, prior),
    Surv(time, status) ~ x + strata(celltype) + strata(age > 60)
  )) {
    expect_equal(total(formula), expected(formula))
  }
  expect_error(total(Surv(time, status) ~ x + strata(x)), "reads the target")
  expect_error(total(Surv(time, status) ~ x + cluster(celltype)), "only strata")
  expect_error(total(Surv(time, status) ~ x + survival::pspline(karno)), "penalty would be lost")
})

test_that("rank() gives coin's Wilcoxon p-value, and ranks a factor by its order", {
  grades <- c("none", "mild", "severe", "fatal")
  data <- data.frame(x = factor(rep(c("A", "B"), c(6, 7))), y = c(1, 1, 2, 2, 3, 1, 2, 3, 3, 4, 4, 2, 3))
  data$word <- grades[data$y]
  data$grade <- ordered(data$word, grades)
  expected <- as.numeric(coin::pvalue(coin::wilcox_test(y ~ x, data, distribution = "exact")))
  p <- function(formula) f_test(formula, data, shuffled(c("A", "B")))$p.value
  expect_equal(p(rank(y) ~ x), expected)
  expect_equal(p(rank(grade) ~ x), expected)
  expect_equal(p(rank(factor(word, levels = grades)) ~ x), expected)
  expect_error(p(rank(word) ~ x), "rank(factor(word, levels = c(...)))", fixed = TRUE)
  expect_error(p(rank(factor(word)) ~ x), "lowest first")
})

test_that("F on ranks is a function of coin's Kruskal-Wallis statistic", {
  data <- transform(three_arm_log(), x = factor(arm), y = round(y))
  h <- coin::statistic(coin::kruskal_test(y ~ x, data))
  fit <- f_test(rank(y) ~ x, data, shuffled(c("A", "B", "C")), n_resamples = 9, seed = 1)
  expect_equal(unname(fit$statistic), h / 2 / ((59 - h) / 57))
})

test_that("hazard ratios are coxph's", {
  veteran <- transform(survival::veteran, x = c("a", "b")[trt], w = 1 + seq_along(trt) %% 3)
  terms <- list2env(list(Surv = survival::Surv, strata = survival::strata, veteran = veteran))
  expect_as_coxph <- function(found, fit) {
    expect_equal(unname(coef(found)), exp(coef(fit)[[1]]), tolerance = 1e-6)
    expect_equal(unname(confint(found, level = 0.8)[1, ]), unname(exp(confint(fit, level = 0.8)[1, ])),
      tolerance = 1e-6
    )
  }
  stratified <- local(Surv(time, status) ~ x + karno + strata(celltype), terms)
  design <- shuffled(c("a", "b"))
  expect_as_coxph(art_effects(stratified, veteran, design), survival::coxph(stratified, veteran))
  expect_as_coxph(
    art_effects(stratified, veteran, design, weights = w, scale = "hazard_ratio"),
    survival::coxph(stratified, veteran, weights = w, robust = TRUE)
  )
})

test_that("three arms have coxph's covariance, and survfit's mean survival", {
  colon <- transform(subset(survival::colon, etype == 2), x = rx)
  design <- shuffled(levels(colon$x))
  found <- art_effects(Surv(time, status) ~ x, colon, design)
  fit <- survival::coxph(survival::Surv(time, status) ~ x, colon)
  expect_equal(unname(vcov(found) / outer(coef(found), coef(found))), unname(vcov(fit)), tolerance = 1e-6)
  expect_equal(found$p.value, summary(fit)$waldtest[["pvalue"]], tolerance = 1e-6)
  expect_equal(generics::tidy(found)$events, c(161, 123))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(found)
  expect_true(graphics::par("xlog"))

  years <- 5
  means <- generics::tidy(art_means(rmst(time, status, horizon = 365 * years) ~ x, colon, design))
  curves <- summary(survival::survfit(survival::Surv(time, status) ~ x, colon), rmean = 1825)$table
  expect_equal(means$estimate, unname(curves[, "rmean"]))
  expect_equal(means$std.error, unname(curves[, "se(rmean)"]))
})
