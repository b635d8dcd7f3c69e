# Several outcomes in one call: their formulas, and the options that may differ among them.

# One formula, or a plain list with one for each outcome.
checked_formulas <- function(given, env) {
  parts <- if (is.character(given) || is_plain_list(given)) as.list(given) else list(given)
  if (!length(parts)) refuse("Give a formula for each outcome, as in list(y ~ arm, z ~ arm).", kind = "data")
  formulas <- list()
  for (i in seq_along(parts)) {
    found <- unbound_formulas(two_sided_formula(parts[[i]], env))
    check_outcome_name(names_of(parts)[i], found[[1]])
    formulas <- c(formulas, found)
  }
  if (length(formulas) == 1) formulas[[1]] else formulas
}

as_formulas <- function(formula) {
  if (is_plain_list(formula)) formula else list(formula)
}

# cbind(y, z) ~ arm, as a formula for each outcome.
unbound_formulas <- function(formula) {
  if (called(formula[[2]]) != "cbind" || length(formula[[2]]) == 1) {
    return(list(formula))
  }
  sides <- arguments_of(formula[[2]])
  lapply(seq_along(sides), function(i) {
    # As in lm(), a dot stands for none of the outcomes.
    others <- lapply(setdiff(all.vars(formula[[2]]), all.vars(sides[[i]])), as.name)
    dot <- call("(", Reduce(function(left, right) call("-", left, right), others, quote(.)))
    formula[[2]] <- sides[[i]]
    formula[[3]] <- do.call(substitute, list(formula[[3]], list(. = dot)))
    check_outcome_name(names_of(sides)[i], formula)
    formula
  })
}

outcome_name <- function(formula) {
  left_side_text(formula[[2]])
}

left_side_text <- function(expr) {
  if (is.symbol(expr)) as.character(expr) else shown(expr)
}

check_outcome_name <- function(name, formula) {
  outcome <- outcome_name(formula)
  if (nzchar(name) && outcome_keys(name, outcome) != outcome) {
    refuse(
      "An outcome goes by its formula's left side, so ", outcome, " can't be named ", shown(name),
      ". Leave out the names, or add it to the data under that name.",
      kind = "data"
    )
  }
}

# R respaces code, so "I(y>0)" names the outcome I(y > 0). A key that names none stays as it is.
outcome_keys <- function(keys, outcomes) {
  as_r_spells_it <- function(key) tryCatch(left_side_text(str2lang(key)), error = function(error) key)
  respelt <- vapply(keys, as_r_spells_it, "")
  unname(ifelse(!keys %in% outcomes & respelt %in% outcomes, respelt, keys))
}

# The `scope`, with what the options of estimates need to know of the `formulas`.
with_outcomes <- function(scope, formulas) {
  names_on <- function(side) unique(unlist(lapply(formulas, function(formula) all.vars(formula[[side]]))))
  scope$outcomes <- vapply(formulas, outcome_name, "")
  scope$outcome_columns <- names_on(2)
  scope$right_names <- names_on(3)
  scope
}

# One value for all outcomes, or a list by outcome. Python checks the values, and the names.
by_outcome <- function(value, name, scope) {
  keys <- names_of(value)
  if (!length(value) || (length(value) == 1 && !nzchar(keys))) {
    return(if (is_plain_list(value) && length(value)) value[[1]] else value)
  }
  if (!all(nzchar(keys))) {
    first <- if (is.atomic(value[[1]]) && length(value[[1]]) == 1) shown(as.vector(value[[1]])) else "..."
    refuse(
      name, " takes one value for all outcomes, or values that are named by outcome, as in ", name, " = c(",
      shown(as.name(scope$outcomes[1])), " = ", first, "); got ", strtrim(shown(value), 80), "."
    )
  }
  stats::setNames(as.list(value), outcome_keys(keys, scope$outcomes))
}
