#' Read a table of counts as one row per person
#'
#' `art_read_counts()` turns counts, by day and arm say, into a log. The order within a day is unknown, so any
#' design or analysis that would read it is refused.
#'
#' @param data A data frame, a named list of columns, or the path of a file. Each person counts in one row,
#'   that of the day on which they were assigned.
#' @param total The column with each row's number of people.
#' @param successes The column with the number of them who had a success.
#' @param cumulative Whether the counts are running totals from the start, whose daily differences are then
#'   taken. By default, counts that look so are refused.
#' @return A data frame, in which `successes` is 0 or 1, `total` is left out, and the other columns are
#'   carried along. The column `artstat_count_row` marks the rows as made from counts, so keep it. The
#'   attribute `notes` says what was reinterpreted.
#' @examples
#' counts <- data.frame(
#'   day = c(1, 1, 2, 2), arm = c("A", "B", "A", "B"), users = c(48, 52, 55, 45), sales = c(5, 11, 7, 9)
#' )
#' log <- art_read_counts(counts, total = "users", successes = "sales")
#' art_effects(sales ~ arm, log, art_design(day ~ Batch(), arm ~ Categorical(c("A", "B"))))
#' @export
art_read_counts <- function(data, total, successes, cumulative = NULL) {
  options <- list(total = total, successes = successes, cumulative = cumulative)
  log <- call_python("rows_of_counts", options, list(checked_data(data)))
  structure(log, notes = as.character(attr(log, "notes")))
}
