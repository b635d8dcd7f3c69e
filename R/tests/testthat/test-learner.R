urn_maker <- function(answer) {
  function(rng) {
    balls <- c(A = 1, B = 1)
    list(
      choose = function(rows) answer(balls, nrow(rows)),
      update = function(rows) balls <<- balls + c(sum(rows$y[rows$arm == "A"]), sum(rows$y[rows$arm == "B"]))
    )
  }
}

in_waves <- list(wave ~ Batch(size = 20), y ~ Outcome())

with_learner <- function(make) {
  art_design(in_waves, arm ~ Categorical(c("A", "B"), learner(make, outcomes = y)))
}

declared <- function() {
  art_design(in_waves, arm ~ Categorical(c("A", "B"), 1 + past.sum(y, by = arm)))
}

urn_log <- function() art_simulate(declared(), art_response_bernoulli(c(0.3, 0.7)), 40, seed = 1)
drawn <- function(balls, n) sample(names(balls), n, replace = TRUE, prob = balls)

test_that("an object's weights are the declared urn's, by name or by place", {
  log <- urn_log()
  forms <- list(
    function(balls, n) rev(balls),
    function(balls, n) matrix(balls, n, 2, byrow = TRUE),
    function(balls, n) cbind(B = rep(balls[["B"]], n), A = balls[["A"]])
  )
  for (form in forms) {
    found <- art_propensities(log, with_learner(urn_maker(form)))
    expect_equal(found$B, art_propensities(log, declared())$B)
  }
})

test_that("an object that draws with R's generator has a seed of its own", {
  design <- with_learner(urn_maker(drawn))
  first <- art_test(y ~ arm, urn_log(), design, n_resamples = 19)
  again <- art_test(y ~ arm, urn_log(), unserialize(serialize(design, NULL)), n_resamples = 19)
  expect_equal(first$null_distribution, again$null_distribution)
  expect_gt(length(unique(first$null_distribution)), 3)
})

test_that("shared state and errors are told with their batch", {
  only <- urn_maker(function(balls, n) balls)(1)
  expect_error(art_propensities(urn_log(), with_learner(function(rng) only)), "share state")

  broken <- function(rng) {
    list(
      choose = function(rows) drawn(c(A = 1, B = 1), nrow(rows)),
      update = function(rows) stop(errorCondition(paste("from row", row.names(rows)[1]), class = "own"))
    )
  }
  expect_error(art_test(y ~ arm, urn_log(), with_learner(broken)), "batch 2 .*from row 1", class = "own")
  expect_error(art_test(y ~ arm, urn_log(), with_learner(function(rng) list())), "no function choose")
})

test_that("a reference class's object will do", {
  urns <- methods::setRefClass("Urn", fields = list(balls = "numeric"), where = new.env(), methods = list(
    choose = function(rows) balls,
    update = function(rows) balls <<- balls + c(sum(rows$y[rows$arm == "A"]), sum(rows$y[rows$arm == "B"]))
  ))
  found <- art_propensities(urn_log(), with_learner(function(rng) urns$new(balls = c(A = 1, B = 1))))
  expect_equal(found$B, art_propensities(urn_log(), declared())$B)
})

test_that("levels that are numbers may have stray names", {
  simulated <- function(with_names) {
    make <- function(rng) {
      list(choose = function(rows) with_names(sample(2, nrow(rows), replace = TRUE), rows), update = identity)
    }
    design <- art_design(in_waves, arm ~ Categorical(c(1, 2), learner(make)))
    art_simulate(design, art_response_bernoulli(0.5), 40, seed = 1)$arm
  }
  plain <- simulated(function(arms, rows) arms)
  expect_equal(simulated(function(arms, rows) setNames(arms, row.names(rows))), plain)
  expect_equal(simulated(function(arms, rows) setNames(arms, c("a", "b")[arms])), plain)
})
