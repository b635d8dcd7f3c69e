#' A conjoint study's design, and checks of its assumptions
#'
#' `art_conjoint_design()` gives the design in which each attribute's levels, as seen in the tasks, are
#' equally likely and independent. It warns where the data contradict that. `art_conjoint_checks()` gives
#' exact tests of no profile order effect, no carryover and no fatigue (Ham, Imai and Janson 2024).
#'
#' In any formula, `all_attributes()` stands for all of the design's `Paired` variables.
#'
#' @inheritParams art_test
#' @param tasks A row per task, as from [art_read_conjoint()] or [art_read_qualtrics()]; or a path.
#' @param outcome The name of the choice or the rating, or of all of them.
#' @param attributes By default, every pair of columns `name_left` and `name_right` that is no outcome.
#' @param restrictions A list. Each entry gives levels that never occur together in a profile, by attribute,
#'   as in `list(Job = c("Doctor", "Lawyer"), Education = "School")`.
#' @param redraw The attributes that the survey drew again, together, if a profile was forbidden. By
#'   default it drew the whole profile again, so that all allowed ones are equally likely.
#' @param formula The choice or rating, and the attributes to look at.
#' @param design It must draw the tasks independently, so it can't adapt.
#' @param respondent,task The names of the columns with the respondent, and with the task's number.
#' @param checks Some of `"profile_order"`, `"carryover"` and `"fatigue"`. By default, all.
#' @return An `art_design`; or an `art_checks`, with `print()`, `plot()`, `as.data.frame()`,
#'   `generics::tidy()` and `generics::glance()` methods.
#' @examples
#' tasks <- art_read_qualtrics(art_example_data("simulated_qualtrics"), choices = paste0("Q", 1:4))
#' design <- art_conjoint_design(tasks, outcome = "selected")
#' plot(art_effects(selected ~ all_attributes(), tasks, design))
#' art_conjoint_checks(selected ~ Party, tasks, design, "respondent", "task", n_resamples = 199)
#' @export
art_conjoint_design <- function(tasks, outcome, attributes = NULL, restrictions = NULL, redraw = NULL) {
  refuse_absent_columns()
  as_levels <- function(x) {
    if (is.list(x) || !is.null(names(x))) lapply(x, as_levels) else as.vector(x)
  }
  options <- list(
    outcome = outcome, attributes = attributes, restrictions = as_levels(restrictions), redraw = redraw
  )
  new_design(call_python("conjoint_design", options, list(checked_data(tasks, "tasks"))))
}

#' @rdname art_conjoint_design
#' @export
art_conjoint_checks <- function(formula, tasks, design, respondent, task, checks = NULL, n_resamples = NULL,
                                accept = NULL, seed = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- list(
    respondent = respondent, task = task, checks = checks, n_resamples = n_resamples, accept = accept
  )
  arguments <- study_arguments(formula, tasks, design, options)
  names(arguments)[names(arguments) == "data"] <- "tasks"
  found <- call_test("conjoint_checks", arguments, seed)
  found$table <- NULL
  new_result(found, "art_checks")
}

#' @export
plot.art_checks <- function(x, ...) {
  plot_pvalues(x, ...)
  invisible(x)
}
