# An R function as a policy, or as the maker of a learner's objects.
# The design's text names it, and the design carries it in `policies`.

# A caller's own function of that name comes first.
is_policy <- function(expr, scope) {
  called(expr) %in% c("custom", "learner") && !exists(called(expr), scope$env, mode = "function")
}

policy_code <- function(expr, scope) {
  given <- matched_arguments(expr, c("fn", "past", "current", "vectorized"), 1)
  if (is.null(given)) untranslatable(expr, "Write custom(fn, past = , current = , vectorized = ).")
  fn <- design_evaluate(given$fn, scope$env)
  vectorized <- checked_switch(first_given(design_evaluate(given$vectorized, scope$env), FALSE), "vectorized")
  if (!is_r_function(fn)) untranslatable(expr, "Its first argument must be a function.")
  columns <- column_codes(given, c("past", "current"), scope)
  needed <- if ("current" %in% names(columns)) 2 else 1
  if (policy_arguments(fn) < needed) {
    untranslatable(expr, "Its function must take the arguments (past, current).")
  }
  call_of_policy("custom", given$fn, list(fn = fn, vectorized = vectorized), columns, scope)
}

column_codes <- function(given, arguments, scope) {
  columns <- vapply(given[intersect(arguments, names(given))], design_code, "", scope)
  columns[!columns %in% c("None", "[]")]
}

# Enters the `policy` in the design under the name that it was `written` with, and spells the call.
call_of_policy <- function(called, written, policy, columns, scope) {
  name <- if (is.symbol(written)) as.character(written) else "policy"
  name <- unused_name(name, names(scope$policies))
  scope$policies[[name]] <- policy
  spelt_call(called, c(spelt_text(name), sprintf("%s=%s", names(columns), columns)))
}

# How many of `past` and `current` the function takes.
policy_arguments <- function(fn) {
  parameters <- setdiff(names(formals(fn)), "rng")
  if ("..." %in% parameters) 2 else min(length(parameters), 2)
}

# `reader` is "parse_stored" for a design that exists already, and may have come from a file.
design_recipe <- function(text, policies, reader = "parse") {
  if (!length(policies)) {
    return(python_recipe(reader, positional = list(text)))
  }
  python_recipe("parse_with_policies", positional = list(text, Map(policy_entry, policies, names(policies))))
}

policy_entry <- function(policy, name) {
  if (!is.null(policy$make)) {
    return(learner_entry(policy$make, name))
  }
  answer <- function(past, current, seed = NULL) {
    if (!is.null(seed)) set.seed(seed)
    arguments <- list(past, current)[seq_len(policy_arguments(policy$fn))]
    if (!is.null(seed)) arguments$rng <- seed
    do.call(policy$fn, arguments)
  }
  list(
    `function` = callback(answer, name, function(weights) weights_wire(weights, policy$vectorized)),
    random = "rng" %in% names(formals(policy$fn)), vectorized = policy$vectorized
  )
}

# A matrix has a row for each copy, and a column for each level. Names are levels.
weights_wire <- function(weights, vectorized) {
  if (vectorized && is.matrix(weights)) {
    weights <- if (ncol(weights) == 1) c(weights) else as.list(as.data.frame(weights, optional = TRUE))
    if (!any(nzchar(names_of(weights)))) names(weights) <- NULL
  }
  if (length(weights) > 1 && !is.null(names(weights))) weights <- as.list(weights)
  if (!vectorized) {
    return(to_wire(weights))
  }
  if (!is.list(weights)) {
    return(numbers_wire(weights))
  }
  to_wire(lapply(weights, function(entry) structure(numbers_wire(entry), class = "art_wire")))
}
