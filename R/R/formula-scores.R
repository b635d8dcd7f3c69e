# rank(), Surv() and rmst() on the left of a formula, and strata() on its right.
# Python works out the scores, from the rows that it uses.

rank_code <- function(expr, scope) {
  if (!identical(get0("rank", scope$env, mode = "function"), rank) && is.symbol(expr[[1]])) {
    formula_refuse(expr, scope, "Your own rank() can't be used here. Write base::rank(), or add a column.")
  }
  ranked <- formula_arguments(expr, scope, "x")$x
  if (!called(ranked) %in% c("factor", "ordered")) {
    return(spelt_call("rank", formula_piece(ranked, scope)$code))
  }
  given <- formula_arguments(ranked, scope, c("x", "levels", "ordered"), 1)
  levels <- if (!is.null(given$levels) && !is_open(given$levels, scope)) fixed_value(given$levels, scope)
  if (!length(levels) || !is_plain_value(levels)) {
    formula_refuse(expr, scope, "Give the order of its categories, lowest first, as levels = c(...).")
  }
  order <- paste0("levels=", spelt_list(vapply(levels, formula_constant, "")))
  spelt_call("rank", spelt_call("factor", c(formula_piece(given$x, scope)$code, order)))
}

survival_code <- function(expr, scope) {
  if (identical(expr$type, "right")) expr$type <- NULL
  given <- matched_arguments(expr, c("time", "event"), 1)
  if (is.null(given)) formula_refuse(expr, scope, "Only Surv(time, event) is known, for right censoring.")
  spelt_call("Surv", vapply(given, function(part) formula_piece(part, scope)$code, ""))
}

stored_survival_code <- function(expr, column, scope) {
  if (!identical(attr(column, "type"), "right")) formula_refuse(expr, scope, "Only right censoring is known.")
  time <- column_code(expr, unclass(column)[, 1], scope, 1)
  # As a logical, its coding is clear even if every time ends in an event.
  event <- column_code(expr, unclass(column)[, 2] == 1, scope, 2)
  spelt_call("Surv", c(time, event))
}

restricted_mean_code <- function(expr, scope) {
  given <- matched_arguments(expr, c("time", "event", "horizon"))
  if (is.null(given)) formula_refuse(expr, scope, "Write rmst(time, event, horizon).")
  spelt_call("rmst", vapply(given, function(part) formula_piece(part, scope)$code, ""))
}

penalized_terms <- c("pspline", "ridge", "frailty", "frailty.gamma", "frailty.gaussian", "frailty.t")

# Computed by R, strata() would be a mere factor, and the risk sets would be pooled.
survival_term_code <- function(expr, scope) {
  if (called(expr) %in% c("cluster", "tt")) {
    formula_refuse(expr, scope, "Of such terms, only strata() is known. Estimates take `cluster`.")
  }
  if (called(expr) %in% penalized_terms) {
    formula_refuse(expr, scope, "Its penalty would be lost. Write a plain term, splines::ns() or strata().")
  }
  if (called(expr) != "strata") {
    return(variable_code(expr, scope))
  }
  if (any(nzchar(names_of(expr)))) formula_refuse(expr, scope, "Leave out its named arguments.")
  spelt_call("strata", vapply(arguments_of(expr), variable_code, "", scope))
}
