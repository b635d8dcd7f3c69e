# The R code that reproduces a report. Its reader has neither the author's workspace nor their folders.

# A longer value would bury the command, and may tell of single rows. Python's command has the same limits.
most_elements <- 100
most_characters <- 2000

# `values` has art_report()'s arguments, and `typed` some of them as they were written in `env`.
report_command <- function(values, typed, study, env) {
  computed <- computed_options(study)
  named_columns <- setdiff(c("per", "weights"), computed)
  values[named_columns] <- study[named_columns]
  given <- names(Filter(Negate(is.null), values))
  arguments <- lapply(given, function(name) {
    literal <- if (!name %in% computed) value_code(name, values[[name]])
    if (is.null(literal)) typed_argument(name, values[[name]], typed[[name]]) else list(code = literal)
  })
  codes <- vapply(arguments, `[[`, "", "code")
  comments <- unlist(lapply(arguments, `[[`, "comment"))

  explained <- c(names(study$design$variables), codes[given == "data"])
  constants <- character()
  for (formula in as_formulas(values$formula)) {
    constants <- c(constants, constant_lines(formula, environment(formula), study, explained))
  }
  for (expr in Filter(is.call, typed[c("subset", computed)])) {
    constants <- c(constants, constant_lines(expr, env, study, explained))
  }

  codes <- ifelse(given %in% positional_arguments(given), codes, paste(given, "=", codes))
  lines <- c("library(artstat)", "", comments, unique(constants), spelt_call("art_report", codes))
  versions <- list(R = format(getRversion()), reticulate = format(utils::packageVersion("reticulate")))
  list(
    text = paste(lines, collapse = "\n"), versions = versions,
    added_columns = as.list(attr(study$data, "artstat_added"))
  )
}

# The leading arguments need no names, up to the first that is left out.
positional_arguments <- function(given) {
  if (!"formula" %in% given) {
    character()
  } else if (!"design" %in% given) {
    c("formula", "data")
  } else {
    c("formula", "data", "design", "path")
  }
}

# The options for which R added a column to the data. Their values tell of single rows.
computed_options <- function(study) {
  has_added_column <- function(name) {
    any(Filter(is_string, as.list(study[[name]])) %in% attr(study$data, "artstat_added"))
  }
  Filter(has_added_column, c("per", "policies", "weights"))
}

# The `code` of an argument whose value can't be shown, and a `comment` if that is only a name.
typed_argument <- function(name, value, typed) {
  code <- typed_code(typed)
  if (!is.null(code) && !is.symbol(typed)) {
    return(list(code = code))
  }
  code <- first_given(code, name)
  list(code = code, comment = paste0("# ", code, ": ", argument_meaning(name, value)))
}

# A value says more than the name it went by. NULL for a long value, and for one that tells of single rows.
value_code <- function(name, value) {
  switch(name,
    formula = if (is_plain_list(value)) spelt_call("list", vapply(value, shown, "")) else shown(value),
    data = ,
    path = if (is_string(value)) shown(portable(value)),
    subset = if (is_string(value)) shown(value),
    looks = ,
    as_of = literal_code(if (is.object(value)) unlist(to_wire(value)) else value),
    literal_code(value)
  )
}

argument_meaning <- function(name, value) {
  if (inherits(value, "art_experiment")) {
    paste("the experiment in", shown(portable(value$path)))
  } else if (name == "data") {
    "the table whose SHA-256 is given above"
  } else if (name == "design") {
    paste0("the text under \"The design\"", if (length(value[["policies"]])) ", with the code of its policy")
  } else {
    paste("what was given as", name)
  }
}

portable <- function(path) {
  call_python("portable", positional = list(path))
}

# NULL unless `value` is a short vector, or a list of them.
literal_code <- function(value) {
  is_plain <- function(x) if (is_plain_list(x)) all(vapply(x, is_plain, TRUE)) else is.atomic(x)
  if (is_plain(value) && length(unlist(value)) <= most_elements) short_code(value)
}

# NULL if the reader could not run it. Through do.call(), what was typed is the value itself.
typed_code <- function(typed) {
  if (is_r_function(typed) && !is.primitive(typed)) typed <- call("function", formals(typed), body(typed))
  if (is.language(typed) && !identical(typed, quote(.))) {
    tryCatch(short_code(portable_code(typed)), artstat_unportable = function(condition) NULL)
  }
}

portable_code <- function(expr) {
  if (is.call(expr)) {
    parts <- as.list(expr)
    # The fourth part of a function is where it was written.
    if (called(expr) == "function") parts <- parts[1:3]
    as.call(lapply(parts, portable_code))
  } else if (is.pairlist(expr)) {
    as.pairlist(lapply(expr, portable_code))
  } else {
    portable_constant(expr)
  }
}

portable_constant <- function(expr) {
  is_absolute <- is_string(expr) && grepl("^(~?[/\\\\]|[A-Za-z]:[/\\\\]).", expr)
  if (is_absolute && utils::file_test("-f", expr)) {
    return(portable(expr))
  }
  if (is_absolute || is.recursive(expr) || length(expr) > most_elements) {
    stop(errorCondition("It holds a folder or a value.", class = "artstat_unportable"))
  }
  expr
}

# Numbers get more than R's usual 15 digits only where they need them.
short_code <- function(x) {
  written <- function(...) {
    control <- c("keepNA", "keepInteger", "niceNames", "showAttributes", ...)
    paste(trimws(deparse(x, 500, backtick = TRUE, control = control), "right"), collapse = "\n")
  }
  code <- written()
  if (!is.language(x) && !identical(eval(str2lang(code), baseenv()), x)) code <- written("digits17")
  if (nchar(code) <= most_characters) code
}

# Assignments of the caller's own values that `expr` reads, such as a cut-off.
constant_lines <- function(expr, env, study, explained) {
  is_own <- function(name) holds_value(name, env) && !identical(get(name, env), get0(name, baseenv()))
  own <- Filter(is_own, setdiff(all.vars(expr), explained))
  if (length(own)) own <- setdiff(own, headers_of(study$data, study$design, all.vars(expr)))
  vapply(own, function(name) {
    code <- literal_code(get(name, env))
    if (is.null(code)) paste0("# ", name, ": as it was") else paste(shown(as.symbol(name)), "<-", code)
  }, "")
}
