results <- function() {
  design <- art_design(arm ~ Categorical(c("A", "B", "C")))
  response <- art_response_normal_means(c(0, 0, 1))
  log <- art_simulate(design, response, 30, seed = 1)
  list(
    test = art_test(y ~ arm, log, design, n_resamples = 19, seed = 1),
    tests = art_pairwise_tests(y ~ arm, log, design, n_resamples = 19, seed = 1),
    interval = art_confidence_interval(y ~ arm, log, design, "A", "B", n_resamples = 199, seed = 1),
    estimates = suppressWarnings(art_effects(y ~ arm, log, design)),
    audit = art_audit(log, design, seed = 1),
    power = art_power(y ~ arm, design, response, 20, n_experiments = 8, n_resamples = 19, seed = 1),
    comparison = art_compare_power(y ~ arm, design, response, 20, n_experiments = 8, seed = 1),
    limit = art_limit_iid(3, 3, draws = 4000, seed = 1)
  )
}

test_that("every result prints, tidies and glances, with these columns", {
  skip_if_not_installed("generics")
  columns <- c(
    test = "target statistic p.value n_resamples exact effective_sample_size seed method alternative",
    tests = paste(
      "term outcome target level reference statistic p.value adj.p.value n_resamples exact",
      "effective_sample_size method leading"
    ),
    interval = "term target level reference estimate conf.low conf.high conf.level n_pieces seed",
    estimates = paste(
      "term outcome target level reference estimate std.error conf.low conf.high p.value adj.p.value",
      "adj.conf.low adj.conf.high rows"
    ),
    audit = "ok p.value n_rows n_impossible n_different_propensities seed",
    power = "power se conf.low conf.high n alpha n_experiments seed",
    comparison = "design statistic response n power se",
    limit = "power conf.low conf.high se arms seed"
  )
  found <- results()
  for (name in names(found)) {
    result <- found[[name]]
    expect_identical(class(result)[1], paste0("art_", name))
    expect_output(print(result), if (name == "estimates") "y ~ arm" else "seed 1")
    expect_identical(class(as.data.frame(result)), "data.frame")
    expect_named(generics::tidy(result), strsplit(columns[[name]], " ")[[1]])
    expected <- if (name %in% c("estimates", "audit", "limit")) "large-sample" else "finite-sample"
    expect_identical(generics::glance(result)$guarantee, expected)
  }
  expect_identical(as.data.frame(found$test)$method, "Adaptive randomization test")
  expect_identical(generics::glance(found$tests)$correction, "holm")

  for (result in found[c("test", "interval", "power", "comparison")]) {
    table <- as.data.frame(result)
    result$tidy <- NULL # as release 0.1.0 saved it
    kept <- setdiff(names(table), "n_pieces")
    expect_equal(as.data.frame(result)[kept], table[kept])
  }
})

test_that("every summary is worded with the user's own formula and subset", {
  design <- three_arms()
  path <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(aged_log(), path, row.names = FALSE)
  formula <- I(2 * y) ~ arm
  response <- art_response_normal_means(c(C = 3))
  trial <- art_experiment(withr::local_tempfile(fileext = ".db"), design)
  found <- list(
    art_sequential_test(formula, path, design, c(30, 60), subset = age > 22, n_resamples = 199),
    art_means(formula, path, design, subset = age > 22),
    art_pairwise_tests(formula, path, design, subset = age > 22, n_resamples = 199, seed = 1),
    art_plan(trial, formula, c(30, 60), n_resamples = 199),
    art_power(formula, design, response, 20, n_experiments = 4, n_resamples = 19, seed = 1),
    art_compare_power(formula, design, response, 20, n_experiments = 4, n_resamples = 19, seed = 1),
    art_sample_size(formula, design, response, start = 20, n_experiments = 4, n_resamples = 39, seed = 1)
  )
  printed <- vapply(found, function(result) gsub("\\s+", " ", toString(capture.output(print(result)))), "")
  expect_match(printed, "I(2 * y) ~ arm", fixed = TRUE)
  expect_match(printed[1:3], "The subset 'age > 22'", fixed = TRUE)
  expect_false(any(grepl("1.0 *", printed, fixed = TRUE)))
})
