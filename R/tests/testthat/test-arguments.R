one_of_each_class <- function(env = parent.frame()) {
  design <- art_design(arm ~ Categorical(c("A", "B", "C")))
  response <- art_response_normal_means(c(0, 0, 1))
  log <- art_simulate(design, response, 60, seed = 1)
  tasks <- art_read_qualtrics(art_example_data("simulated_qualtrics")[1:41, ], choices = paste0("Q", 1:4))
  conjoint <- art_conjoint_design(tasks, "selected")
  few <- list(n_experiments = 4, n_resamples = 19, seed = 1)
  found <- list(
    design, response, art_check(design), art_lasso(),
    art_experiment(withr::local_tempfile(fileext = ".db", .local_envir = env), design),
    art_test(y ~ arm, log, design, n_resamples = 19),
    art_pairwise_tests(y ~ arm, log, design, n_resamples = 99),
    art_confidence_interval(y ~ arm, log, design, "C", "B", n_resamples = 199),
    art_effects(y ~ arm, log, design),
    art_audit(log, design),
    art_sequential_test(y ~ arm, log, design, c(30, 60), "pocock", n_resamples = 199),
    art_conjoint_checks(selected ~ Party, tasks, conjoint, "respondent", "task", n_resamples = 99),
    do.call(art_power, c(list(y ~ arm, design, response, 20, keep_pvalues = TRUE), few)),
    do.call(art_compare_power, c(list(y ~ arm, design, response, 20:21, statistic = c("f", "max_z")), few)),
    art_limit_iid(3, 3, draws = 4000, seed = 1)
  )
  stats::setNames(found, vapply(found, function(x) class(x)[1], ""))
}

results <- one_of_each_class()

# Every method that the package registers, but those that index a statistic's data.
methods <- as.data.frame(parseNamespaceFile("artstat", dirname(find.package("artstat")))$S3methods[, 1:2])
methods <- stats::setNames(methods[methods[[2]] != "art_copy", ], c("generic", "class"))

test_that("every method refuses an argument that it has no use for, by name", {
  skip_if_not_installed("generics")
  expect_setequal(methods$class, names(results))
  withr::local_pdf(NULL)
  for (i in seq_len(nrow(methods))) {
    generic <- get(methods$generic[i], asNamespace("generics"))
    expect_error(
      generic(results[[methods$class[i]]], misspelt = 1), "doesn't take misspelt",
      class = "artstat_error", info = toString(methods[i, ])
    )
  }
  expect_error(print(results$art_design, 3), "without a name")
  expect_error(confint(results$art_estimates, conf.level = 0.9), "It takes parm, level, adjusted.")
})

test_that("every exported function reads each of its arguments", {
  for (name in getNamespaceExports("artstat")) {
    exported <- getExportedValue("artstat", name)
    expect_identical(setdiff(names(formals(exported)), all.names(body(exported))), character(), info = name)
  }
  twice <- c(arm = "A", arm = "B")
  expect_error(art_effects(y ~ arm, three_arm_log(), three_arms(), reference = twice), "the name \"arm\"")
  expect_error(plot(results$art_audit, variable = c("arm", "dose")), "one of arm")
})

test_that("what R itself passes through print() and as.data.frame() is honoured", {
  expect_warning(expect_output(print(results, quote = FALSE, useSource = FALSE), "Categorical"), NA)
  expect_warning(expect_output(print(results["art_design"], digits = 3), "Categorical"), "didn't use digits")
  effects <- results$art_estimates
  estimate <- effects$tidy$estimate[2]
  expect_output(print(list(effects), digits = 10), substr(sprintf("%.12f", estimate), 1, 10), fixed = TRUE)
  expect_output(print(results$art_test, digits = 12, prefix = "> "), "> Adaptive")
  expect_output(print(results$art_tests, row.names = FALSE), "\n +y +arm")

  for (class in methods$class[methods$generic == "as.data.frame"]) {
    table <- as.data.frame(results[[class]])
    expect_identical(dim(data.frame(results[[class]])), dim(table))
    expect_identical(as.data.frame(results[[class]], optional = TRUE, validRN = FALSE), table)
  }
  expect_s3_class(data.frame(effects, stringsAsFactors = TRUE)$level, "factor")
  expect_identical(row.names(as.data.frame(results$art_tests, row.names = letters[1:3])), letters[1:3])
})

# The values that these graphics routines were given.
values_in <- function(calls, routines) {
  unlist(lapply(calls[names(calls) %in% routines], function(call) Filter(is.atomic, call)), use.names = FALSE)
}

plotted <- results[methods$class[methods$generic == "plot"]]

test_that("every plot draws its data with the user's marks, and restores par()", {
  for (class in names(plotted)) {
    has_points <- class != "art_test"
    marks <- list(col = "orchid", lwd = 3.25, lty = "1234")
    if (has_points) marks <- c(marks, pch = 23, cex = 1.75, bg = "tan")
    calls <- drawn({
      before <- graphics::par(no.readonly = TRUE)
      do.call(plot, c(list(plotted[[class]], las = 2, fg = "red"), marks))
      after <- graphics::par(no.readonly = TRUE)
    })
    kept <- setdiff(names(before), c("usr", "xaxp", "yaxp", "xlog"))
    expect_equal(after[kept], before[kept], info = class)
    # The first of these calls is the empty frame's.
    calls[["C_plotXY"]] <- NULL
    data <- values_in(calls, c("C_plotXY", "C_segments", "C_rect", "C_abline"))
    expect_true(all(unlist(marks) %in% data), info = class)
    if (has_points) expect_false(main_colour %in% data, info = class)
  }
})

test_that("every plot has the user's titles and limits, and no axes if asked", {
  titles <- list(main = "Main", sub = "Below", xlab = "Across", ylab = "Up")
  for (class in names(plotted)) {
    limits <- list(xlim = c(0.01, 90), ylim = c(0.1, 7), log = "x")
    calls <- drawn(do.call(plot, c(list(plotted[[class]]), titles, limits)))
    expect_true(all(unlist(titles) %in% values_in(calls, "C_title")), info = class)
    expect_identical(unname(calls$C_plot_window[1:3]), unname(limits), info = class)
    expect_false("C_mtext" %in% names(drawn(plot(plotted[[class]], axes = FALSE))), info = class)
  }
  expect_identical(drawn(plot(results$art_test, main = quote(alpha^2)))$C_title[[1]], quote(alpha^2))
})

test_that("a plot says what it can't do", {
  withr::local_pdf(NULL)
  expect_error(plot(results$art_test, pch = 3), "doesn't take pch. It takes col, border")
  expect_error(plot(results$art_estimates, type = "l", panel.first = stop("drawn")), "type, panel.first")
  expect_error(plot(results$art_estimates, log = "y"), "log must be one of \"\", \"x\"")
  expect_error(plot(results$art_estimates, log = "x"), "Give a positive xlim")
  expect_error(plot(results$art_estimates, col = 1:3), "from 1 to 2 values")
  expect_error(plot(results$art_comparison, along = c("n", "statistic"), log = "x"), "doesn't take log")
})

test_that("a heat map's shades run through the user's colours", {
  found <- results$art_comparison
  found$table$power <- c(0, 1, 1, 0)
  calls <- drawn(plot(found, along = c("n", "statistic"), col = c("red", "blue"), border = "green"))
  expect_identical(calls$C_rect$col, c("#FF0000", "#0000FF", "#0000FF", "#FF0000"))
  expect_identical(calls$C_rect$border, "green")
})

test_that("other results have the generics that make sense, and say why not otherwise", {
  interval <- results$art_interval
  expect_identical(coef(interval), c(C = interval$estimate))
  ends <- matrix(c(interval$low, interval$high), 1, dimnames = list("C", c("2.5 %", "97.5 %")))
  expect_identical(confint(interval), ends)
  expect_identical(confint(interval, "C", 0.95), ends)
  expect_error(confint(interval, level = 0.9), "art_confidence_interval.. again with confidence = 0.9")
  expect_equal(c(confint(results$art_power)), results$art_power$interval)
  expect_error(confint(results$art_test), "no confidence intervals")
  for (class in c("art_test", "art_tests", "art_interval", "art_sequential", "art_audit")) {
    expect_identical(nobs(results[[class]]), 60L)
  }

  skip_if_not_installed("generics")
  expect_identical(generics::tidy(results$art_tests)$term, c("A vs B", "A vs C", "B vs C"))
  expect_identical(generics::tidy(results$art_checks)$term, results$art_checks$tidy$check)
  expect_error(generics::tidy(results$art_power, conf.level = 0.9), "0.95 alone")
  expect_error(generics::tidy(results$art_tests, conf.int = TRUE), "no confidence intervals")
  expect_identical(generics::tidy(results$art_test, conf.int = FALSE), generics::tidy(results$art_test))
})
