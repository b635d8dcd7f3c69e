#' Ready-made designs, and a log for each
#'
#' `art_example()` gives a ready-made design, and `art_example_data()` a log for it. That of `"ecmo"` is the
#' real trial. All others are simulated, even where the design is a real study's. They have a column
#' `simulated`, and results from them carry a note.
#'
#' @param name A ready-made design, such as `"thompson"` or `"ecmo"`. `art_example_data()` also takes
#'   `"simulated_qualtrics"`, a conjoint survey as Qualtrics exports it, for [art_read_qualtrics()].
#' @return `art_example()` gives an [art_design()]; without a `name`, the names of them all.
#'   `art_example_data()` gives a data frame in the order of assignment, the same at every call. Its
#'   attribute `notes` gives its source: for a simulated log, the true effects.
#' @examples
#' art_example()
#' art_example("bandit")
#'
#' log <- art_example_data("bandit")
#' head(log)
#' attr(log, "notes")
#' @export
art_example <- function(name) {
  if (missing(name)) {
    return(call_python("example_names"))
  }
  new_design(call_python("example", positional = list(name)))
}

#' @rdname art_example
#' @export
art_example_data <- function(name) {
  call_python("example_data", positional = list(name))
}
