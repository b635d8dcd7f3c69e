# An R object that learns, as a policy. Python gets each object as its two methods.

learner_code <- function(expr, scope) {
  given <- matched_arguments(expr, c("make", "outcomes", "current"), 1)
  if (is.null(given)) untranslatable(expr, "Write learner(make, outcomes = , current = ).")
  make <- design_evaluate(given$make, scope$env)
  if (!is_r_function(make)) {
    untranslatable(expr, paste(
      "Its first argument must be a function that makes a fresh object.",
      "One that has already run has learnt the observed assignment."
    ))
  }
  columns <- column_codes(given, c("outcomes", "current"), scope)
  call_of_policy("learner", given$make, list(make = make), columns, scope)
}

learner_entry <- function(make, name) {
  methods_of_new_object <- function(seed) {
    set.seed(seed)
    object <- if (length(formals(make))) make(seed) else make()
    list(
      choose = method_callback(object, "choose", choices_wire),
      update = method_callback(object, "update", no_wire)
    )
  }
  list(`function` = callback(methods_of_new_object, name))
}

method_callback <- function(object, name, encode) {
  method <- method_of(object, name)
  if (!is.function(method)) {
    stop("Its object has no function ", name, "(rows). Return a list with choose and update.", call. = FALSE)
  }
  run <- function(rows, numbers, seed) {
    row.names(rows) <- numbers + 1L
    set.seed(seed)
    without_stray_names(method(rows), rows)
  }
  callback(run, name, encode)
}

# `$` would take a list's longer name for this one, and `[[` doesn't find a reference class's methods.
method_of <- function(object, name) {
  if (is.list(object)) {
    object[[name]]
  } else if (is.environment(object)) {
    tryCatch(do.call(`$`, list(object, name)), error = function(error) NULL)
  }
}

# Numbers with names are weights, unless the names are such as which.max() and apply() leave on levels.
without_stray_names <- function(answer, rows) {
  are_of_rows <- is.integer(answer) && identical(names(answer), row.names(rows))
  are_stray <- length(answer) == 1 || anyDuplicated(names(answer)) || are_of_rows
  if (is.numeric(answer) && is.null(dim(answer)) && are_stray) unname(answer) else answer
}

# R is lazy, and would never make a call whose answer nothing reads.
no_wire <- function(answer) {
  force(answer)
  NULL
}

# Weights go by level where they have the levels' names, and else row by row. Text and factors are levels.
choices_wire <- function(answer) {
  if (is.matrix(answer) && is.null(colnames(answer))) {
    return(to_wire(lapply(seq_len(nrow(answer)), function(row) as.list(answer[row, ]))))
  }
  if (is.matrix(answer)) answer <- as.data.frame(answer, optional = TRUE)
  if (is.numeric(answer) && !is.null(names(answer))) answer <- as.list(answer)
  if (is.atomic(answer) && !is.null(answer)) column_wire(answer) else to_wire(answer)
}
