# R expressions as text of the design language. Every operand that is itself an operation gets brackets,
# so R's parse tree decides the precedence and Python's rules never do.

design_operators <- c(
  "+" = "+", "-" = "-", "*" = "*", "/" = "/", "^" = "**", "%%" = "%", "%/%" = "//",
  "==" = "==", "!=" = "!=", "<" = "<", "<=" = "<=", ">" = ">", ">=" = ">=",
  "&" = "&", "&&" = "&", "|" = "|", "||" = "|", "!" = "~"
)

# `scope` has the design's own `names`, the caller's `env`, and the `constants` and `texts` of definitions.
# `clashes` gathers the `shadowed` built-in names that the caller has a value for too, and `policies` the
# functions of custom() and learner().
design_code <- function(expr, scope) {
  if (is.symbol(expr)) {
    design_name(as.character(expr), scope)
  } else if (called(expr) == ".") {
    design_value(design_evaluate(expr[[2]], scope$env), expr)
  } else if (!is.call(expr) || (is_closed(expr, scope) && !is_plain_arithmetic(expr))) {
    design_value(closed_value(expr, scope), expr)
  } else {
    design_call(expr, scope)
  }
}

design_name <- function(name, scope) {
  if (!nzchar(name)) refuse("An argument in the design is empty. Remove the extra comma.", kind = "design")
  if (name %in% scope$shadowed && holds_value(name, scope$env)) scope$clashes[[name]] <- TRUE
  if (name %in% c("art.t", "art.n")) {
    name
  } else if (name %in% scope$names || !holds_value(name, scope$env)) {
    spelt_name(name, "design")
  } else {
    design_value(get(name, scope$env), as.symbol(name))
  }
}

# Whether R can work `expr` out now, because it reads nothing from the running experiment.
is_closed <- function(expr, scope) {
  if (is.symbol(expr)) {
    return(!as.character(expr) %in% setdiff(scope$names, names(scope$constants)))
  }
  name <- called(expr)
  if (!is.call(expr) || name %in% c(".", "::")) {
    return(TRUE)
  }
  parts <- if (name %in% c("$", "@")) list(expr[[2]]) else arguments_of(expr)
  only_in_designs <- c("~", setdiff(vocabulary()$functions, c("abs", "exp", "floor", "log", "sqrt")))
  !name %in% only_in_designs && !is_policy(expr, scope) && all(vapply(parts, is_closed, TRUE, scope))
}

# Such arithmetic stays as written, so that the design prints and hashes like the same one in Python.
is_plain_arithmetic <- function(expr) {
  if (!is.call(expr)) {
    return(is.numeric(expr) && length(expr) == 1)
  }
  called(expr) %in% c("+", "-", "*", "/", "^", "(", "exp", "log", "sqrt") &&
    all(vapply(arguments_of(expr), is_plain_arithmetic, TRUE))
}

# The value of an expression that R can work out now. Only inside .() may it draw random numbers.
closed_value <- function(expr, scope) {
  generator <- new.env(parent = emptyenv())
  generator$state <- globalenv()$.Random.seed
  from_caller <- function(value) {
    undisturbed <- identical(generator$state, globalenv()$.Random.seed)
    on.exit(if (undisturbed) generator$state <- globalenv()$.Random.seed)
    eval(substitute(value), scope$env)
  }
  value <- design_evaluate(expr, list2env(c(scope$constants, list(. = from_caller)), parent = scope$env))
  if (!identical(generator$state, globalenv()$.Random.seed)) {
    untranslatable(expr, paste(
      "R would draw its random numbers once, for all rows. For a fresh draw in each row, use Uniform(),",
      "Normal() or Beta(), or a mixture of weights. To keep one draw, put it inside .()."
    ))
  }
  if (called(expr) == "c" && length(value) == 1) as.list(value) else value
}

design_evaluate <- function(expr, env) {
  tryCatch(eval(expr, env), error = function(error) {
    refuse("In the design, ", shown(expr), " can't be computed: ", conditionMessage(error), kind = "design")
  })
}

design_value <- function(value, expr) {
  if (is.factor(value)) value <- as.character(value)
  if (is.null(value)) {
    "None"
  } else if (is.data.frame(value) || !(is.list(value) || is_plain_value(value))) {
    refuse(
      "In the design, ", shown(expr), " must give finite numbers, text or TRUE and FALSE, with no NA.",
      kind = "design"
    )
  } else if (length(dim(value)) > 1) {
    design_matrix(value, expr)
  } else if (is.list(value) || length(value) != 1) {
    design_collection(vapply(as.list(value), design_value, "", expr), expr)
  } else {
    spelt_value(value[[1]])
  }
}

# Weights over pairs: rows are the left profile's levels, and columns the right's.
design_matrix <- function(value, expr) {
  if (!is.matrix(value) || is.null(rownames(value)) != is.null(colnames(value))) {
    untranslatable(expr, "Give a matrix with names for both its rows and its columns, or for neither.")
  }
  if (is.null(rownames(value))) {
    return(spelt_list(apply(value, 1, function(row) design_value(as.list(row), expr))))
  }
  left <- vapply(rownames(value), spelt_text, "")[row(value)]
  right <- vapply(colnames(value), spelt_text, "")[col(value)]
  paste0("{", toString(sprintf("(%s, %s): %s", left, right, vapply(value, spelt_value, ""))), "}")
}

design_collection <- function(items, expr) {
  named <- nzchar(names_of(items))
  if (!any(named)) {
    return(spelt_list(items))
  }
  if (!all(named)) untranslatable(expr, "Name all of its entries or none.")
  paste0("{", toString(paste0(vapply(names(items), spelt_text, ""), ": ", items)), "}")
}

untranslatable <- function(expr, fix) {
  refuse("In the design, ", shown(expr), " can't be translated. ", fix, kind = "design")
}

design_operand <- function(expr, scope) {
  code <- design_code(expr, scope)
  bare <- !called(expr) %in% c(names(design_operators), "(", "log", "ceiling") && !startsWith(code, "-")
  if (bare || grepl("^[\\w.]+(\\([^()]*\\))?$", code, perl = TRUE)) code else paste0("(", code, ")")
}

design_call <- function(expr, scope) {
  name <- called(expr)
  parts <- arguments_of(expr)
  if (name %in% names(design_operators)) {
    operands <- vapply(parts, design_operand, "", scope)
    operator <- design_operators[[name]]
    return(if (length(parts) == 1) paste0(operator, operands) else paste(operands[1], operator, operands[2]))
  }
  codes <- function(parts) vapply(parts, design_code, "", scope)
  matched <- function(...) {
    given <- matched_arguments(expr, ...)
    if (is.null(given)) untranslatable(expr, paste0("Check the arguments of ", name, "()."))
    given
  }
  switch(name,
    "(" = design_code(parts[[1]], scope),
    custom = policy_code(expr, scope),
    learner = learner_code(expr, scope),
    "[" = ,
    "[[" = design_index(expr, scope),
    "$" = design_field(expr, scope),
    "~" = spelt_text(translate_formula(expr, design_formula_scope(scope))),
    "%in%" = spelt_call("isin", c(codes(parts[1]), design_members(parts[[2]], scope))),
    "if" = spelt_call("where", codes(matched(c("test", "yes", "no")))),
    ifelse = spelt_call("where", codes(matched(c("test", "yes", "no")))),
    c = design_collection(
      unlist(lapply(seq_along(parts), function(i) design_entries(parts[i], scope))), expr
    ),
    list = design_collection(codes(parts), expr),
    sum = spelt_call("total", codes(matched("x"))),
    ceiling = paste0("-floor(-", design_operand(matched("x")$x, scope), ")"),
    log = paste0("log(", codes(matched(c("x", "base"), 1)), ")", collapse = " / "),
    pmax = ,
    pmin = design_extreme(expr, scope),
    max = ,
    min = untranslatable(expr, paste0("Use p", name, "() level by level, or highest() and lowest().")),
    design_function(expr, scope)
  )
}

design_extreme <- function(expr, scope) {
  if (any(nzchar(names_of(expr)))) untranslatable(expr, "Leave out its named arguments.")
  name <- if (called(expr) == "pmax") "maximum" else "minimum"
  Reduce(function(a, b) spelt_call(name, c(a, b)), lapply(arguments_of(expr), design_code, scope))
}

design_members <- function(expr, scope) {
  if (!is_closed(expr, scope)) untranslatable(expr, "The right of %in% must be a vector of fixed values.")
  if (is.symbol(expr) && as.character(expr) %in% scope$names) {
    return(design_code(expr, scope))
  }
  design_value(unname(as.list(closed_value(expr, scope))), expr)
}

# c() splices a vector in, where list() nests it.
design_entries <- function(argument, scope) {
  expr <- argument[[1]]
  if (is_closed(expr, scope)) {
    value <- closed_value(expr, scope)
    if (length(value) != 1) {
      values <- do.call(c, stats::setNames(list(value), names(argument)))
      return(vapply(as.list(values), design_value, "", expr))
    }
  }
  stats::setNames(design_code(expr, scope), names(argument))
}

# R picks by position where the language picks by level, so only names are allowed.
design_index <- function(expr, scope) {
  subject <- design_operand(expr[[2]], scope)
  keys <- arguments_of(expr)[-1]
  codes <- vapply(keys, design_code, "", scope)
  is_position <- function(key) is_closed(key, scope) && !is_string(closed_value(key, scope))
  by_position <- vapply(keys, is_position, TRUE)
  if (any(by_position) || !length(keys) %in% 1:2 || any(nzchar(names_of(keys)))) {
    untranslatable(expr, "Pick one level by its name in quotes, as in v[\"A\"] or v[\"1\"].")
  }
  if (grepl("^\\(*\\[", first_given(scope$texts[[subject]], subject))) {
    untranslatable(expr, "Name the entries by level, as in c(north = 1, south = 2)[site].")
  }
  paste0(subject, "[", if (length(keys) == 1) codes else spelt_list(codes), "]")
}

design_field <- function(expr, scope) {
  field <- as.character(expr[[3]])
  if (!field %in% c("mean", "sd")) {
    untranslatable(expr, "Pick a level as in v[\"A\"], or put a value of your own inside .().")
  }
  paste0(design_operand(expr[[2]], scope), ".", field)
}

# Python knows the functions, and refuses the others with the nearest name.
design_function <- function(expr, scope) {
  name <- called(expr)
  if (!grepl("^[A-Za-z][A-Za-z0-9_.]*$", name)) {
    untranslatable(expr, "The design language has no such operation on a design's own variables.")
  }
  parts <- arguments_of(expr)
  if (name %in% c("past.predict", "linear_thompson")) parts <- with_parsed_formula(parts, scope)
  if (name == "Logged") parts <- lapply(parts, with_level_name, scope)
  keywords <- names_of(parts)
  codes <- paste0(keywords, ifelse(nzchar(keywords), "=", ""), vapply(parts, design_code, "", scope))
  # R fills the parameters that are left with the unnamed arguments. Python agrees or reports a clash.
  spelt_call(name, codes[order(nzchar(keywords))])
}

# One named column is that level's. Without its name, it would be read as that of each row's own level.
with_level_name <- function(expr, scope) {
  if (!is_closed(expr, scope) || (is.symbol(expr) && !holds_value(as.character(expr), scope$env))) {
    return(expr)
  }
  value <- closed_value(expr, scope)
  if (length(value) == 1 && any(nzchar(names_of(value)))) as.list(value) else expr
}

# A formula that is kept in a variable or in quotes is still an R formula.
with_parsed_formula <- function(parts, scope) {
  place <- first_given(which(names_of(parts) == "formula"), which(!nzchar(names_of(parts))))
  if (!is.na(place) && is_closed(parts[[place]], scope)) {
    parts[[place]] <- checked_formula(closed_value(parts[[place]], scope), scope$env)
  }
  parts
}

design_formula_scope <- function(scope) {
  own <- setdiff(scope$names, c(names(scope$constants), "art.t", "art.n"))
  list(open = own, env = list2env(scope$constants, parent = scope$env), kind = "design")
}
