ecmo <- data.frame(arm = c("ECMO", "control", rep("ECMO", 10)), survived = c(1, 0, rep(1, 10)))

three_arms <- function() art_design(arm ~ Categorical(c("A", "B", "C")))

three_arm_log <- function(n = 60) {
  art_simulate(three_arms(), art_response_normal_means(c(C = 1)), n, seed = 1)
}

# From version 3.1, lintr wants a function's helpers to be in its own file.
aged <- function() transform(three_arm_log(), age = rep(c(30, 50, 70), 20))
aged_log <- function() transform(three_arm_log(), age = 20 + seq_len(60) %% 17, my.wave = rep(1:3, each = 20))

# Three arms, with a rate, a count over sessions, and a positive measure.
shop_log <- function(n = 600) {
  log <- art_simulate(three_arms(), art_response_bernoulli(c(0.2, 0.3, 0.4)), n, seed = 1)
  withr::local_seed(2)
  log$age <- sample(20:70, n, replace = TRUE)
  log$site <- sample(c("north", "south"), n, replace = TRUE)
  log$w <- stats::runif(n, 0.5, 3)
  log$sessions <- 1 + stats::rpois(n, 3)
  log$clicks <- stats::rpois(n, log$sessions * ifelse(log$arm == "C", 1.2, 1))
  log$seconds <- stats::rgamma(n, 20, 10) + log$age / 100
  log
}

# The F statistic is what lm(), coin and survdiff can be compared with.
f_test <- function(...) art_test(..., statistic = "f")

real_data <- function(name) {
  path <- file.path(Sys.getenv("ARTSTAT_DATA"), name)
  testthat::skip_if_not(
    file.exists(path), "the real experiments are absent; set ARTSTAT_DATA to their folder"
  )
  path
}

# Evaluates Python code that knows nothing of the R package.
in_python <- function(code, ...) {
  art_example("ecmo")
  reticulate::py_run_string("import artstat as art, pandas as pd")
  reticulate::py_eval(sprintf(code, ...))
}

in_new_r <- function(code, env = character()) {
  script <- withr::local_tempfile(lines = c("library(artstat)", code))
  withr::local_envvar(c(R_TESTS = "", R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), env))
  paste(system2(file.path(R.home("bin"), "Rscript"), script, stdout = TRUE, stderr = TRUE), collapse = "\n")
}

# The graphics calls that `code` makes, each as the name of its routine and its arguments.
drawn <- function(code) {
  withr::local_pdf(NULL)
  grDevices::dev.control("enable")
  force(code)
  calls <- lapply(grDevices::recordPlot()[[1]], function(entry) as.list(entry[[2]]))
  stats::setNames(lapply(calls, `[`, -1), vapply(calls, function(call) c(call[[1]]$name, "")[1], ""))
}
