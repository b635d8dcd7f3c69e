#' Exact p-values for experiments that adapt as they run
#'
#' Declare the assignment rule with [art_design()], then test the experiment's log with [art_test()].
#' [art_report()] writes the whole analysis as one file, and `vignette("artstat")` is a short tour.
#' [art_install()] sets up the Python package that does the work.
#'
#' @section Defaults:
#' An argument left as `NULL` takes the Python package's default, which its help page states.
#'
#' @section Conditions:
#' Every error has the class `artstat_error`. Most also have one of `artstat_design_error`,
#' `artstat_assumption_error` (a kind of design error), `artstat_data_error` and `artstat_backend_error`.
#' An unexpected failure in Python is an `artstat_python_error`, with a `traceback` field.
#' Warnings have the class `artstat_warning`. An error in your own R function arrives unchanged.
#'
#' @keywords internal
"_PACKAGE"
