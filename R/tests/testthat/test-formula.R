design <- art_design(
  arm ~ Categorical(c("A", "B", "C")), dose ~ Uniform(-1, 3), k ~ Categorical(c(1, 2, 4)),
  code ~ Categorical(c("1", "2"))
)
log <- withr::with_seed(1, {
  rows <- art_simulate(design, function(rows) rnorm(nrow(rows)), 90, seed = 1)
  data.frame(
    rows,
    age = runif(90, 20, 70), count = rpois(90, 3), zip = sample(c("1", "01", "7"), 90, TRUE),
    flag = runif(90) < 0.5, day = as.Date("2024-01-01") + sample(300, 90), a.b = rnorm(90), `a b` = rnorm(90),
    time = as.POSIXct("2024-01-01", tz = "Europe/Paris") + runif(90, 0, 1e6), lambda = rnorm(90),
    C = rnorm(90), true = rnorm(90), check.names = FALSE
  )
})

# The partial F of every term that reads the target, by lm().
f_by_lm <- function(formula, data, target) {
  terms <- terms(formula, data = data)
  labels <- attr(terms, "term.labels")
  kept <- labels[!vapply(labels, function(label) target %in% all.vars(str2lang(label)), TRUE)]
  reduced <- reformulate(
    c(attr(terms, "intercept"), sprintf("(%s)", kept)), formula[[2]], env = environment(formula)
  )
  anova(lm(reduced, data), lm(formula, data))$F[2]
}

expect_like_lm <- function(formulas, target, data = log, given = data) {
  for (formula in formulas) {
    fit <- art_test(formula, given, design, target = target, statistic = "f", n_resamples = 2, seed = 1)
    testthat::expect_equal(unname(fit$statistic), f_by_lm(formula, data, target), label = deparse1(formula))
  }
}

test_that("terms expand as in lm()", {
  expect_like_lm(target = "arm", c(
    y ~ arm * age, y ~ (arm + age + flag)^2, y ~ arm + age^2, y ~ arm * age - age, y ~ arm - 1,
    y ~ 0 + age + arm,
    y ~ flag / arm, y ~ flag + arm %in% flag, y ~ arm:age, y ~ arm + a.b + `a b` + lambda + C
  ))
  few <- log[c("y", "arm", "dose", "k", "code", "a b", "zip")]
  expect_like_lm(c(y ~ . - k, y ~ arm * (. - k - code - zip)), "arm", few)
})

test_that("terms that stay fixed may be any R code", {
  half <- function(x) x / 2
  cut_off <- 40
  expect_like_lm(target = "arm", c(
    y ~ arm + I(age^2), y ~ arm * factor(count > 2), y ~ arm + zip, y ~ arm * poly(age, 2),
    y ~ arm + day + time,
    y ~ arm + splines::ns(age, 3), y ~ arm + cut(age, 3), y ~ arm + half(age), y ~ arm + I(age > cut_off),
    y ~ arm + I(count %in% 1:3), y ~ arm + scale(age), y ~ arm + (zip == 1)
  ))
})

test_that("terms that read the target keep R's meaning", {
  power <- -2
  expect_like_lm(target = "dose", c(
    y ~ dose + I(dose^2), y ~ I(-dose^2 + dose), y ~ I(-2^dose + dose), y ~ I((dose + 2)^power),
    y ~ I(2^dose^2), y ~ poly(dose, 2),
    y ~ I(dose > 0 & age > 40 | flag), y ~ I(!dose > 1), y ~ I((dose > 0) + (dose > 1)), y ~ I(dose %% 0.7),
    y ~ I((dose > 0) - flag), y ~ I(dose %/% -0.7), y ~ I(dose > 1 & count), y ~ log(dose + 2, base = 3),
    y ~ ifelse(dose > 1, age, -1), y ~ ifelse(dose > 1, "hi", "lo"), y ~ pmin(dose, 2, count),
    y ~ round(dose),
    y ~ I(dose * (age - mean(age))), y ~ scale(dose):age, y ~ as.integer(dose), y ~ factor(ceiling(dose)),
    y ~ I(floor(dose) %in% c(0, 2)), y ~ I((dose > 1) == TRUE), y ~ I(dose * (zip == "1")), y ~ (dose > 1)
  ))
  expect_like_lm(target = "arm", c(
    y ~ factor(arm), y ~ I(arm == "A"), y ~ I("B" != arm), y ~ I(!arm %in% c("A", "C")),
    y ~ relevel(factor(arm), ref = "B"), y ~ as.numeric(arm == "A"):age
  ))
  expect_like_lm(c(y ~ I(k), y ~ I(k^-1), y ~ factor(k), y ~ I(k == "2"), y ~ I(k %in% 1:2)), "k")
  expect_like_lm(c(y ~ I(code == 1)), "code")
})

test_that("t is the row's number, unless the caller has a t", {
  expect_error(art_test(y ~ arm + I(t > 40), log, design), "'time' contradict", class = "artstat_data_error")
  untimed <- log[c("y", "arm", "dose", "k", "code")]
  expect_like_lm(c(y ~ arm + I(t > 40)), "arm", transform(untimed, t = 0:89), untimed)
  t <- 40
  expect_like_lm(c(y ~ arm + I(age > t)), "arm")
})

test_that("a Bernoulli variable is coded as its column's type is in lm()", {
  coin <- art_design(flag ~ Bernoulli(0.5))
  for (data in list(log, transform(log, flag = 1 * flag), transform(log, flag = factor(1 * flag)))) {
    for (formula in c(y ~ flag:age, y ~ I(flag):age)) {
      fit <- f_test(formula, data, coin, n_resamples = 2)
      expect_equal(unname(fit$statistic), f_by_lm(formula, data, "flag"))
    }
  }
})

test_that("an assigned column under another spelling is never held fixed", {
  shouted <- log
  names(shouted)[names(log) == "arm"] <- "ARM"
  expect_like_lm(c(y ~ arm * age), "arm", log, shouted)
  for (formula in c(y ~ arm + I((ARM == "A") * age), y ~ arm + .)) {
    expect_error(art_test(formula, shouted, design), "the same name", class = "artstat_data_error")
  }
  expect_error(art_test(y ~ arm, shouted, design, statistic = nrow), "the same name")
  pairs <- data.frame(y = 0:1, sex_left = "f", sex_right = "m")
  expect_error(art_test(y ~ Sex + sex, pairs, art_design(Sex ~ Paired(c("f", "m")))), "the same name")
})

test_that("rows are dropped after the outcome is computed", {
  gappy <- transform(log, y = replace(y, 1:15, NA))
  expect_like_lm(target = "arm", data = gappy, c(
    I(y > 0) ~ arm, pmax(y, 0) ~ arm, I(round(y) %in% 1) ~ arm, I(y > 0 | age > 40) ~ arm,
    I(y > 0 & age > 40) ~ arm, ifelse(age > 40, age, y) ~ arm, ifelse(is.na(y), 0, y) ~ arm, is.na(y) ~ arm,
    ifelse(y > 0, 1, 0) ~ arm, ifelse(age > 60, NA, y) ~ arm, scale(y) ~ arm, I(!(y > 0)) ~ arm, y - age ~ arm
  ))
})

test_that("a covariate that only rounding moves is dropped, and one that fits every row is refused", {
  shares <- transform(log, total = rep(c(1, 1 - 1e-16, 1), 30), date = format(as.Date("2024-01-01") + 1:90))
  expect_like_lm(c(y ~ arm + total, y ~ arm + as.Date(date)), "arm", shares)
  expect_error(art_test(y ~ arm + date, shares, design), "every row.*dates", class = "artstat_data_error")
})

test_that("the outcome may be transformed", {
  expect_like_lm(
    c(log(age) ~ arm, I(y - age / 50) ~ arm, I(y > 0) ~ arm, I(count^2) ~ arm, flag ~ arm), "arm"
  )
})

test_that("a term that reads the target is rebuilt for every copy", {
  null <- function(formula) f_test(formula, log, design, target = "arm", n_resamples = 20, seed = 1)
  by_hand <- function(data) f_by_lm(y ~ I((arm == "A") * age), data, "arm")
  expected <- art_test(y ~ arm, log, design, statistic = by_hand, n_resamples = 20, seed = 1)
  expect_equal(null(y ~ I((arm == "A") * age))$null_distribution, expected$null_distribution)
})

test_that("formulas mean the same on a file, and in quotes", {
  few <- log[c("y", "arm", "dose", "k", "code", "age", "count", "a b")]
  path <- withr::local_tempfile(fileext = ".csv")
  write.csv(few, path, row.names = FALSE)
  power <- 2
  formulas <- c(
    y ~ . - k, y ~ arm + I(count^power), y ~ arm + factor(count), y ~ arm * I(age > 30 & count < 4),
    y ~ arm + poly(age, 3), y ~ arm:poly(age, degree = 2, raw = TRUE), y ~ arm:poly(age, 2)
  )
  expect_like_lm(formulas, "arm", few, path)
  quoted <- art_test("y ~ arm + I(count^power)", few, design, statistic = "f", n_resamples = 2)
  expect_equal(unname(quoted$statistic), f_by_lm(formulas[[2]], few, "arm"))
  expect_error(art_test(y ~ arm + cut(age, 2), path, design), "cut", class = "artstat_data_error")
  expect_error(art_test(y ~ arm + I(count == "1"), path, design), "text with a number")
})

test_that("what can't be translated is refused by name", {
  refused <- function(formula, pattern, data = log) {
    expect_error(art_test(formula, data, design), pattern, fixed = TRUE, class = "artstat_data_error")
  }
  outside <- log$arm
  refused(y ~ cut(dose, 2), "cut")
  refused(y ~ arm + offset(age), "offset(age)")
  refused(y ~ arm + (1 | zip), "1 | zip")
  refused(y ~ arm + I(log$arm == "A"), "log$arm")
  refused(y ~ arm + outside, "not in the data")
  refused(y ~ arm %in% c("A", "B"), "wrap the term in I()")
  refused(y ~ I(dose:3), "dose:3")
  refused(y ~ arm + 1:3, "R says")
  refused(y ~ I(arm == "a"), "not one of the levels")
  refused(y ~ I(arm > "A"), "used as a number")
  refused(y ~ as.numeric(k), "a factor", transform(log, k = factor(k)))
  refused(y ~ I(dose * 1:2), "one value per row")
  refused(y ~ factor(arm, levels = "A"), "plain form")
  refused(y ~ I(dose - mean(dose)), "mean")
  refused(cbind(y, age) ~ arm, "takes one outcome")
  refused(y ~ arm + agee, "Did you mean 'age'")
  refused(~arm, "outcome on the left")
})
