test_that("conjoint attributes are stacked in a formula, as lm() sees the profiles", {
  profiles <- withr::with_seed(1, data.frame(
    id = rep(1:40, each = 2), task = 1, side = 1:2, party = sample(c("Red", "Blue"), 80, TRUE),
    rank = sample(c("1", "2", "5"), 80, TRUE), age = rep(runif(40), each = 2),
    chosen = c(replicate(40, sample(0:1)))
  ))
  tasks <- art_read_conjoint(transform(profiles, rank = factor(rank)), "id", "task", "side", "chosen")
  expect_identical(tasks$party_right, profiles$party[profiles$side == 2])
  design <- art_design(party ~ Paired(c("Red", "Blue")))
  fit <- f_test(chosen ~ I(party == "Red") * I(age^2) + rank, tasks, design, n_resamples = 9)
  expected <- anova(lm(chosen ~ I(age^2) + rank, profiles), lm(chosen ~ party * I(age^2) + rank, profiles))
  expect_equal(unname(fit$statistic), expected$F[2])
})

test_that("a Qualtrics export is reshaped, and its unused tasks are listed", {
  export <- data.frame(
    ResponseId = c("R_1", "R_2", "R_3"), Q1 = c("this", "that", NA),
    F.1.1 = "party", F.1.1.1 = "Red", F.1.2.1 = "Blue"
  )
  expect_warning(
    tasks <- art_read_qualtrics(export, "Q1", answers = c("this", "that")), "Left out 1",
    class = "artstat_warning"
  )
  expect_identical(tasks$selected, 1:0)
  expect_identical(attr(tasks, "unused_tasks")$respondent, "R_3")
})

test_that("ids keep their spelling, and attributes their labels", {
  profiles <- data.frame(id = c("007", "007", "7", "7"), task = 1, side = 1:2, chosen = c(1, 0, 0, 1))
  profiles$sex <- structure(c(1, 2, 2, 2), labels = c(female = 1, male = 2))
  tasks <- art_read_conjoint(profiles, "id", "task", "side", "chosen")
  expect_identical(tasks$id, c("007", "7"))
  expect_identical(tasks$sex_left, structure(c(1, 2), labels = c(female = 1, male = 2)))
})

test_that("rows made from counts keep their mark, and give the counts' effect", {
  counts <- data.frame(
    day = as.Date("2024-03-01") + c(1, 1, 0, 0), arm = c("A", "B"), users = 50, sales = c(5, 11, 7, 9)
  )
  log <- art_read_counts(counts, total = "users", successes = "sales")
  expect_equal(as.vector(tapply(log$sales, log$arm, sum)), c(12, 20))
  coin <- art_design(arm ~ Categorical(c("A", "B")))
  expect_equal(unname(coef(art_effects(sales ~ arm, log, coin))), 0.08)
  by_row <- art_design(sales ~ Outcome(), arm ~ Categorical(c("A", "B"), weights = thompson(sales, by = arm)))
  merged <- merge(log, data.frame(arm = c("A", "B"), colour = c("red", "blue")))
  expect_error(art_effects(sales ~ arm, merged, by_row), "made from counts")
  expect_error(art_effects(sales ~ arm, counts, coin), "read_counts")
})
