log <- shop_log()
design <- three_arms()

estimates_of <- function(formula, ...) unname(coef(art_effects(formula, log, design, ...)))

test_that("several formulas, however they are written, give what each gives alone", {
  older <- function(formula) art_effects(formula, log, design, subset = age > 25)
  formulas <- list(y ~ arm + poly(age, 2), log(seconds) ~ arm + poly(age, 2))
  found <- older(formulas)
  alone <- do.call(rbind, lapply(formulas, function(formula) as.data.frame(older(formula))))
  own <- c("outcome", "estimate", "std.error", "conf.low", "conf.high", "p.value")
  expect_equal(as.data.frame(found)[own], alone[own])
  expect_identical(found$tidy$outcome, rep(c("y", "log(seconds)"), each = 2))
  expect_equal(found$tidy$adj.p.value, p.adjust(alone$p.value, "holm"))
  expect_identical(found$formula, "y ~ arm + poly(age, 2); log(seconds) ~ arm + poly(age, 2)")
  others <- list(
    c(formulas[[1]], formulas[[2]]), vapply(formulas, deparse, ""),
    cbind(y, log(seconds)) ~ arm + poly(age, 2)
  )
  for (formula in others) expect_identical(older(formula), found)
})

test_that("each formula has its own environment, and a column that two compute is sent once", {
  above <- function(outcome, limit) reformulate(c("arm", "I(age > limit)"), outcome, env = environment())
  formulas <- list(above("y", 30), above("seconds", 60), above("clicks", 30))
  expect_equal(estimates_of(formulas), unlist(lapply(formulas, estimates_of)))
  sent <- study_arguments(formulas, log, design, list())$data
  expect_length(attr(sent, "artstat_added"), 2)
  few <- log[c("arm", "age", "y", "seconds")]
  dotted <- art_effects(cbind(y, seconds) ~ ., few, design)
  expect_equal(unname(coef(dotted)), estimates_of(cbind(y, seconds) ~ arm + age))
})

test_that("families of tests take several outcomes", {
  run <- function(family, formula) family(formula, log, design, subset = age > 25, n_resamples = 99, seed = 1)
  found <- run(art_multiple_tests, c(seconds ~ arm + log(age), I(clicks > 3) ~ arm))
  expect_identical(found$outcome, c("seconds", "I(clicks > 3)"))
  expect_identical(found$p.value[1], run(art_test, seconds ~ arm + log(age))$p.value)
  pairs <- run(art_pairwise_tests, cbind(y, seconds) ~ arm)
  expect_equal(pairs$adj.p.value, p.adjust(pairs$p.value, "holm"))
  expect_identical(drawn(plot(pairs))$C_mtext[[1]][c(1, 6)], c("y, A vs B", "seconds, B vs C"))
  expect_error(run(art_test, cbind(y, seconds) ~ arm), "takes one outcome.*art_multiple_tests")
})

test_that("options go by the outcome as it was written", {
  formulas <- list(I(clicks > 3) ~ arm, seconds ~ arm)
  found <- art_effects(
    formulas, log, design,
    scale = c("I(clicks>3)" = "odds_ratio"), better = list(seconds = "lower"), margin = c(seconds = 0.2)
  )
  expect_identical(found$outcomes$scale, c("odds_ratio", "difference"))
  expect_identical(found$outcomes$limit, c(NA, 0.2))
  expect_identical(found$tidy$non_inferior, c(NA, NA, found$tidy$adj.conf.high[3:4] < 0.2))
  expect_equal(found$tidy$estimate[1:2], unname(exp(coef(glm(clicks > 3 ~ arm, binomial, log))[-1])))
  expect_error(estimates_of(formulas, scale = c("ratio", "lift")), "named by outcome")
  expect_error(estimates_of(formulas, margin = c(seconds = 1, 2)), "named by outcome")
  expect_error(estimates_of(formulas, margin = c(second = 1)), "second", class = "artstat_error")
  expect_error(estimates_of(list(speed = seconds ~ arm)), "can't be named \"speed\"")
})

test_that("per is a name, a text or an expression, for all outcomes or for some", {
  rates <- with(log, as.vector(tapply(clicks, arm, sum) / tapply(sessions, arm, sum)))
  expected <- rates[-1] - rates[1]
  column <- "sessions"
  expect_equal(estimates_of(clicks ~ arm, per = sessions), expected)
  expect_equal(estimates_of(clicks ~ arm, per = column), expected)
  expect_equal(estimates_of(clicks ~ arm, per = sessions / 10), 10 * expected)
  both <- cbind(clicks, y) ~ arm
  by_outcome <- c(clicks = "sessions")
  expected <- c(expected, estimates_of(y ~ arm))
  expect_equal(estimates_of(both, per = c(clicks = sessions)), expected)
  expect_equal(estimates_of(both, per = by_outcome), expected)
  held <- list(clicks = log$sessions)
  expect_equal(estimates_of(both, per = held), expected)
  expect_error(estimates_of(both, per = as.difftime(sessions, units = "days")), "a number for each")
  expect_equal(unname(coef(art_means(clicks ~ arm, log, design, per = "sessions"))), rates)
  expect_error(estimates_of(both, per = c("sessions", "age")), "named by outcome")
  expect_error(estimates_of(both, per = c(sessions, age)), "named by outcome")
  expect_error(estimates_of(both, per = sesions), "sesions", class = "artstat_error")
})

test_that("weights are read as lm reads them", {
  expected <- unname(coef(lm(seconds ~ arm, log, weights = w))[-1])
  outside <- log$w
  chances <- transform(log, chance = 1 / w)
  wrapped <- function(weights = NULL) estimates_of(seconds ~ arm, weights = weights)
  expect_equal(estimates_of(seconds ~ arm, weights = w), expected)
  expect_equal(estimates_of(seconds ~ arm, weights = outside), expected)
  expect_equal(estimates_of(seconds ~ arm, weights = log$w), expected)
  expect_equal(do.call(estimates_of, list(seconds ~ arm, weights = outside)), expected)
  for (weights in list("w", ~w, outside)) expect_equal(wrapped(weights), expected)
  expect_equal(wrapped(), estimates_of(seconds ~ arm))
  found <- art_effects(seconds ~ arm, chances, design, weights = 1 / chance)
  expect_equal(unname(coef(found)), expected)
  expect_identical(found$weights, "1/chance")

  path <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(log, path, row.names = FALSE)
  expect_equal(unname(coef(art_effects(seconds ~ arm, path, design, weights = w))), expected)
  expect_error(art_effects(seconds ~ arm, path, design, weights = 2 * w), "as a data frame")
  expect_error(wrapped(1:3), "each of the 600 rows")
  expect_error(wrapped(replace(outside, 7, -1)), "row 7", class = "artstat_data_error")
  expect_error(estimates_of(seconds ~ arm, weights = 1 + (arm == "A")), "reads arm")
  declared <- art_design(sessions ~ Outcome(), arm ~ Categorical(c("A", "B", "C")))
  expect_error(art_effects(seconds ~ arm, log, declared, weights = 1 / sessions), "reads sessions")
  expect_error(art_effects(seconds ~ arm, log, declared, weights = other$w), "other", class = "artstat_error")
})

test_that("a misspelt column is not taken for an argument that was left out", {
  expect_error(estimates_of(y ~ arm, weights = log$wieght), "log has no such column")
  expect_error(estimates_of(y ~ arm, per = log[["sesions"]]), "log has no such column")
  expect_error(estimates_of(y ~ arm, per = c(y = log$sesions)), "log has no such column")
  expect_error(estimates_of(y ~ arm, subset = log$eligible), "log has no such column")
  expect_error(art_effects(y ~ arm, log, design, by = log$regoin), "by = log\\$regoin is NULL")
  expect_error(estimates_of(y ~ arm, cluster = log[["stie"]]), "log has no such column")
  expect_error(art_test(y ~ arm, log, design, order_by = log$tiem), "log has no such column")
  expect_error(art_audit(log, design, propensity = log$chnace), "log has no such column")
  expect_error(art_report(y ~ arm, log, design, tempfile(), by = log$regoin), "log has no such column")
  settings <- list()
  expect_equal(estimates_of(y ~ arm, by = settings$by), estimates_of(y ~ arm))
  expect_equal(estimates_of(y ~ arm, weights = settings$weights), estimates_of(y ~ arm))
})

test_that("a policy is a level, shares, a column or a level for each row", {
  means <- coef(art_means(seconds ~ arm, log, design))
  log$rule <- factor(ifelse(log$age > 40, "B", "C"))
  policies <- list(
    a = "A", named = c(best = "B"), only = c(C = 1), of_factor = factor("B", c("C", "B")),
    mix = c(A = 0.25, C = 0.75), counted = prop.table(table(c("A", "B"))), column = "rule", rows = log$rule
  )
  found <- art_means(seconds ~ arm, log, design, policies = policies)
  expect_identical(found$policies, names(policies))
  expected <- c(means[c(1, 2, 3, 2)], sum(means * c(0.25, 0, 0.75)), mean(means[1:2]))
  expect_equal(unname(coef(found)[1:6]), unname(expected))
  expect_identical(coef(found)[["rows"]], coef(found)[["column"]])
  expect_error(estimates_of(y ~ arm, policies = list("A", "B")), "Give each policy a name")
  expect_error(estimates_of(y ~ arm, policies = list(a = "A", mix = c(0.5, 0.5))), "named by level")
  expect_error(estimates_of(y ~ arm, policies = list(a = "A", a = "B")), "the name \"a\"")
})

test_that("policies find levels that are numbers or logicals", {
  for (levels in list(c(1e5, 1 / 3), c(FALSE, TRUE))) {
    design <- art_design(dose ~ Categorical(levels))
    log <- art_simulate(design, art_response_normal_means(c(0, 1)), 200, seed = 1)
    means <- unname(coef(art_means(y ~ dose, log, design)))
    policies <- list(one = levels[2], mix = setNames(c(0.25, 0.75), levels), rows = rep(levels[1], 200))
    found <- art_means(y ~ dose, log, design, policies = policies)
    expect_equal(unname(coef(found)), c(means[2], sum(means * c(0.25, 0.75)), means[1]))
  }
  coin <- art_design(dose ~ Bernoulli(0.5))
  halves <- list(off = FALSE, half = c("TRUE" = 0.5, "FALSE" = 0.5))
  expect_equal(unname(coef(art_effects(y ~ dose, log, coin, policies = halves))), diff(means) / 2)
})
