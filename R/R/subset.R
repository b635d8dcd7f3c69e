# `subset =`, which is evaluated among the data's columns as in lm(). Python must know what it read.

subset_argument <- function(written, env, scope) {
  if (is.null(written)) {
    return(NULL)
  }
  used <- all.vars(written)
  env <- env_of_arguments(written, env, scope)
  scope$env <- env
  scope$part <- "subset"
  refuse_renamed(used, scope)
  # Only Python has these columns: all of a file's or a simulation's, and the row's number.
  if (any(used %in% setdiff(scope$open, names(scope$frame)))) {
    return(translated_subset(written, scope))
  }
  value <- tryCatch(eval_in_one_form(written, scope$frame, env), error = function(error) {
    refuse("subset = ", shown(written), " can't be computed: ", conditionMessage(error), kind = "data")
  })
  if (is.null(value)) refuse_absent_column(written, "subset", env)
  # What comes from the data is never code.
  condition <- if (!any(used %in% scope$headers)) held_condition(value)
  if (!is.null(condition)) {
    return(subset_argument(condition, env, scope))
  }
  if (!is.null(value)) computed_subset(value, written, scope)
}

# Through another function's `...`, the caller's own values are where the formula was written.
env_of_arguments <- function(written, env, scope) {
  own <- setdiff(all.vars(written), c(scope$headers, scope$open))
  if (all(vapply(own, exists, TRUE, env))) env else scope$env
}

# The condition that a text, a call or a formula holds; NULL for any other value.
held_condition <- function(value) {
  if (is_string(value)) {
    parsed_subset(value)
  } else if (is.language(value)) {
    if (called(value) == "~") value[[length(value)]] else value
  }
}

parsed_subset <- function(text) {
  tryCatch(str2lang(text), error = function(error) {
    refuse("subset = ", shown(text), " can't be read. Give a condition such as age > 40.", kind = "data")
  })
}

translated_subset <- function(written, scope) {
  scope$open <- c(scope$open, names(scope$frame))
  translation(formula_piece(written, scope)$code, written)
}

computed_subset <- function(value, written, scope) {
  if (!is.logical(value)) {
    refuse(
      "subset must be TRUE or FALSE for each row; got ", class(value)[1],
      ". For row numbers, write seq_len(nrow(data)) %in% rows.",
      kind = "data"
    )
  }
  mask <- structure(numbers_wire(value), class = "art_wire")
  columns <- intersect(all.vars(written), scope$headers)
  # A long vector or a data frame of the caller's may hold anything, the target included.
  is_short <- function(name) {
    found <- get0(name, scope$env)
    is.atomic(found) && length(found) < length(value)
  }
  reads_more <- !length(columns) || !all(vapply(setdiff(all.vars(written), columns), is_short, TRUE))
  text <- if (length(columns)) shown(written)
  row_wise <- is_row_wise(written)
  python_recipe("computed_subset", positional = list(mask, text, as.list(columns), row_wise, reads_more))
}
