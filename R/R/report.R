#' Write the whole analysis as one HTML file
#'
#' The file needs no network to be read. It opens with a scorecard of the effects and the finding in plain
#' words. Then come the design, the rows over time, the audit, the test, every warning, a methods paragraph,
#' and the R code that reproduces it.
#' A part that doesn't apply says why. Each number is the one that its own function gives with the same
#' options and seed.
#'
#' **Give `looks` if the experiment could have stopped early.** The effects then have anytime intervals, and
#' rest on the log as the latest look saw it. An experiment with an [art_plan()] needs no `looks`: its report
#' shows those that [art_look()] recorded. Give the plan's formula or none, and no other option of the test.
#' Give the experiment itself, not its log.
#'
#' Some `Logged` designs allow no exact test. The report then has the large-sample joint test of
#' [art_effects()], and refuses the options that only an exact test has.
#'
#' @inheritParams art_test
#' @inheritParams art_effects
#' @param formula A model formula, as in [art_test()]; or one for each outcome, as in [art_effects()]. If it
#'   has several assigned variables, and no single target is given or declared, each is tested as in
#'   [art_multiple_tests()].
#' @param data A data frame, a named list of columns, the path of a file, or an [art_experiment()]. Python
#'   reads an experiment from its file, so the formula may use only what it may with a path.
#' @param path The file to write, such as `"report.html"`.
#' @param subset As in [art_test()]. The effects and the means are for the same rows.
#' @param looks,spending,clock,futility,as_of,final As in [art_sequential_test()].
#' @param alpha The level at which the finding speaks of evidence; by default 0.05. With `looks`, the error
#'   that they spend.
#' @param correction For the p-values of the effects, and of several tests: `"holm"` (the default), `"BH"`,
#'   `"BY"` or `"none"`.
#' @param respondent,task,checks As in [art_conjoint_checks()]. By default, the columns that the tasks were
#'   read with, or `"respondent"` and `"task"`.
#' @param title The report's heading.
#' @param seed As in [art_test()]. It serves every part. With `looks` it is 0 by default.
#' @return The file's path, invisibly.
#' @examples
#' log <- art_example_data("stratified_blocks")
#' design <- art_example("stratified_blocks")
#' path <- art_report(y ~ arm + site, log, design, tempfile(fileext = ".html"), n_resamples = 999)
#' if (interactive()) browseURL(path)
#' @export
art_report <- function(formula = NULL, data, design = NULL, path, target = NULL, statistic = NULL,
                       n_resamples = NULL, alternative = NULL, method = NULL, stages = NULL, levels = NULL,
                       subset = NULL, propensity = NULL, order_by = NULL, accept = NULL, looks = NULL,
                       spending = NULL, alpha = NULL, reference = NULL, by = NULL, cluster = NULL,
                       confidence = NULL, correction = NULL, respondent = NULL, task = NULL, checks = NULL,
                       title = NULL, seed = NULL, n_jobs = NULL, progress = NULL, scale = NULL,
                       per = NULL, better = NULL, margin = NULL, policies = NULL, weights = NULL,
                       clock = NULL, futility = NULL, as_of = NULL, final = NULL) {
  typed <- list(
    data = substitute(data), design = substitute(design), statistic = substitute(statistic),
    subset = substitute(subset), spending = substitute(spending), per = substitute(per),
    policies = substitute(policies), weights = substitute(weights)
  )
  if (!is.null(formula)) formula <- checked_formulas(formula, parent.frame())
  if (missing(path)) refuse("Name the file to write, as in path = \"report.html\".")
  destination <- checked_path(path)
  arguments <- list(
    formula = formula, data = data, design = design, path = path, target = target, statistic = statistic,
    n_resamples = n_resamples, alternative = alternative, method = method, stages = stages, levels = levels,
    subset = typed$subset, propensity = propensity, order_by = order_by, accept = accept, looks = looks,
    spending = spending, alpha = alpha, reference = reference, by = by, cluster = cluster,
    confidence = confidence, correction = correction, respondent = respondent, task = task, checks = checks,
    title = title, seed = seed, n_jobs = n_jobs, progress = progress, scale = scale,
    per = unevaluated(typed$per, function() per), better = better, margin = margin, policies = policies,
    weights = unevaluated(typed$weights, function() weights), clock = clock, futility = futility,
    as_of = as_of, final = final
  )
  options <- report_options(arguments)
  source <- report_source(data)
  is_experiment <- inherits(source, "art_experiment")
  has_plan <- is_experiment && !is.null(art_status(source)[["plan"]])
  if (is.null(formula) && !has_plan) {
    refuse("Give a formula, such as y ~ arm. Only an experiment with a plan has its own.")
  }
  # An experiment goes by its path, which leads to its plan. Its log alone would get a test with no looks.
  # R must not read a stored formula, as it would evaluate parts of it. So y ~ 1 stands in for that.
  read_formula <- if (is.null(formula)) y ~ 1 else formula
  read_data <- if (is_experiment) source$path else source
  study <- study_arguments(
    read_formula, read_data, design_for(source, design), options, statistic, typed$statistic,
    grows = !is.null(looks)
  )
  if (has_plan) study$formula <- if (!is.null(formula)) each_of(formula, planned_formula, source$design)

  command <- report_command(arguments, typed, study, parent.frame())
  about <- list(path = destination, command = command, on_reading = on_reading(source))
  call_test("report", c(study, about), seed)
  invisible(destination)
}

# Those of art_report()'s arguments that go to Python as they are, or nearly so.
report_options <- function(arguments) {
  options <- arguments[setdiff(names(arguments), c("formula", "data", "design", "path", "statistic", "seed"))]
  options$propensity <- as_python_mapping(arguments$propensity)
  options$reference <- as_python_mapping(arguments$reference)
  options$looks <- moment_argument(arguments$looks, "looks")
  options$as_of <- moment_argument(arguments$as_of, "as_of")
  options$spending <- spending_argument(arguments$spending)
  options
}

# An experiment, however it was named; or else the data.
report_source <- function(data) {
  if (is_saved_object(data)) {
    report_source(readRDS(data))
  } else if (is_string(data) && call_python("is_experiment", positional = list(path.expand(data)))) {
    art_experiment(data)
  } else {
    data
  }
}

# What art_read_qualtrics() and its like said about a table, which the report's reader should know too.
on_reading <- function(data) {
  notes <- attr(data, "notes", exact = TRUE)
  unused <- attr(data, "unused_tasks", exact = TRUE)
  list(
    notes = as.list(if (is.character(notes)) unname(notes)),
    says_how_simulated = attr(data, "artstat_says_how_simulated", exact = TRUE),
    unused_tasks = if (is.data.frame(unused)) .mapply(list, unused, NULL)
  )
}
