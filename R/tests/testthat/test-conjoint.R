restricted_profiles <- function() {
  withr::local_seed(1)
  profiles <- expand.grid(side = 1:2, task = 1:4, id = 1:60)
  profiles$`Time in office` <- sample(c("None", "4 years"), 480, replace = TRUE)
  profiles$Job <- ifelse(profiles$`Time in office` == "None", "Clerk", sample(c("Clerk", "Mayor"), 480, TRUE))
  profiles$Sex <- sample(c("F", "M"), 480, replace = TRUE)
  profiles$rating <- stats::rnorm(480, profiles$Sex == "M")
  profiles$region <- c("north", "south")[1 + profiles$id %% 2]
  profiles
}

test_that("AMCEs are those of lm with sandwich, clustered by respondent", {
  profiles <- subset(utils::read.csv(real_data("ono_burden.csv.gz")), Office == "President")
  tasks <- art_read_conjoint(profiles, "respondentIndex", "task", "profile", "selected")
  design <- art_conjoint_design(tasks, outcome = "selected")
  found <- art_effects(selected ~ all_attributes(), tasks, design)
  attributes <- unique(found$tidy$target)
  expect_length(attributes, 13)
  for (name in attributes) profiles[[name]] <- factor(profiles[[name]], design$variables[[name]]$levels)
  fit <- stats::lm(stats::reformulate(attributes, "selected"), profiles)
  errors <- sqrt(diag(sandwich::vcovCL(fit, cluster = profiles$respondentIndex, type = "HC2")))
  expect_equal(found$tidy$estimate, unname(stats::coef(fit)[-1]))
  expect_equal(found$tidy$std.error, unname(errors[-1]), tolerance = 0.002)
  reach <- errors * stats::qt(0.975, length(unique(profiles$respondentIndex)) - 1)
  expect_equal((found$tidy$conf.high - found$tidy$conf.low) / 2, unname(reach[-1]), tolerance = 0.01)
})

test_that("ratings, restrictions, subgroups, the figure and the checks work from R", {
  profiles <- restricted_profiles()
  tasks <- art_read_conjoint(profiles, "id", "task", "side")
  expect_match(capture_warnings(art_conjoint_design(tasks, "rating"))[1], "never occurs")
  forbidden <- list(list(Job = "Mayor", `Time in office` = "None"))
  design <- expect_silent(art_conjoint_design(tasks, "rating", restrictions = forbidden, redraw = "Job"))

  found <- art_effects(rating ~ all_attributes() - Job, tasks, design, by = "region")
  expect_equal(found$cluster, "id")
  expect_equal(found$differences$estimate, diff(found$tidy$estimate)[c(1, 3)])
  expect_true(all(c("conf.low", "p.value") %in% names(found$differences)))
  calls <- drawn(plot(found))
  expect_equal(sum(names(calls) == "C_plot_new"), 2)
  labels <- c("Time in office", "4 years (reference)", "None", "Sex", "F (reference)", "M")
  expect_equal(unname(calls$C_mtext[[1]]), labels)
  means <- art_means(rating ~ Sex, tasks, design)
  expect_equal(means$tidy$estimate, as.vector(tapply(profiles$rating, profiles$Sex, mean)))
  expect_equal(unname(drawn(plot(means))$C_mtext[[1]]), c("Sex", "F", "M"))

  checks <- art_conjoint_checks(rating ~ Sex, tasks, design, "id", "task", n_resamples = 99, seed = 1)
  expect_equal(as.data.frame(checks)$check, c("profile_order", "carryover", "fatigue"))
  alone <- art_conjoint_checks(rating ~ Sex, tasks, design, "id", "task", "fatigue", 99, seed = 1)
  expect_equal(generics::tidy(alone)$p.value, checks$tidy$p.value[3])
  expect_true("C_segments" %in% names(drawn(plot(checks))))
})
