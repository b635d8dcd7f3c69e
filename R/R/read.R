#' Read conjoint data as one row per task
#'
#' `art_read_conjoint()` reshapes data that has one row per profile. `art_read_qualtrics()` reads a Qualtrics
#' export, which has one row per respondent. Each attribute becomes the columns `name_left` and `name_right`
#' that a `Paired` variable expects, and the choice is 1 where the left profile was chosen.
#'
#' @param data A data frame, a named list of columns, or the path of a file.
#' @param respondent The column that identifies the respondent. For Qualtrics, by default the response id.
#' @param task,profile,choice The columns with the task's number, the profile's place (the one that sorts
#'   first is the left), and 1 for the chosen profile. Ratings alone need no `choice`.
#' @param attributes Columns to pair even if the two profiles always agree, as they may in a small pilot.
#' @param choices The columns that hold each task's answer, in task order.
#' @param keep Other columns to carry along.
#' @param answers The two answers that mean left and right, if they don't end in 1 and 2, A and B, or left
#'   and right.
#' @param prefix The fields' prefix, such as `"F"`, when the export holds several conjoints.
#' @param ratings Two columns for each task, the left profile's and then the right's, which become
#'   `rating_left` and `rating_right`.
#' @return A data frame. Its attribute `notes` says what was reinterpreted. For Qualtrics, tasks that can't be
#'   used are left out with a warning, and listed in the attribute `unused_tasks`.
#' @examples
#' profiles <- data.frame(
#'   id = 1, task = c(1, 1, 2, 2), side = c(1, 2, 1, 2),
#'   party = c("Red", "Blue", "Blue", "Blue"), chosen = c(1, 0, 0, 1)
#' )
#' art_read_conjoint(profiles, respondent = "id", task = "task", profile = "side", choice = "chosen")
#'
#' export <- art_example_data("simulated_qualtrics")
#' head(art_read_qualtrics(export, choices = paste0("Q", 1:4), keep = "Region"))
#' @export
art_read_conjoint <- function(data, respondent, task, profile, choice = NULL, attributes = NULL) {
  refuse_absent_columns()
  options <- list(
    respondent = respondent, task = task, profile = profile, choice = choice, attributes = attributes
  )
  tasks <- call_python("read_conjoint", options, list(checked_data(data)))
  structure(tasks, notes = as.character(attr(tasks, "notes")))
}

#' @rdname art_read_conjoint
#' @export
art_read_qualtrics <- function(data, choices = NULL, ratings = NULL, keep = NULL, respondent = NULL,
                               answers = NULL, prefix = NULL) {
  refuse_absent_columns()
  options <- list(
    choices = choices, ratings = ratings, keep = keep, respondent = respondent,
    answers = as_python_list(answers), prefix = prefix
  )
  tasks <- call_python("read_qualtrics", options, list(checked_data(data)))
  structure(
    tasks,
    notes = as.character(attr(tasks, "notes")), unused_tasks = frame_of_records(attr(tasks, "unused_tasks"))
  )
}
