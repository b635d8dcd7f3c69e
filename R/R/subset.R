# `subset =`, which is evaluated among the data's columns as in lm(). Python must know what it read.

subset_argument <- function(written, env, scope) {
  if (is.null(written)) {
    return(NULL)
  }
  scope$env <- env
  used <- all.vars(written)
  refuse_renamed(used, scope)
  # Only Python has these columns: all of a file's or a simulation's, and the row's number.
  if (any(used %in% setdiff(scope$open, names(scope$frame)))) {
    return(translated_subset(written, scope))
  }
  value <- tryCatch(eval(written, scope$frame, env), error = function(error) {
    refuse("subset = ", shown(written), " can't be computed: ", conditionMessage(error), kind = "data")
  })
  if (is_string(value)) {
    return(subset_argument(parsed_subset(value), env, scope))
  }
  if (is.language(value)) {
    return(subset_argument(if (called(value) == "~") value[[length(value)]] else value, env, scope))
  }
  if (!is.null(value)) computed_subset(value, written, intersect(used, scope$headers))
}

parsed_subset <- function(text) {
  tryCatch(str2lang(text), error = function(error) {
    refuse("subset = ", shown(text), " can't be read. Give a condition such as age > 40.", kind = "data")
  })
}

translated_subset <- function(written, scope) {
  scope$open <- c(scope$open, names(scope$frame))
  formula_piece(written, scope)$code
}

computed_subset <- function(value, written, columns) {
  if (!is.logical(value)) {
    refuse(
      "subset must be TRUE or FALSE for each row; got ", class(value)[1],
      ". For row numbers, write seq_len(nrow(data)) %in% rows.",
      kind = "data"
    )
  }
  mask <- structure(numbers_wire(value), class = "art_wire")
  text <- if (length(columns)) shown(written)
  elementwise <- c(
    names(design_operators), names(formula_functions), "(", "$", "%in%", "c", "I", "ifelse", "is.na", "log"
  )
  row_wise <- all(all.names(written) %in% c(all.vars(written), elementwise))
  python_recipe("computed_subset", positional = list(mask, text, as.list(columns), row_wise))
}
