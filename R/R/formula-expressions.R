# The parts of a formula that Python must compute anew for each copy, as NumPy code with R's meaning.
#
# A piece has its `code` and a `type`: "number", "logical", "text", or "any" when only Python can tell.
# A constant also has its `value`, and a variable the `levels` that it can take.

formula_arithmetic <- c("+" = "+", "-" = "-", "*" = "*", "/" = "/", "^" = "**", "%%" = "%", "%/%" = "//")
formula_functions <- c(
  abs = "abs", ceiling = "ceil", cos = "cos", exp = "exp", expm1 = "expm1", floor = "floor", log10 = "log10",
  log1p = "log1p", log2 = "log2", round = "rint", sign = "sign", sin = "sin", sqrt = "sqrt", tanh = "tanh",
  trunc = "trunc"
)

piece <- function(type, ...) {
  list(type = type, code = paste0(...))
}

open_variable_code <- function(expr, scope) {
  if (called(expr) %in% c("factor", "as.factor", "C")) {
    return(spelt_call("C", formula_piece(formula_arguments(expr, scope, "x")$x, scope)$code))
  }
  if (called(expr) == "relevel") {
    return(releveled_code(expr, scope))
  }
  if (called(expr) == "poly") {
    return(polynomial_code(expr, scope))
  }
  found <- formula_piece(expr, scope)
  if (isTRUE(found$is_switch)) {
    spelt_call("C", found$code)
  } else if (!is.symbol(expr)) {
    spelt_call("I", found$code)
  } else if (found$type == "text" && is.null(found$levels)) {
    spelt_call("C", found$code)
  } else {
    found$code
  }
}

releveled_code <- function(expr, scope) {
  given <- formula_arguments(expr, scope, c("x", "ref"))
  if (called(given$x) %in% c("factor", "as.factor")) given$x <- formula_arguments(given$x, scope, "x")$x
  subject <- formula_piece(given$x, scope)
  reference <- formula_piece(given$ref, scope)$value
  if (!is_string(reference) || !is.character(subject$levels)) {
    formula_refuse(expr, scope, "It needs a variable with text levels, and one of them in quotes.")
  }
  paste0("C(", subject$code, ", Treatment(", spelt_text(comparable(reference, subject, expr, scope)), "))")
}

polynomial_code <- function(expr, scope) {
  given <- formula_arguments(expr, scope, c("x", "degree", "raw"), 1)
  options <- vapply(given[-1], function(option) formula_piece(option, scope)$code, "")
  spelt_call("poly", c(number_code(given$x, scope), sprintf("%s=%s", names(options), options)))
}

formula_arguments <- function(expr, scope, ...) {
  given <- matched_arguments(expr, ...)
  if (is.null(given)) formula_refuse(expr, scope, "Only the plain form of ", called(expr), "() is known.")
  given
}

formula_piece <- function(expr, scope) {
  if (!is_open(expr, scope)) {
    fixed_piece(expr, scope)
  } else if (is.symbol(expr)) {
    name_piece(as.character(expr), scope)
  } else {
    call_piece(expr, scope)
  }
}

type_of <- function(x) {
  if (is.null(x)) {
    "any"
  } else if (is.character(x) || is.factor(x)) {
    "text"
  } else {
    "number"
  }
}

fixed_piece <- function(expr, scope) {
  value <- fixed_value(expr, scope)
  if (length(value) > 1 && identical(length(value), nrow(scope$frame))) {
    return(piece(type_of(value), column_code(expr, value, scope)))
  }
  if (is.factor(value)) value <- as.character(value)
  if (identical(value, NA) || identical(value, NA_real_)) {
    return(double_piece("np.nan"))
  }
  if (length(value) != 1 || !is_plain_value(value)) {
    formula_refuse(expr, scope, "It must be one finite value, or one value per row.")
  }
  code <- formula_constant(value)
  if (startsWith(code, "-")) code <- paste0("(", code, ")")
  c(piece(type_of(value), code), list(value = value))
}

# Python would take True for a column named "true".
formula_constant <- function(value) {
  spelt_value(if (is.logical(value)) as.numeric(value) else value)
}

name_piece <- function(name, scope) {
  # A pair has the type of its left column.
  headers <- intersect(c(name, paste0(name, "_left")), names(scope$sample))
  column <- if (length(headers)) scope$sample[[headers[1]]]
  levels <- if (is.null(scope$levels[[name]])) levels(column) else scope$levels[[name]]
  type <- type_of(if (is.null(levels)) column else levels)
  # Python takes a Bernoulli variable for a number, where lm() codes a logical or a factor by its levels.
  is_switch <- is.numeric(levels) && setequal(levels, 0:1) && !is.null(column) && !is.numeric(column)
  about <- list(
    levels = levels, is_factor = is.factor(column), is_switch = is_switch, is_ordered = is.ordered(column)
  )
  c(piece(type, spelt_name(name, scope$kind)), about)
}

# As doubles, so that a logical gives a slope and not two levels.
number_code <- function(expr, scope) {
  found <- formula_piece(expr, scope)
  if (found$type == "text" || isTRUE(found$is_factor)) {
    formula_refuse(
      expr, scope, "It is text or a factor, but is used as a number. Compare it with == or %in%."
    )
  }
  if (is.numeric(found$value) || isTRUE(found$is_double)) found$code else paste0("(1.0 * ", found$code, ")")
}

logical_code <- function(expr, scope) {
  inner <- expr
  while (called(inner) %in% c("(", "I")) inner <- inner[[2]]
  is_logical <- called(inner) %in% c("==", "!=", "<", "<=", ">", ">=", "%in%", "&", "|", "!", "is.na")
  if (is_logical && is_open(expr, scope)) {
    return(formula_piece(expr, scope)$code)
  }
  paste0("(", number_code(expr, scope), " != 0)")
}

double_piece <- function(...) {
  c(piece("number", ...), list(is_double = TRUE))
}

call_piece <- function(expr, scope) {
  name <- called(expr)
  parts <- arguments_of(expr)
  numbers <- function(parts) vapply(parts, number_code, "", scope)
  only <- function() formula_arguments(expr, scope, "x")$x
  if (name %in% names(formula_arithmetic)) {
    operands <- c(if (length(parts) == 1) "0", numbers(parts))
    return(double_piece("(", operands[1], " ", formula_arithmetic[[name]], " ", operands[2], ")"))
  }
  if (name %in% names(formula_functions)) {
    return(double_piece("np.", formula_functions[[name]], "(", number_code(only(), scope), ")"))
  }
  logicals <- function() vapply(parts, logical_code, "", scope)
  switch(name,
    "(" = formula_piece(parts[[1]], scope),
    I = formula_piece(only(), scope),
    "<" = ,
    "<=" = ,
    ">" = ,
    ">=" = order_piece(expr, scope),
    "==" = ,
    "!=" = equality_piece(expr, scope),
    "%in%" = membership_piece(expr, scope),
    "&" = ,
    "|" = piece("logical", "(", paste(logicals(), collapse = paste0(" ", name, " ")), ")"),
    "!" = piece("logical", "(~", logicals(), ")"),
    is.na = piece("logical", spelt_call("pd.isna", formula_piece(only(), scope)$code)),
    as.Date = piece("any", spelt_call("as.Date", formula_piece(only(), scope)$code)),
    as.numeric = ,
    as.double = double_piece(number_code(only(), scope)),
    as.integer = double_piece("np.trunc(", number_code(only(), scope), ")"),
    scale = double_piece("standardize(", number_code(only(), scope), ", ddof=1)"),
    log = log_piece(expr, scope),
    pmax = ,
    pmin = extreme_piece(expr, scope),
    ifelse = choice_piece(expr, scope),
    formula_refuse(
      expr, scope, "artstat can't recompute ", shown(expr[[1]]), " on ", toString(open_names(expr, scope)),
      ". See ?art_test for what it can, or give an R function as the statistic."
    )
  )
}

open_names <- function(expr, scope) {
  intersect(all.vars(expr), scope$open)
}

# With a base, it is the ratio of two natural logarithms.
log_piece <- function(expr, scope) {
  operands <- vapply(formula_arguments(expr, scope, c("x", "base"), 1), number_code, "", scope)
  double_piece("(", paste0("np.log(", operands, ")", collapse = " / "), ")")
}

extreme_piece <- function(expr, scope) {
  if (any(nzchar(names_of(expr)))) formula_refuse(expr, scope, "Leave out its named arguments.")
  name <- if (called(expr) == "pmax") "np.maximum" else "np.minimum"
  double_piece(
    Reduce(function(a, b) spelt_call(name, c(a, b)), lapply(arguments_of(expr), number_code, scope))
  )
}

choice_piece <- function(expr, scope) {
  given <- formula_arguments(expr, scope, c("test", "yes", "no"))
  if (!is_open(given$test, scope) && length(fixed_value(given$test, scope)) == 1) {
    formula_refuse(expr, scope, "Its test must have one value per row.")
  }
  test <- logical_code(given$test, scope)
  branches <- lapply(given[-1], formula_piece, scope)
  if (all(vapply(branches, `[[`, "", "type") == "text")) {
    return(piece("text", spelt_call("np.where", c(test, vapply(branches, `[[`, "", "code")))))
  }
  double_piece("(1.0 * ", spelt_call("np.where", c(test, vapply(given[-1], number_code, "", scope))), ")")
}

# Python compares a column with text by its levels' order or its value labels, and refuses plain words.
order_piece <- function(expr, scope) {
  parts <- arguments_of(expr)
  sides <- lapply(parts, formula_piece, scope)
  is_column <- vapply(parts, is.symbol, TRUE) & vapply(sides, function(side) is.null(side$value), TRUE)
  is_column <- is_column & !vapply(parts, shown, "") %in% names(scope$levels)
  value <- if (sum(is_column) == 1 && scope$kind == "data") sides[!is_column][[1]]$value
  if (is.character(value) || (!is.null(value) && isTRUE(sides[is_column][[1]]$is_ordered))) {
    codes <- ifelse(is_column, sides[is_column][[1]]$code, spelt_text(as.character(value)))
  } else {
    codes <- vapply(parts, number_code, "", scope)
  }
  piece("logical", "(", codes[1], " ", called(expr), " ", codes[2], ")")
}

equality_piece <- function(expr, scope) {
  sides <- lapply(arguments_of(expr), formula_piece, scope)
  if (!is.null(sides[[1]]$value)) sides <- rev(sides)
  types <- vapply(sides, `[[`, "", "type")
  if (!is.null(sides[[2]]$value)) {
    sides[[2]]$code <- formula_constant(comparable(sides[[2]]$value, sides[[1]], expr, scope))
  } else if (!"any" %in% types && sum(types == "text") == 1) {
    formula_refuse(expr, scope, "It compares text with a number. Give both the same type.")
  }
  piece("logical", "(", sides[[1]]$code, " ", called(expr), " ", sides[[2]]$code, ")")
}

membership_piece <- function(expr, scope) {
  members <- if (!is_open(expr[[3]], scope)) as.vector(fixed_value(expr[[3]], scope))
  if (!length(members) || !is_plain_value(members)) {
    formula_refuse(expr, scope, "The right of %in% must be a vector of fixed values, with no NA.")
  }
  subject <- formula_piece(expr[[2]], scope)
  listed <- spelt_list(vapply(comparable(unique(members), subject, expr, scope), formula_constant, ""))
  if (is.symbol(expr[[2]])) {
    piece("logical", subject$code, ".isin(", listed, ")")
  } else {
    piece("logical", "np.isin(", subject$code, ", ", listed, ")")
  }
}

# R finds 1 == "1" where Python doesn't, so constants take the type of what they are compared with.
comparable <- function(values, subject, expr, scope) {
  if (!is.null(subject$levels)) {
    places <- match(values, subject$levels)
    if (anyNA(places)) {
      formula_refuse(
        expr, scope, shown(values[is.na(places)][1]), " is not one of the levels ",
        toString(subject$levels), "."
      )
    }
    return(subject$levels[places])
  }
  is_text <- is.character(values)
  # Python would read a column of such text as numbers, or as true and false.
  may_be_retyped <- is_text && !all(is.na(c(as.logical(values), suppressWarnings(as.numeric(values)))))
  types_differ <- subject$type != "any" && (subject$type == "text") != is_text
  if (may_be_retyped || types_differ) {
    formula_refuse(
      expr, scope, "It may compare text with a number. Make the column a factor, or use numbers."
    )
  }
  values
}
