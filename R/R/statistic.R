# An R function as the statistic.

is_r_function <- function(x) {
  is.function(x) && !inherits(x, "python.builtin.object")
}

statistic_argument <- function(statistic, written = NULL, prepare = identity) {
  if (!is_r_function(statistic)) {
    return(statistic)
  }
  force(prepare)
  callback(function(copy) statistic(prepare(copy)), if (is.symbol(written)) as.character(written) else "T")
}

# Classes, attributes and matrix columns don't cross to Python. So a copy's other columns are taken from the
# user's own `data`, whose row numbers travel in the column `marker`.
copy_restorer <- function(data, marker, design, changing) {
  redrawn <- names(assigned_levels(list(design)))
  unchanged <- setdiff(names(data), c(redrawn, changing, names(data)[duplicated(names(data))], ""))
  kept <- data[unchanged]
  crossing <- unchanged[vapply(kept, can_cross, TRUE, nrow(data))]
  function(copy) {
    columns <- as.list(copy)
    columns[unchanged] <- kept[copy[[marker]], , drop = FALSE]
    # Python withholds any propensities that it doesn't compute again.
    columns[setdiff(crossing, names(copy))] <- NULL
    columns[[marker]] <- NULL
    plain_frame(columns[order(match(names(columns), names(data)))], nrow(copy))
  }
}
