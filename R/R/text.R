# One label in two Unicode forms: an accented letter as one character, or as a letter and an accent.

# Evaluates among the data's columns, with all text that it reads in the composed form, as Python does.
eval_in_one_form <- function(expr, frame, env) {
  values <- as.list(frame)
  for (name in all.vars(expr)) {
    value <- if (name %in% names(values)) values[[name]] else get0(name, env)
    if (is.character(value) || is.factor(value)) values[[name]] <- composed(value)
  }
  eval(with_composed_constants(expr), values, env)
}

with_composed_constants <- function(expr) {
  if (is.character(expr)) {
    return(composed(expr))
  }
  if (is.call(expr)) {
    for (i in seq_along(expr)) {
      if (is.character(expr[[i]]) || is.call(expr[[i]])) expr[[i]] <- with_composed_constants(expr[[i]])
    }
  }
  expr
}

# R can't compose text without another package, so Python does it.
composed <- function(x) {
  if (is.factor(x)) {
    labels <- composed(levels(x))
    if (!identical(labels, levels(x))) levels(x) <- labels
    return(x)
  }
  cells <- as.vector(unclass(x))
  texts <- unique(cells[grepl("[^\001-\177]", cells, useBytes = TRUE)])
  if (!length(texts)) {
    return(x)
  }
  respelt <- as.character(call_python("composed", positional = list(as.list(texts))))
  places <- match(cells, texts)
  cells[!is.na(places)] <- respelt[places[!is.na(places)]]
  attributes(cells) <- attributes(x)
  cells
}
