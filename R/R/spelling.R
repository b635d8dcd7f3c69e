# R's values and names in the spelling that both the design language and patsy read.

spelt_value <- function(x) {
  if (is.character(x)) {
    spelt_text(x)
  } else if (is.logical(x)) {
    if (x) "True" else "False"
  } else {
    spelt_number(x)
  }
}

# Python's repr is the shortest text that Python reads back as the same double. R's own reader
# can be off by one bit, so it can't be the judge of that.
spelt_number <- function(x) {
  if (x == round(x) && abs(x) <= largest_exact_double) {
    return(sprintf("%.0f", x + 0)) # adding 0 turns -0 into 0
  }
  call_python("repr", positional = list(x))
}

spelt_text <- function(x) {
  points <- utf8ToInt(as_utf8(x))
  pieces <- intToUtf8(points, multiple = TRUE)
  pieces <- ifelse(pieces %in% c("\\", "\""), paste0("\\", pieces), pieces)
  is_control <- points < utf8ToInt(" ")
  pieces <- ifelse(is_control, sprintf("\\x%02x", points), pieces)
  paste0("\"", paste(pieces, collapse = ""), "\"")
}

spelt_name <- function(name, kind) {
  name <- as_utf8(name)
  if (grepl("[`\n\r]", name)) {
    refuse("The name ", shown(name), " has a backtick or a line break. Rename it.", kind = kind)
  }
  plain <- grepl("^[A-Za-z][A-Za-z0-9_]*$", name, perl = TRUE) && !name %in% vocabulary()$keywords
  if (plain) name else paste0("`", name, "`")
}

spelt_list <- function(items) {
  paste0("[", toString(items), "]")
}

spelt_call <- function(name, arguments) {
  paste0(name, "(", toString(arguments), ")")
}

is_plain_value <- function(x) {
  (is.character(x) && !anyNA(x)) || ((is.numeric(x) || is.logical(x)) && all(is.finite(x)))
}

# The name of the function that `expr` calls, without base:: and the like; "" for anything else.
called <- function(expr) {
  head <- if (is.call(expr)) expr[[1]]
  packages <- c("base", "stats", "survival")
  if (is.call(head) && identical(head[[1]], quote(`::`)) && shown(head[[2]]) %in% packages) {
    head <- head[[3]]
  }
  if (is.symbol(head)) as.character(head) else ""
}

arguments_of <- function(expr) {
  as.list(expr)[-1]
}

names_of <- function(x) {
  if (is.null(names(x))) character(length(x)) else names(x)
}

# A call's arguments in the order of `parameters`, matched as R would. NULL if they don't fit.
matched_arguments <- function(expr, parameters, required = length(parameters)) {
  signature <- stats::setNames(vector("list", length(parameters)), parameters)
  template <- as.function(c(signature, list(NULL)))
  given <- tryCatch(arguments_of(match.call(template, expr)), error = function(error) NULL)
  if (all(parameters[seq_len(required)] %in% names(given))) given[intersect(parameters, names(given))]
}

# `name`, with a number after it if it is `taken`.
unused_name <- function(name, taken) {
  utils::tail(make.unique(c(taken, name)), 1)
}

holds_value <- function(name, env) {
  exists(name, env) && !is.function(get(name, env))
}
