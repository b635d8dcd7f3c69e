# An R model formula as a patsy formula.
#
# R itself expands the formula into terms, and computes every part that stays the same in all copies.
# Only the parts that read an `open` name, such as an assigned variable, are translated for Python.

# For an analysis of one outcome.
checked_formula <- function(formula, env) {
  formula <- checked_formulas(formula, env)
  if (is_plain_list(formula)) {
    refuse(
      "This analysis takes one outcome, as in y ~ arm. For several, use art_multiple_tests(), ",
      "art_effects(), art_means() or art_report().",
      kind = "data"
    )
  }
  formula
}

two_sided_formula <- function(formula, env) {
  if (is_string(formula)) {
    parsed <- tryCatch(str2lang(formula), error = function(error) NULL)
    if (called(parsed) == "~") formula <- eval(parsed, env)
  }
  if (!inherits(formula, "formula") || length(formula) != 3) {
    refuse(
      "The formula must have an outcome on the left, as in y ~ arm; got ", strtrim(shown(formula), 80), ".",
      kind = "data"
    )
  }
  formula
}

# What the names in a formula mean. `frame` is the data where R has it, and `sample` shows the columns' types.
formula_scope <- function(formula, designs, headers, frame = NULL, sample = frame) {
  declared <- unlist(lapply(designs, function(design) names(design$variables)))
  levels <- assigned_levels(designs)
  env <- environment(formula)
  stems <- sub("_left$", "", grep("_left$", headers, value = TRUE))
  pairs <- stems[sprintf("%s_right", stems) %in% headers]
  row_number <- if (!holds_value("t", env)) "t"
  list(
    open = c(names(levels), setdiff(c(headers, pairs, declared, row_number), names(frame))),
    renamed = renamed_headers(headers, intersect(names(levels), unlist(lapply(designs, design_columns)))),
    attributes = unique(unlist(lapply(designs, paired_names))),
    levels = levels, headers = headers, frame = frame, sample = sample, env = env, kind = "data",
    computed = new.env(parent = emptyenv())
  )
}

# The assigned `columns` that Python will find under another spelling, named by that spelling.
renamed_headers <- function(headers, columns) {
  absent <- setdiff(columns, headers)
  if (!length(absent)) {
    return(NULL)
  }
  found <- unlist(call_python("renamed", list(headers = as.list(headers), columns = as.list(absent))))
  if (length(found)) {
    # A formula names a pair by the stem of its two columns.
    stems <- sub("_left$", "", found)
    names(stems) <- sub("_left$", "", names(found), ignore.case = TRUE)
    c(found, stems[!names(stems) %in% headers & names(stems) != stems])
  }
}

# Under another spelling, the observed assignment would be held fixed in every copy.
refuse_renamed <- function(names, scope) {
  renamed <- intersect(names, names(scope$renamed))
  if (length(renamed)) {
    refuse(
      "The data's ", shown(renamed[1]), " is the design's ", shown(scope$renamed[[renamed[1]]]),
      ". Give both the same name.",
      kind = "data"
    )
  }
}

# Gives the patsy text. The columns that R computes for it are left in `scope$computed`.
translate_formula <- function(formula, scope) {
  formula[[3]] <- with_attributes(formula[[3]], scope)
  terms <- expanded_terms(formula, scope)
  variables <- arguments_of(attr(terms, "variables"))
  membership <- attr(terms, "factors")
  if (!length(membership)) membership <- matrix(0, length(variables), 0)
  codes <- character(length(variables))
  codes[1] <- response_code(variables[[1]], scope)
  if (any(membership[1, ] > 0)) formula_refuse(variables[[1]], scope, "It is on both sides of ~. Remove one.")
  used <- rowSums(membership) > 0
  refuse_renamed(unlist(lapply(variables[used], all.vars)), scope)
  is_survival <- any(startsWith(codes[1], c("Surv(", "rmst(")))
  codes[used] <- vapply(variables[used], if (is_survival) survival_term_code else variable_code, "", scope)
  right <- right_side(codes, membership, has_intercept = attr(terms, "intercept") == 1)
  if (reads_alike(formula[[3]]) && identical(codes[-1], vapply(variables[-1], shown, ""))) {
    right <- shown(formula[[3]])
  }
  paste(codes[1], "~", right)
}

# Python parses the `text`, and quotes the R code that was `written` in its results.
translation <- function(text, written) {
  python_recipe("translated", positional = list(text, shown(written)))
}

# `membership` has a row for each of the variables' `codes`, and a column for each term.
right_side <- function(codes, membership, has_intercept) {
  term_code <- function(term) paste(codes[membership[, term] > 0], collapse = ":")
  terms <- vapply(seq_len(ncol(membership)), term_code, "")
  if (!has_intercept) terms <- c("0", terms)
  if (length(terms)) paste(terms, collapse = " + ") else "1"
}

paired_names <- function(design) {
  names(Filter(function(x) length(x$columns) == 2 && length(x$levels) > 1, design$variables))
}

with_attributes <- function(expr, scope) {
  if (identical(expr, quote(all_attributes()))) {
    if (!length(scope$attributes)) formula_refuse(expr, scope, "The design has no Paired variables.")
    return(call("(", Reduce(function(a, b) call("+", a, b), lapply(scope$attributes, as.name))))
  }
  if (is.call(expr) && "all_attributes" %in% all.names(expr)) {
    expr <- as.call(lapply(expr, with_attributes, scope))
  }
  expr
}

# Plain formulas keep their spelling, which messages quote and fingerprints hash.
reads_alike <- function(expr) {
  if (!is.call(expr)) {
    return(is.symbol(expr) && !identical(expr, quote(.)))
  }
  called(expr) %in% c("+", "*", ":") && length(expr) == 3 &&
    all(vapply(arguments_of(expr), reads_alike, TRUE))
}

expanded_terms <- function(formula, scope) {
  headers <- unique(scope$headers[nzchar(scope$headers)])
  # To expand a dot, R needs only the columns' names.
  empty_columns <- stats::setNames(rep(list(logical()), length(headers)), headers)
  template <- if (length(headers)) list2DF(empty_columns)
  terms <- tryCatch(
    stats::terms(eval(formula), data = template, keep.order = TRUE),
    error = function(error) formula_refuse(formula, scope, "R says: ", conditionMessage(error), ".")
  )
  for (variable in arguments_of(attr(terms, "variables"))) {
    if (called(variable) == "offset") {
      formula_refuse(variable, scope, "Subtract it from the outcome, as in I(y - x) ~ arm.")
    }
    if (called(variable) %in% c("|", "||", "Error")) {
      formula_refuse(
        variable, scope, "There are no random effects: add the group as a term. For `or`, use I()."
      )
    }
  }
  terms
}

formula_refuse <- function(expr, scope, ...) {
  part <- first_given(scope$part, "formula")
  refuse("In the ", part, ", ", shown(expr), " can't be translated. ", ..., kind = scope$kind)
}

# Python must see which outcome is meant, so R never computes this side.
response_code <- function(expr, scope) {
  scope$open <- c(scope$open, names(scope$frame))
  if (is.symbol(expr)) {
    column <- scope$frame[[as.character(expr)]]
    if (inherits(column, "Surv")) {
      return(stored_survival_code(expr, column, scope))
    }
    return(spelt_name(as.character(expr), scope$kind))
  }
  switch(called(expr),
    rank = rank_code(expr, scope),
    Surv = survival_code(expr, scope),
    rmst = restricted_mean_code(expr, scope),
    variable_code(expr, scope)
  )
}

# Whether a row's value surely depends on that row alone.
is_row_wise <- function(expr) {
  elementwise <- c(
    names(design_operators), names(formula_functions), "(", "$", "%in%", "c", "I", "ifelse", "is.na", "log",
    "pmax", "pmin", "factor", "as.factor", "relevel", "as.Date"
  )
  all(all.names(expr) %in% c(all.vars(expr), elementwise))
}

variable_code <- function(expr, scope) {
  if (isTRUE(scope$grows) && !is_row_wise(expr)) scope$open <- c(scope$open, names(scope$frame))
  if (is_open(expr, scope)) {
    return(open_variable_code(expr, scope))
  }
  value <- fixed_value(expr, scope)
  if (is.null(scope$frame) || NROW(value) != nrow(scope$frame)) {
    formula_refuse(
      expr, scope, "It is not a column of the data, and doesn't give one value per row. ",
      "To use an operator such as %in% or : as R does outside a formula, wrap the term in I()."
    )
  }
  if (NCOL(value) == 1) {
    return(column_code(expr, value, scope))
  }
  parts <- vapply(seq_len(ncol(value)), function(j) column_code(expr, value[, j], scope, j), "")
  paste0("(", paste(parts, collapse = " + "), ")")
}

# A name that R can't find goes to Python, which matches headers loosely and suggests the nearest.
is_open <- function(expr, scope) {
  name <- if (is.symbol(expr)) as.character(expr)
  any(all.vars(expr) %in% scope$open) ||
    (!is.null(name) && !name %in% names(scope$frame) && !holds_value(name, scope$env))
}

fixed_value <- function(expr, scope) {
  tryCatch(eval_in_one_form(expr, scope$frame, scope$env), error = function(error) {
    refuse(
      "In the formula, ", shown(expr), " can't be computed: ", conditionMessage(error), kind = scope$kind
    )
  })
}

# The name of a column that holds `value` in a type that Python reads as R does.
column_code <- function(expr, value, scope, part = NULL) {
  if (!any(all.vars(expr) %in% names(scope$frame))) {
    formula_refuse(expr, scope, "It has a value per row but is not in the data. Add it as a column.")
  }
  if (!is.atomic(value)) formula_refuse(expr, scope, "It must be a vector or a matrix.")
  typed <- model_column(value)
  name <- if (is.symbol(expr)) as.character(expr) else gsub("`", "", shown(with_value_of_t(expr, scope)))
  if (!is.symbol(expr) || !is.null(part) || !identical(typed, value)) {
    if (!is.null(part)) {
      name <- sprintf("%s[, %d]", name, part)
    } else if (is.symbol(expr)) {
      name <- sprintf("as.%s(%s)", class(typed)[1], name)
    }
    name <- computed_column(typed, name, scope)
  }
  spelt_name(name, scope$kind)
}

# Keeps `values` as a column that is named like `name`, and gives its name. Several formulas may share it.
computed_column <- function(values, name, scope) {
  if (!identical(scope$computed[[name]], values)) {
    name <- unused_name(name, c(names(scope$frame), names(scope$computed)))
    scope$computed[[name]] <- values
  }
  name
}

# Python learns from a column's name what it read, and would take the caller's constant `t` for the row.
with_value_of_t <- function(expr, scope) {
  value <- get0("t", scope$env)
  is_constant <- is.atomic(value) && length(value) == 1 && !"t" %in% scope$headers
  if (is_constant) do.call(substitute, list(expr, list(t = value))) else expr
}

# Python would read the text "1" as a number, and each distinct time as a level.
model_column <- function(value) {
  if (is.character(value)) {
    factor(value, sort(unique(as.vector(value)), method = "radix"))
  } else if (is.factor(value)) {
    value
  } else if (is.object(value) && !is.logical(value)) {
    as.numeric(value)
  } else {
    as.vector(value)
  }
}
