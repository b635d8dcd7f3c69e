#' Declare how an experiment assigns its treatments
#'
#' `art_design()` translates R formulas to the design language, and compiles them. `art_load()` reads an
#' `.art` file, and [art_example()] gives a ready-made design.
#'
#' @section Declarations:
#' A formula `name ~ Kind(...)` declares a column of the log. The kinds are `Outcome()`, `Covariate()`,
#' `Time()`, `Batch(size =)`, `Categorical(levels, weights =)`, `Quota(levels, weights =)`,
#' `Paired(levels)`, `Bernoulli(p)`, `Normal(mu, sigma)`, `Uniform(low, high)` and `Beta(a, b)`.
#' A `Quota` takes strata as `within = c(site, sex)` and permuted blocks as `block = c(4, 6)`, and any
#' assignment takes `cluster = school`. A named argument names an expression for the lines below it.
#'
#' `entered ~ Time(rate = 12.5, unit = "months")` says when each row was assigned, as numbers, `Date` or
#' `POSIXct`. An outcome can then arrive by the clock, as in `Outcome(after = 6)` or
#' `Outcome(after = "time")`. A `difftime` column is read in the Time's unit, which is days by default.
#'
#' @section Expressions:
#' Expressions may use the language's functions, such as `past.sum(y, by = arm)`, `prob_best()` and
#' `thompson()`, with R's operators, `c()`, `list()`, `%in%`, `ifelse()`, `pmax()`, `pmin()` and `sum()`.
#' A named vector gives a value for each level, and `v["A"]` picks one. In a policy,
#' `among = list(C = t >= 200)` keeps the level C closed for the first 200 rows.
#'
#' A part that reads none of the design's names, such as `levels(data$arm)`, is computed at once in R.
#' So `runif(1)` would be one draw for all rows, and is refused; `Uniform(0, 1)` is a fresh draw in each.
#' The design's names win over yours. They include `t`, the row's number from 0, and `n`, the planned
#' size. If you have a `t` or an `n` too, a warning asks you to write `.(t)` for yours, or `art.t` for the
#' design's.
#'
#' @section Your own policy:
#' `custom(fn, past = c(arm, y), current = site)` uses `fn(past, current)` as weights or as a parameter.
#' `past` is a data frame of the visible rows, and `current` a list of this row's values, each with only
#' the declared columns. `fn` returns a number, or a vector in the levels' order or named by them. It must
#' keep no state. If it draws random numbers, give it an argument `rng`: R's generator is then seeded for it.
#'
#' With `vectorized = TRUE`, each column of `past` is a matrix with a column for each copy, and each of
#' `current` has a value for each. `fn` returns a number for each copy, or a matrix with a row for each copy
#' and a column for each level. Such a design can be kept by `saveRDS()`, but not as text.
#'
#' @section A policy object that learns:
#' `learner(make, outcomes = y, current = site)` stands alone as the weights of a `Categorical`. `make(rng)`
#' returns a fresh object, as it stood before the first row: a list, an environment, or an R6 or reference
#' class's object. Never return a copy of the trained policy, which would leak the observed assignment into
#' every copy.
#'
#' The object's `choose(rows)` is called once for each batch, with a data frame of the `current` columns. It
#' returns a level for each row, or weights: a matrix with a column for each level, or one vector named by
#' the levels. Its `update(rows)` is called before that, with the rows that have become visible, and their
#' levels and `outcomes`. It must change the object in place, as with `<<-`, since its value is not used. The
#' rows' names are their numbers, from 1. `rng` is a whole number, for a library that wants a seed. R's own
#' generator is seeded before every call.
#'
#' @param ... Declarations and named expressions; lists of formulas; or the text of an `.art` file.
#' @param targets The names of the variables to be tested. Each must pass Assumption 1: see [art_check()].
#' @param n The planned number of rows.
#' @param path An `.art` file.
#' @return An `art_design`, with the `text` of the design and its `fingerprint`, a hash for
#'   pre-registration. `writeLines(format(design), path)` saves it for Python and the command line.
#' @examples
#' art_design(
#'   y ~ Outcome(),
#'   wave ~ Batch(size = 100),
#'   wins = past.sum(y, by = arm),
#'   losses = past.count(y, by = arm) - wins,
#'   arm ~ Categorical(c("A", "B", "C"), weights = prob_best(Beta(1 + wins, 1 + losses))),
#'   targets = "arm"
#' )
#'
#' path <- tempfile(fileext = ".art")
#' writeLines(format(art_example("ecmo")), path)
#' art_load(path)$fingerprint
#' @export
art_design <- function(..., targets = NULL, n = NULL) {
  written <- as.list(substitute(list(...)))[-1]
  statements <- list()
  for (i in seq_along(written)) {
    name <- names_of(written)[i]
    if (nzchar(name)) {
      env <- parent.frame(calls_to_author(name))
      statements <- c(statements, list(list(name = name, expr = written[[i]], env = env)))
    } else if (nzchar(shown(written[[i]]))) {
      statements <- c(statements, declarations(...elt(i)))
    }
  }
  settings <- c(
    if (length(targets)) paste("targets =", design_value(unname(as.list(targets)), quote(targets))),
    if (!is.null(n)) paste("n =", design_value(n, quote(n)))
  )
  found <- new.env(parent = emptyenv())
  text <- paste(c(design_lines(statements, n, found), settings), collapse = "\n")
  policies <- as.list(found, all.names = TRUE, sorted = TRUE)
  described <- send(bridge(), design_recipe(text, policies))
  new_design(c(described, if (length(policies)) list(source = text, policies = policies)))
}

#' @rdname art_design
#' @export
art_load <- function(path) {
  new_design(call_python("load", positional = list(checked_path(path))))
}

# How many calls above art_design() the argument `name` was written: more than one if it came through `...`.
calls_to_author <- function(name) {
  frame <- sys.parent()
  calls <- 1
  while (frame > 0 && is_forwarded(name, sys.call(frame)) && sys.parents()[frame] < frame) {
    frame <- sys.parents()[frame]
    calls <- calls + 1
  }
  calls
}

is_forwarded <- function(name, call) {
  !name %in% names(call) && any(vapply(arguments_of(call), identical, TRUE, quote(...)))
}

declarations <- function(given) {
  if (is.character(given)) {
    list(list(text = paste(given, collapse = "\n")))
  } else if (inherits(given, "formula") && length(given) == 3 && is.symbol(given[[2]])) {
    list(list(name = as.character(given[[2]]), expr = given[[3]], env = environment(given), declares = TRUE))
  } else if (is.list(given) && !is.object(given)) {
    do.call(c, lapply(unname(given), declarations))
  } else {
    refuse(
      "Each part of a design is `name ~ Kind(...)` or `name = expression`; got ",
      strtrim(shown(given), 80), ".",
      kind = "design"
    )
  }
}

design_lines <- function(statements, n, policies) {
  texts <- unlist(lapply(statements, `[[`, "text"))
  if (length(texts)) {
    if (length(texts) < length(statements)) {
      refuse("Give a design either as text or as formulas, not as both.", kind = "design")
    }
    return(texts)
  }
  own <- vapply(statements, `[[`, "", "name")
  paired <- own[vapply(statements, function(statement) called(statement$expr) == "Paired", TRUE)]
  scope <- list(
    names = c(own, side_columns(paired), "t", "n", "art.t", "art.n"), constants = list(), texts = list(),
    clashes = new.env(parent = emptyenv()), policies = policies
  )
  lines <- character()
  for (statement in statements) {
    scope$env <- statement$env
    scope$shadowed <- setdiff(c("t", if (!identical(get0("n", scope$env), n)) "n"), own)
    name <- spelt_name(statement$name, "design")
    if (isTRUE(statement$declares)) {
      lines <- c(lines, paste(name, "~", declaration_code(statement$expr, scope)))
    } else {
      scope <- with_definition(scope, statement)
      lines <- c(lines, paste(name, "=", scope$texts[[name]]))
    }
  }
  for (name in names(scope$clashes)) warn_of_clash(name)
  lines
}

warn_of_clash <- function(name) {
  meaning <- c(t = "the row's number", n = "the planned number of rows")[[name]]
  caution(sprintf(
    "In a design, %1$s is %2$s, not your variable %1$s. Write .(%1$s) for yours, or art.%1$s for %2$s.",
    name, meaning
  ))
}

# Python explains what may follow ~, so a misspelt kind must reach it without being evaluated.
declaration_code <- function(expr, scope) {
  if (is.call(expr)) design_function(expr, scope) else shown(expr)
}

with_definition <- function(scope, statement) {
  # In `floor = floor`, the right side is the caller's.
  right <- scope
  if (!statement$name %in% c("t", "n")) right$names <- setdiff(scope$names, statement$name)
  expr <- statement$expr
  if (is_closed(expr, right)) {
    value <- closed_value(expr, right)
    scope$constants[[statement$name]] <- value
  }
  # Computing it a second time could give another value.
  computed <- is.call(expr) && is_closed(expr, right) && !is_plain_arithmetic(expr)
  text <- if (computed) design_value(value, expr) else design_code(expr, right)
  scope$texts[[spelt_name(statement$name, "design")]] <- text
  scope
}

side_columns <- function(names) {
  c(sprintf("%s_left", names), sprintf("%s_right", names))
}

new_design <- function(described) {
  structure(described, class = "art_design")
}

checked_design <- function(design) {
  if (!inherits(design, "art_design")) {
    refuse(
      "design must come from art_design(), art_load() or art_example(); got ", class(design)[1], ".",
      kind = "design"
    )
  }
  design
}

#' @export
format.art_design <- function(x, ...) {
  check_extras(list(...), "format")
  sub("\n$", "", x$text)
}

#' @export
as.character.art_design <- function(x, ...) {
  check_extras(list(...), "as.character")
  format(x)
}

#' @export
print.art_design <- function(x, ...) {
  check_extras(list(...), "print")
  writeLines(format(x))
  invisible(x)
}

#' Check a design's assumptions
#'
#' Assumption 1 holds for a variable when no other assigned variable adapts to its past, so that it can
#' be tested alone. Assumption 2 holds when no assigned variable reads another.
#'
#' @param design A design from [art_design()].
#' @return An `art_check`: a list with `assumption1` (a named logical vector), `assumption2`, the
#'   dependencies behind each failure (`chains`, `assumption2_chains`), and the design's `conditionals`.
#' @examples
#' art_check(art_design(
#'   x ~ Bernoulli(0.5),
#'   z ~ Bernoulli(0.1 + 0.8 * past.last(x))
#' ))
#' @export
art_check <- function(design) {
  report <- call_python("check", list(design = checked_design(design)))
  report$assumption1 <- unlist(report$assumption1)
  report$assumption2_chains <- as.character(report$assumption2_chains)
  structure(report, class = "art_check")
}

#' @export
print.art_check <- function(x, ...) {
  check_extras(list(...), "print")
  writeLines(c(x$summary, x$conditionals))
  invisible(x)
}
