# R gives NULL for a misspelt log$weight, which would pass for an argument that was left out.
refuse_absent_column <- function(written, name, env) {
  if (!is_extraction(written)) {
    return(invisible())
  }
  holder <- tryCatch(eval(written[[2]], env), error = function(error) NULL)
  if (is.data.frame(holder)) {
    table <- shown(written[[2]])
    refuse(name, " = ", shown(written), " is NULL: ", table, " has no such column.", kind = "data")
  }
}

# Checks every argument in the `frame` of a function that was called from `env`.
refuse_absent_columns <- function(frame = parent.frame(), env = parent.frame(2)) {
  read_among_data <- c("subset", "weights", "per") # these are checked when they are evaluated
  as_written <- function(name) do.call(substitute, list(as.name(name), frame))
  written <- sapply(setdiff(ls(frame), read_among_data), as_written, simplify = FALSE)
  for (name in names(Filter(is_extraction, written))) {
    if (is.null(frame[[name]])) refuse_absent_column(written[[name]], name, env)
  }
}

is_extraction <- function(written) {
  called(written) %in% c("$", "[[")
}
