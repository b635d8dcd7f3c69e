#' Every level's probability at every row
#'
#' Each is the design's, given the rows before it. For a `Quota` they are the shares of the batch and stratum,
#' and a cluster's rows all have its first one's. Noise that can't be integrated out is averaged over
#' 1,000 draws.
#'
#' @inheritParams art_test
#' @param target The variable. It may be left out when only one is assigned, or only one is declared.
#' @return A data frame with a column for each level, and the data's rows in the data's order. Its attribute
#'   `notes` has what a reader should know.
#' @examples
#' art_propensities(art_example_data("ecmo"), art_example("ecmo"))
#' @export
art_propensities <- function(data, design = NULL, target = NULL, order_by = NULL, accept = NULL) {
  refuse_absent_columns()
  options <- list(
    data = checked_data(data), design = design_for(data, design), target = target, order_by = order_by,
    accept = accept
  )
  found <- call_python("propensities", options)
  if (is.data.frame(data)) row.names(found) <- attr(data, "row.names")
  structure(found, notes = as.character(attr(found, "notes")))
}
