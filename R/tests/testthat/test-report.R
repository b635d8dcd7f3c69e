contents <- function(path) paste(readLines(path, warn = FALSE, encoding = "UTF-8"), collapse = "\n")

# The text of the element with this id.
part_of <- function(path, id) {
  pattern <- sprintf("(?s).*<(\\w+) id=\"%s\"[^>]*>(.*?)</\\1>.*", id)
  text <- gsub("<[^>]*>", " ", sub(pattern, "\\2", contents(path), perl = TRUE))
  signs <- c("&#34;" = "\"", "&#39;" = "'", "&lt;" = "<", "&gt;" = ">", "&amp;" = "&", "\u2212" = "-")
  for (sign in names(signs)) text <- gsub(sign, signs[[sign]], text, fixed = TRUE)
  text
}

expect_shown <- function(path, id, texts) {
  for (text in texts) testthat::expect_match(part_of(path, id), text, fixed = TRUE)
}

# The report's command is run with nothing but the objects in `...`.
expect_reproduced <- function(path, ...) {
  before <- contents(path)
  command <- parse(text = part_of(path, "command"))
  withr::local_seed(99)
  file.remove(path)
  testthat::expect_identical(contents(eval(command, list(...), globalenv())), before)
}

in_empty_folder <- function(env = parent.frame()) {
  withr::local_dir(withr::local_tempdir(.local_envir = env), .local_envir = env)
}

test_that("a report has the numbers of art_test and art_effects, and its command reproduces it", {
  in_empty_folder()
  log <- aged_log()
  design <- three_arms()
  formula <- I(y > 0) ~ arm + poly(age, 2) + factor(my.wave)
  youngest <- 22
  written <- withVisible(
    art_report(formula, log, design, "r.html", subset = age >= youngest, reference = "B", n_resamples = 199)
  )
  expect_identical(written, list(value = "r.html", visible = FALSE))
  fit <- art_test(formula, log, design, subset = age >= youngest, n_resamples = 199)
  expect_shown("r.html", "finding", sprintf("p = %.4g)", fit$p.value))
  expect_shown("r.html", "test", sprintf("%s = %.4g", fit$components$component, fit$components$value))
  effects <- as.data.frame(art_effects(formula, log, design, reference = "B", subset = age >= youngest))
  expect_shown("r.html", "effects", sprintf(" %.2f ", effects$estimate))
  expect_shown("r.html", "command", deparse(formula))
  expect_shown("r.html", "test", sprintf("(seed %.0f)", fit$seed))
  expect_shown("r.html", "reproduce", c(format(getRversion()), "reticulate"))
  expect_match(contents("r.html"), "<h1>Report on I(y &gt; 0) ~ arm + poly(age, 2) + factor(", fixed = TRUE)
  expect_reproduced("r.html", log = log, design = design)
})

test_that("a conjoint's report has each attribute's test, and what its reader left out", {
  in_empty_folder()
  export <- art_example_data("simulated_qualtrics")[1:61, ]
  export$Q2[5] <- NA
  expect_warning(tasks <- art_read_qualtrics(export, choices = paste0("Q", 1:4)), class = "artstat_warning")
  design <- art_conjoint_design(tasks, "selected")
  formula <- selected ~ all_attributes()
  art_report(formula, tasks, design, "r.html", checks = "fatigue", n_resamples = 99, seed = 1)
  tests <- art_multiple_tests(formula, tasks, design, n_resamples = 99, seed = 1)
  expect_shown("r.html", "finding", sprintf("%s (p = %.4g)", tests$target, tests$adj.p.value))
  expect_shown("r.html", "warnings", "left out 1 of the tasks")
})

test_that("an experiment with a plan shows its recorded looks, however it is named", {
  in_empty_folder()
  trial <- art_experiment("trial.db", three_arms(), seed = 1)
  art_plan(trial, log(y) ~ arm, c(300, 600), "pocock", n_resamples = 199)
  wave <- art_assign_batch(trial, 1:300)
  art_record_batch(trial, data.frame(unit = wave$unit, y = 2 + sin(1:300) + (wave$arm == "C")))
  report_on <- function(data, formula = log(y) ~ arm, ...) art_report(formula, data, ..., path = "r.html")
  expect_warning(report_on(trial), "Take it with art_look\\(\\)", class = "artstat_warning")
  expect_shown("r.html", "finding", "too early")

  recorded <- c(sprintf("p = %.4g)", art_look(trial)$p.value), "rejected at 300 rows")
  saveRDS(trial, "trial.rds")
  for (data in list("trial.db", "trial.rds", trial)) expect_shown(report_on(data), "finding", recorded)
  expect_shown("r.html", "command", "# data: the experiment in \"trial.db\"")
  expect_reproduced("r.html", data = trial)

  expect_shown(art_report(data = trial, path = "r.html"), "finding", recorded)
  expect_reproduced("r.html", trial = trial)
  expect_error(report_on(as.data.frame(trial), NULL, trial$design), "Give a formula")

  expect_error(report_on(trial, y ~ arm), "Give its formula", class = "artstat_error")
  expect_error(report_on(trial, subset = t > 3), "Leave out .*subset", class = "artstat_error")
  expect_error(report_on(trial, design = art_example("thompson")), "different design")
})

test_that("a plan's formula is read as the plan read it, and an experiment needs no plan", {
  in_empty_folder()
  design <- art_design(y ~ Outcome(), age ~ Covariate(), arm ~ Categorical(c("A", "B")))
  trials <- lapply(c("planned.db", "plain.db"), art_experiment, design, seed = 1)
  art_plan(trials[[1]], y ~ ., list(200), n_resamples = 99)
  for (trial in trials) {
    art_assign_batch(trial, data.frame(unit = 1:200, age = 20 + 1:200 %% 50))
    art_record_batch(trial, data.frame(unit = 1:200, y = sin(1:200)))
  }
  look <- art_look(trials[[1]])
  expect_shown(art_report(y ~ ., trials[[1]], path = "r.html"), "finding", sprintf("p = %.4g", look$p.value))
  art_report(y ~ arm + log(age), trials[[2]], path = "r.html", n_resamples = 99, seed = 1)
  fit <- art_test(y ~ arm + log(age), trials[[2]], n_resamples = 99, seed = 1)
  expect_shown("r.html", "finding", sprintf("p = %.4g)", fit$p.value))
})

test_that("with looks, the seed is 0 and the log may grow", {
  in_empty_folder()
  log <- aged_log()
  art_report(y ~ arm + scale(age), log, three_arms(), "r.html", looks = 30 * 1:2, spending = sqrt)
  found <- art_sequential_test(y ~ arm + scale(age), log, three_arms(), c(30, 60), sqrt)
  expect_shown("r.html", "finding", sprintf("p = %.4g)", found$p.value))
  expect_shown("r.html", "command", "looks = c(30, 60), spending = sqrt)")
  expect_shown("r.html", "test", "(seed 0)")
  expect_error(art_report(y ~ arm + cut(age, 3), log, three_arms(), "r.html", looks = c(30, 60)), "cut")
})

test_that("through do.call, the command has no data in it and still reproduces the report", {
  in_empty_folder()
  log <- aged_log()
  noisy <- function(data, level = "C") {
    chosen <- data[data$arm == level, ]
    mean(chosen$y) + stats::runif(1)
  }
  options <- list(statistic = noisy, subset = log$age > 22, confidence = 29 / 30, n_resamples = 39, seed = 2)
  path <- do.call(art_report, c(list(y ~ arm, log, three_arms(), file.path(getwd(), "r.html")), options))
  fit <- do.call(art_test, c(list(y ~ arm, log, three_arms()), options[-3]))
  expect_shown(path, "finding", sprintf("p = %.4g)", fit$p.value))
  expect_shown(path, "command", "art_report(y ~ arm, data, design, \"r.html\", statistic = function")
  expect_lt(nchar(part_of(path, "command")), 600)
  expect_reproduced(path, data = log, design = three_arms(), subset = log$age > 22)
})

test_that("the command names none of the author's folders", {
  in_empty_folder()
  csv <- file.path(getwd(), "log.csv")
  utils::write.csv(aged_log(), csv, row.names = FALSE)
  command_for <- function(data) {
    eval(bquote(art_report(y ~ arm, .(data), three_arms(), tempfile(fileext = ".html"), n_resamples = 19)))
  }
  written <- list(quote(csv), call("read.csv", csv), bquote(read.csv(file.path(.(getwd()), "log.csv"))))
  expected <- c("y ~ arm, \"log.csv\", ", "y ~ arm, read.csv(\"log.csv\"), ", "y ~ arm, data, ")
  for (i in seq_along(written)) {
    path <- command_for(written[[i]])
    expect_shown(path, "command", expected[i])
    expect_false(grepl(basename(tempdir()), contents(path), fixed = TRUE))
  }
})

test_that("the reader sees the user's own formula and subset, and the hash of the user's own table", {
  in_empty_folder()
  log <- aged_log()
  utils::write.csv(log, "log.csv", row.names = FALSE)
  formula <- I(y > 0) ~ arm + poly(age, 2) + factor(my.wave)
  for (data in list("log.csv", log)) {
    art_report(formula, data, three_arms(), "r.html", subset = age > 22, n_resamples = 19)
    expect_shown("r.html", "finding", c("affects I(y > 0) in the subset", "rows: age > 22."))
    expect_shown("r.html", "effects", c("change in I(y > 0), over", "average I(y > 0) of"))
    for (id in c("test", "effects", "methods")) expect_shown("r.html", id, deparse(formula))
    expect_false(grepl("`|1\\.0 \\*", contents("r.html")))
  }
  art_report(y ~ arm + jitter(age), log, three_arms(), "s.html", statistic = nrow, n_resamples = 19)
  expect_identical(part_of("s.html", "data-hash"), part_of("r.html", "data-hash"))
})

test_that("a slip in the arguments is refused, and writes nothing", {
  in_empty_folder()
  log <- three_arm_log()
  expect_error(art_report(y ~ arm, log, three_arms()), "path = ", class = "artstat_error")
  expect_error(art_report(y ~ arm, log, path = "r.html"), class = "artstat_design_error")
  expect_error(art_report(y ~ arm, log, three_arms(), "r.pdf"), "HTML", class = "artstat_error")
  expect_error(art_report(y ~ arm, log, three_arms(), "r.html", seed = "a"), "seed must be")
  expect_error(art_report(y ~ arm, log, three_arms(), "r.html", spending = "pocock"), "looks")
  expect_length(list.files(all.files = TRUE, no.. = TRUE), 0)
})

test_that("art_report takes every option of Python's", {
  options <- in_python("list(__import__('inspect').signature(art.report).parameters)")
  expect_setequal(names(formals(art_report)), sub("^rng$", "seed", options))
})

test_that("the command reproduces a report on several outcomes, with their options", {
  in_empty_folder()
  log <- shop_log(300)
  design <- three_arms()
  youngest <- 30
  art_report(
    cbind(y, clicks) ~ arm + I(age > youngest), log, design, "r.html",
    scale = c(y = "lift"), per = c(clicks = sessions), margin = c(clicks = 0.2), weights = w,
    n_resamples = 99, policies = list(a = "A", mix = c(B = 0.5, C = 0.5))
  )
  expect_shown("r.html", "command", c(
    "youngest <- 30", "list(y ~ arm + I(age > youngest), clicks ~ arm + I(age > youngest))",
    "scale = c(y = \"lift\"), per = list(clicks = \"sessions\")",
    "mix = c(B = 0.5, C = 0.5)), weights = \"w\")"
  ))
  expect_reproduced("r.html", log = log, design = design)
})

test_that("the command has the code of what R computed for each row, and never its values", {
  in_empty_folder()
  log <- shop_log(90)
  design <- three_arms()
  power <- 0.5
  rules <- list(a = "A", by_age = ifelse(log$age > 40, "B", "C"))
  art_report(seconds ~ arm, log, design, "r.html", weights = w^power, policies = rules, n_resamples = 99)
  expect_shown("r.html", "command", c("power <- 0.5", "policies = rules, weights = w^power)"))
  expect_reproduced("r.html", log = log, design = design, rules = rules)
  do.call(art_report, list(seconds ~ arm, log, design, "r.html", weights = log$w, n_resamples = 99))
  expect_shown("r.html", "command", "weights = weights)")
  expect_reproduced("r.html", data = log, design = design, weights = log$w)
})
