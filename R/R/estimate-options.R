# The options of estimates that R must read among the data: weights, denominators and policies.
#
# Python takes a column's name for each. What R computes is added to the data, as a formula's terms are.

# An argument as it was `written`, and a function that gives its `value` where it was written.
unevaluated <- function(written, value) {
  if (!is.null(written)) list(written = written, value = value)
}

# `env` is where the analysis was called.
with_estimate_options <- function(options, env, scope) {
  options$weights <- weights_argument(options[["weights"]], env, scope)
  options$per <- per_argument(options[["per"]], env, scope)
  options$policies <- policies_argument(options[["policies"]], options[["target"]], scope)
  for (name in intersect(c("scale", "per", "better", "margin"), names(options))) {
    options[[name]] <- by_outcome(options[[name]], name, scope)
  }
  options
}

weights_argument <- function(given, env, scope) {
  if (is.call(given$written)) refuse_later_columns(given$written, scope)
  column <- column_argument(given, "weights", env, scope, weights_argument)
  if (!is.null(column) && !is_string(column)) refuse_row_values(column, "weights", scope)
  unname(column)
}

# Python refuses such a column by its name, but can't see what an expression read.
refuse_later_columns <- function(written, scope) {
  read <- intersect(all.vars(written), scope$headers)
  declared <- call_python("headers_not_known_before", list(design = scope$design, headers = as.list(read)))
  later <- intersect(read, c(unlist(declared), scope$outcome_columns))
  if (length(later)) {
    refuse(
      "weights = ", shown(written), " reads ", later[1], ", which comes with or after the assignment. ",
      "Give survey weights, which are fixed before it. The design's probabilities are allowed for already.",
      kind = "data"
    )
  }
}

per_argument <- function(given, env, scope) {
  written <- given$written
  parts <- if (called(written) %in% c("c", "list")) arguments_of(written)
  is_by_outcome <- any(nzchar(names_of(parts))) || any(vapply(parts, is_header, TRUE, scope))
  if (!is_by_outcome) {
    found <- column_argument(given, "per", env, scope, per_argument)
    if (is_plain_list(found)) {
      return(Map(per_column, found, sprintf("per$%s", names_of(found)), MoreArgs = list(scope = scope)))
    }
    return(per_column(found, "per", scope))
  }
  env <- env_of_arguments(written, env, scope)
  lapply(parts, function(entry) {
    per_argument(unevaluated(entry, function() eval(entry, env)), env, scope)
  })
}

# The name of the column for a denominator that has been evaluated. Numbers become one, like `label`.
per_column <- function(value, label, scope) {
  if (is.null(value) || is.character(value)) {
    return(value)
  }
  if (!is.numeric(value) && !is.logical(value)) refuse_row_values(value, "per", scope)
  added_column(as.double(value), label, "per", scope)
}

# As lm() reads its weights. Numbers become a column, and give its name. Any other value is given as it is.
# A one-sided formula, as the survey package has them, is read by the function `again`.
column_argument <- function(given, name, env, scope, again) {
  written <- given$written
  if (is.null(written)) {
    return(NULL)
  }
  if (is_column_name(given, scope)) {
    return(as.character(written))
  }
  value <- value_among_columns(given, name, env, scope)
  if (is.null(value)) refuse_absent_column(written, name, env_of_arguments(written, env, scope))
  if (inherits(value, "formula") && length(value) == 2) {
    inner <- unevaluated(value[[2]], function() eval(value[[2]], environment(value)))
    return(again(inner, environment(value), scope))
  }
  if (!is.numeric(value) && !is.logical(value)) {
    return(value)
  }
  added_column(as.double(value), if (is.language(written)) shown(written) else name, name, scope)
}

value_among_columns <- function(given, name, env, scope) {
  written <- given$written
  reads_data <- called(written) != "~" && any(all.vars(written) %in% scope$headers)
  if (reads_data && is.null(scope$frame)) refuse_computing(name)
  env <- env_of_arguments(written, env, scope)
  tryCatch(
    if (reads_data) eval_in_one_form(written, scope$frame, env) else given$value(),
    error = function(error) {
      refuse(name, " = ", shown(written), " can't be computed: ", conditionMessage(error), kind = "data")
    }
  )
}

# A name that R can't find goes to Python, which matches headers loosely and suggests the nearest.
is_column_name <- function(given, scope) {
  is_header(given$written, scope) ||
    (is.symbol(given$written) && tryCatch(is.function(given$value()), error = function(error) TRUE))
}

is_header <- function(expr, scope) {
  is.symbol(expr) && as.character(expr) %in% scope$headers
}

# Gives the name of a new column, like `label`, that holds the `values` of the argument `name`.
added_column <- function(values, label, name, scope) {
  if (is.null(scope$frame)) refuse_computing(name)
  if (length(values) != nrow(scope$frame)) refuse_row_values(values, name, scope)
  computed_column(values, strtrim(label, most_characters_in_a_label), scope)
}

# A label is quoted in sentences and tables.
most_characters_in_a_label <- 80

refuse_computing <- function(name) {
  refuse(
    "R can't add ", name, " to a file or an experiment that Python reads. Name one of its columns, ",
    "or give the data as a data frame.",
    kind = "data"
  )
}

refuse_row_values <- function(value, name, scope) {
  rows <- if (is.null(scope$frame)) "row" else paste("of the", nrow(scope$frame), "rows")
  refuse(
    name, " must name a column, or have a number for each ", rows, "; got ", class(value)[1], " of length ",
    length(value), ".",
    kind = "data"
  )
}

policies_argument <- function(policies, target, scope) {
  if (is.null(policies)) {
    return(NULL)
  }
  if (!length(policies) || !all(nzchar(names_of(policies))) || !(is.atomic(policies) || is.list(policies))) {
    refuse("Give each policy a name, as in policies = list(all_a = \"A\", mix = c(A = 0.5, B = 0.5)).")
  }
  targets <- if (is.null(target)) scope$right_names else target
  levels <- Filter(length, scope$levels[intersect(targets, names(scope$levels))])
  Map(rule_argument, as.list(policies), names(policies), MoreArgs = list(levels = levels, scope = scope))
}

# A level, a column's name, shares by level, or a level for each row.
rule_argument <- function(rule, name, levels, scope) {
  if (are_shares(rule, levels, nrow(scope$frame))) {
    pairs <- Map(list, lapply(names(rule), level_named, levels), unname(as.list(rule)))
    if (anyDuplicated(lapply(pairs, `[[`, 1))) refuse("The policy ", shown(name), " names a level twice.")
    return(python_recipe("dict", positional = list(pairs)))
  }
  if (!is.atomic(rule) || !length(rule) %in% c(1, nrow(scope$frame))) {
    refuse(
      "The policy ", shown(name), " must be a level, shares that are named by level, the name of a column, ",
      "or a level for each row of a data frame; got ", strtrim(shown(rule), 80), "."
    )
  }
  if (length(rule) == 1) rule else added_column(unname(rule), paste0("policies$", name), "policies", scope)
}

# Named numbers are shares, unless there is one for each of the `rows`, as predict() gives them.
are_shares <- function(rule, levels, rows) {
  is_named <- length(rule) > 0 && all(nzchar(names_of(rule)))
  is_by_row <- identical(length(rule), rows) && length(rule) > max(lengths(levels), 1)
  is_named && !is_by_row && (is.numeric(rule) || is_plain_list(rule))
}

# Names are text, so a level that is a number or a logical is found by the way R spells it.
level_named <- function(name, levels) {
  for (known in levels) {
    spellings <- c(as.character(known), if (all(known %in% 0:1)) as.character(known == 1))
    if (name %in% spellings) {
      return(rep(known, 2)[[match(name, spellings)]])
    }
  }
  name
}
