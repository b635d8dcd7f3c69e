# patsy names and orders a model's columns differently from R. So each of R's coefficient names is turned
# into the column that it stands for, and Python gets their weighted sum as a single term.

checked_coefficients <- function(formula, coefficients) {
  if (!inherits(formula, "formula")) refuse("formula must be a formula, such as ~ arm * age.")
  named <- all(nzchar(names_of(coefficients))) && !anyDuplicated(names(coefficients))
  if (!is.numeric(coefficients) || !all(is.finite(coefficients)) || !named) {
    refuse("coefficients must be finite numbers, each with its own name as in coef(), such as c(armB = 0.5).")
  }
  coefficients
}

# Gives patsy's formula, and its coefficients.
linear_predictor <- function(formula, coefficients, world) {
  if (length(formula) == 3) formula <- formula[-2]
  scope <- formula_scope(formula, world$designs, world$headers, sample = with_factors(world$sample))
  terms <- expanded_terms(formula, scope)
  is_intercept <- names(coefficients) == "(Intercept)" & attr(terms, "intercept") == 1
  slopes <- coefficients[!is_intercept]
  products <- vapply(seq_along(slopes), function(i) {
    codes <- vapply(coefficient_factors(names(slopes)[i], terms, scope), number_code, "", scope)
    paste(c(spelt_number(slopes[[i]]), codes), collapse = " * ")
  }, "")
  intercept <- sum(coefficients[is_intercept])
  if (!length(slopes)) {
    return(list(formula = "1", coefficients = list(intercept)))
  }
  text <- paste0("1 + I(", paste(products, collapse = " + "), ")")
  list(formula = text, coefficients = list(intercept, 1))
}

# For "armB:age", the expressions arm == "B" and age.
coefficient_factors <- function(name, terms, scope) {
  variables <- arguments_of(attr(terms, "variables"))
  columns <- list()
  for (term in seq_along(attr(terms, "term.labels"))) {
    inside <- variables[attr(terms, "factors")[, term] > 0]
    columns <- c(columns, Reduce(crossed_columns, lapply(inside, variable_columns, scope)))
  }
  if (sum(names(columns) == name) != 1) {
    refuse(
      "The coefficient ", shown(name), " must name exactly one column of the response's formula. They are ",
      toString(names(columns), width = 400), ".",
      kind = "data"
    )
  }
  columns[[name]]
}

crossed_columns <- function(left, right) {
  pairs <- expand.grid(left = seq_along(left), right = seq_along(right))
  crossed <- Map(c, left[pairs$left], right[pairs$right])
  stats::setNames(crossed, paste(names(left)[pairs$left], names(right)[pairs$right], sep = ":"))
}

variable_columns <- function(variable, scope) {
  label <- shown(variable)
  as_factor <- called(variable) %in% c("factor", "as.factor")
  subject <- if (as_factor) formula_arguments(variable, scope, "x")$x else variable
  found <- formula_piece(subject, scope)
  levels <- found$levels
  if (as_factor && is.null(levels) && is.symbol(subject)) {
    levels <- sort(unique(scope$sample[[shown(subject)]]))
  }
  columns <- lapply(levels, function(level) list(call("==", subject, level)))
  names(columns) <- sprintf("%s%s", label, as.character(levels))
  if (!as_factor && found$type != "text") {
    is_logical <- found$type == "logical" || is.logical(scope$sample[[label]])
    columns[[paste0(label, if (is_logical) "TRUE")]] <- list(subject)
  }
  columns
}
