expect_design <- function(design, ...) {
  testthat::expect_identical(design$fingerprint, art_design(c(...))$fingerprint)
}

test_that("designs written in R equal the ready-made ones", {
  thompson <- art_design(
    y ~ Outcome(),
    wave ~ Batch(size = 50),
    wins = past.sum(y, by = arm),
    arm ~ Categorical(
      LETTERS[1:3], weights = prob_best(Beta(1 + wins, 1 + (past.count(by = arm, y) - wins)))
    ),
    targets = "arm"
  )
  expect_identical(thompson$fingerprint, art_example("thompson")$fingerprint)
  two_stage <- art_design(
    y ~ Outcome(),
    stage ~ Batch(fractions = rep(0.5, 2)),
    arm ~ Categorical(1:15, weights = two_stage(y, by = arm, explore = 0.5, scale = log(2) / 10)),
    targets = "arm"
  )
  expect_identical(two_stage$fingerprint, art_example("two_stage")$fingerprint)
  contextual <- art_design(
    y ~ Outcome(), age ~ Covariate(), wave ~ Batch(size = 20),
    arm ~ Categorical(c("A", "B", "C"), weights = linear_thompson(y ~ arm * age, by = arm, floor = 0.1)),
    targets = "arm"
  )
  expect_identical(contextual$fingerprint, art_example("linear_thompson")$fingerprint)
})

test_that("an expression in a design has the value that R gives it", {
  rows <- data.frame(a = c(-2.5, -1, 0, 1, 2, 3.5), b = c(3, 2, 2, 1, 4, 7))
  minus <- -2
  expressions <- expression(
    -a^2, -2^2 + a, (-2)^2 * a, minus^b, 2^-b, b^2^0.5, (b^2)^3, a - (b - 1), a / (b / 2), -a %% b,
    2 * a %/% b,
    a > 0 & b > 2, a > 0 | b > 2 & a < 0, !a > 0, !a > 0 & b > 2, (!a) + 1, (a > 0) == (b > 2),
    a + 1 %in% 1:2,
    -b %in% 1:2, (a + 1) %in% 1:2, b %in% 2, ifelse(no = 1, yes = b, test = a > 0), pmax(a, b, 2.5),
    pmin(a, 1),
    1 / log(b + 1, 2), 2^ceiling(a), TRUE + a, sum(1:3) * a, .(minus)^b, 0.1 + a / 3
  )
  for (expr in expressions) {
    design <- art_design(
      a ~ Covariate(), b ~ Covariate(), eval(bquote(x ~ Normal(.(expr), 1e-12)))
    )
    expected <- as.numeric(eval(expr, c(rows, . = identity)))
    expect_equal(art_simulate(design, NULL, 6, rows, seed = 1)$x, expected, label = deparse(expr))
  }
})

test_that("values come from the caller, and the design's own names win", {
  data <- data.frame(arm = factor(c("b", "a"), c("b", "a", "unused")), y = 1:2)
  arm <- "not this"
  floor <- 0.2
  design <- art_design(
    y ~ Outcome(),
    floor = floor,
    arms = levels(data[data$y > 0, ]$arm),
    arm ~ Categorical(arms, weights = thompson(y, arm, floor = floor) + 1 / length(arms)),
    n = 10
  )
  expect_design(
    design, "n = 10", "y ~ Outcome()",
    'arm ~ Categorical(["b", "a", "unused"], weights=thompson(y, arm, floor=0.2) + 1 / 3)'
  )
})

test_that("a caller's t or n is never taken for the design's in silence", {
  t <- 0.5
  n <- 10
  expect_warning(art_design(x ~ Bernoulli(1 / (1 + t))), "[.][(]t[)]", class = "artstat_warning")
  expect_warning(art_design(x ~ Bernoulli(1 / n)), "planned", class = "artstat_warning")
  expect_design(art_design(x ~ Bernoulli(.(t) * art.t / n), n = n), "n = 10", "x ~ Bernoulli(0.5 * t / n)")
})

test_that("a named argument that came through a wrapper reads its author's variables", {
  share <- 0.9
  wrapper <- function(...) art_design(..., x ~ Bernoulli(p))
  author <- function(share) wrapper(p = share)
  expect_design(author(0.1), "x ~ Bernoulli(0.1)")
  expect_design(do.call(wrapper, list(p = 0.2)), "x ~ Bernoulli(0.2)")
})

test_that("R's random numbers are not frozen into a design in silence", {
  frozen <- list(
    x ~ Bernoulli(ifelse(runif(1) < 0.1, 0.5, past.mean(x))),
    x ~ Categorical(1:2, best(past.count(by = x) + rnorm(2))),
    x ~ Bernoulli(runif(1) * .(runif(1)))
  )
  for (declaration in frozen) expect_error(art_design(declaration), "once", class = "artstat_design_error")
  expect_error(art_design(coin = runif(1), x ~ Bernoulli(coin)), "once", class = "artstat_design_error")
  kept <- withr::with_seed(1, art_design(x ~ Bernoulli(round(.(runif(1)), 2))))
  expect_design(kept, "x ~ Bernoulli(0.27)")
})

test_that("named vectors, lists and matrices go by level", {
  shares <- c(B = 2, A = 1)
  expect_design(
    art_design(x ~ Categorical(c("A", "B"), shares)), 'x ~ Categorical(["A", "B"], {"B": 2, "A": 1})'
  )
  expect_design(
    art_design(s ~ Covariate(), x ~ Categorical(1:3, list(n = c(s == "n", 1:2), s = 3:1)[[s]])),
    "s ~ Covariate()", 'x ~ Categorical([1, 2, 3], {"n": [s == "n", 1, 2], "s": [3, 2, 1]}[s])'
  )
  only <- matrix(c(0, 1, 0, 0), 2)
  for (weights in list(only, matrix(c(0, 0, 1, 0), 2, dimnames = list(c("b", "a"), c("b", "a"))))) {
    log <- art_simulate(art_design(x ~ Paired(c("a", "b"), weights)), NULL, 1)
    expect_identical(c(log$x_left, log$x_right), c("b", "a"))
  }
})

test_that("odd names and levels arrive unchanged", {
  levels <- c("caf\u00e9", "\u65e5\u672c", "NA", "a \"b\" \\ #`", "two\nlines")
  design <- art_design(`my arm` ~ Categorical(levels), lambda ~ Bernoulli(0.1 + 0.2), a.b ~ Bernoulli(lambda))
  expect_identical(design$variables[["my arm"]]$levels, levels)
  expect_match(format(design), "Bernoulli(0.1 + 0.2)", fixed = TRUE)
  expect_match(format(art_design(x ~ Bernoulli(.(0.1 + 0.2)))), "0.30000000000000004", fixed = TRUE)
})

test_that("a formula inside a design is an R formula, even in quotes", {
  quoted <- art_design(
    y ~ Outcome(), age ~ Covariate(),
    fit = past.predict("y ~ arm * I(age^2)", by = arm),
    arm ~ Categorical(1:2, best(fit$mean + fit$sd))
  )
  expect_match(format(quoted), "age) ** 2", fixed = TRUE)
})

test_that("what a design can't mean is refused by name", {
  refused <- function(weights, pattern) {
    declaration <- eval(bquote(x ~ Categorical(0:1, .(substitute(weights)))))
    expect_error(
      art_design(z ~ Categorical(2:1), v = past.count(by = x), declaration), pattern,
      class = "artstat_design_error"
    )
  }
  refused(v[1], "by its name")
  refused(c(1, 2)[z], "Name the entries")
  refused(1:z, "1:z")
  refused(max(v, 1), "pmax")
  refused(pmax(v, 1, na.rm = TRUE), "named arguments")
  refused(plogis(v), "plogis")
  refused(v %o% v, "%o%")
  refused(c(1, NA), "no NA")
  refused(c(a = 1, 2), "all of its entries")
  refused(z %in% v, "fixed values")
  refused(past.summ(z), "past.sum'")
  refused(levels(no_such_data$arm), "no_such_data")
  expect_error(art_design(x ~ Categorial(1:2)), "Categorical", class = "artstat_design_error")
  expect_error(art_design(~ Outcome()), "name ~ Kind", class = "artstat_design_error")
})

test_that("a broken assumption is an error for a target, and a finding for art_check", {
  parts <- list(x ~ Bernoulli(0.5), z ~ Bernoulli(0.1 + 0.8 * past.last(x)))
  error <- expect_error(
    art_design(parts, targets = "x"), "Assumption 1 fails", class = "artstat_assumption_error"
  )
  expect_s3_class(error, "artstat_design_error")
  report <- art_check(art_design(parts))
  expect_identical(report$assumption1, c(x = FALSE, z = TRUE))
  expect_false(report$assumption2)
  expect_output(print(report), "z reads earlier x")
})

test_that("a design goes to a file and back", {
  path <- withr::local_tempfile(lines = format(art_example("immigration")))
  expect_identical(art_load(path), art_example("immigration"))
  expect_error(art_load("absent.art"), "can't be opened", class = "artstat_design_error")
})

test_that("a name for t inside a summary warns, and texts side by side are refused", {
  expect_warning(
    art_design(
      y ~ Outcome(),
      now = t,
      arm ~ Categorical(c("A", "B"), weights = 1 + past.sum(y * (t >= now - 50), by = arm))
    ),
    "t is the earlier row's, also through the name 'now'"
  )
  expect_error(art_design('arm ~ Categorical(["A", "B" "C"])'), "Put a comma between")
})

test_that("strata, blocks, clusters and the new summaries can be written in R", {
  blocks <- art_design(
    y ~ Outcome(), site ~ Covariate(), sex ~ Covariate(),
    arm ~ Quota(c("control", "treatment"), within = c(site, sex), block = 2 * 2:3),
    targets = "arm"
  )
  expect_identical(blocks$fingerprint, art_example("stratified_blocks")$fingerprint)
  expect_design(
    art_design(
      y ~ Outcome(), school ~ Covariate(), wave ~ Batch(size = 9, hides = "outcomes"),
      z ~ Quota(0:1, weights = "observed", cluster = "school"),
      gain = past.max(y / propensity(arm), by = arm, within = c(school, z), window = 5),
      arm ~ Categorical(1:2, clip(gain, 1, highest(gain)) + is_level(arm, 2) + past.sum(y, discount = 0.9))
    ),
    "y ~ Outcome()", "school ~ Covariate()", 'wave ~ Batch(size=9, hides="outcomes")',
    'z ~ Quota([0, 1], weights="observed", cluster=school)',
    "gain = past.max(y / propensity(arm), by=arm, within=[school, z], window=5)",
    "arm ~ Categorical([1, 2], clip(gain, 1, highest(gain)) + is_level(arm, 2) + past.sum(y, discount=0.9))"
  )
})

test_that("among takes a named list or vector", {
  arms <- c("A", "B", "C")
  for (design in list(
    art_design(y ~ Outcome(), arm ~ Categorical(arms, thompson(y, arm, among = list(C = t >= 2)))),
    art_design(y ~ Outcome(), arm ~ Categorical(arms, thompson(y, arm, among = c(C = t >= 2))))
  )) {
    expect_design(
      design, "y ~ Outcome()", 'arm ~ Categorical(["A", "B", "C"], thompson(y, arm, among={"C": t >= 2}))'
    )
  }
  closed <- art_design(arm ~ Categorical(arms, is_open(arm, c(C = FALSE))))
  expect_equal(unlist(art_propensities(data.frame(arm = "A"), closed)), c(A = 0.5, B = 0.5, C = 0))
})

test_that("a quota within strata is R's own exact test of a stratified table", {
  trial <- data.frame(
    site = rep(c("n", "s"), c(8, 6)), arm = rep(c("A", "B"), 7),
    y = c(1, 0, 1, 0, 1, 1, 0, 0, 1, 0, 1, 0, 1, 1)
  )
  design <- art_design(site ~ Covariate(), arm ~ Quota(c("A", "B"), within = site))
  fit <- art_test(y ~ arm, trial, design, statistic = "mean_difference", alternative = "greater")
  counts <- table(trial$arm, -trial$y, trial$site)
  expect_equal(fit$p.value, mantelhaen.test(counts, exact = TRUE, alternative = "greater")$p.value)
  trial$arm[2] <- "A"
  expect_error(art_test(y ~ arm, trial, design), "stratum site", class = "artstat_data_error")
})

test_that("Logged takes all levels but one, the own level, and clusters", {
  log <- data.frame(user = c(1, 2, 1), arm = c(1, 0, 1), prob = c(0.8, 0.3, 0.6))
  chance_of_1 <- function(design) art_propensities(log, design)[["1"]]
  columns <- c("1" = "prob")
  expect_equal(chance_of_1(art_design(arm ~ Categorical(c(0, 1), Logged(c("1" = "prob"))))), log$prob)
  expect_equal(chance_of_1(art_design(arm ~ Categorical(c(0, 1), Logged(columns)))), log$prob)
  expect_equal(chance_of_1(art_design(arm ~ Categorical(c(0, 1), Logged(setNames("prob", 1))))), log$prob)
  expect_equal(chance_of_1(art_design(arm ~ Categorical(c(0, 1), Logged("prob")))), c(0.8, 0.7, 0.6))
  by_user <- art_design(user ~ Covariate(), arm ~ Categorical(c(0, 1), Logged("prob"), cluster = user))
  expect_equal(chance_of_1(by_user), c(0.8, 0.7, 0.8))
})
