# The data, design and formula of an analysis, as Python's arguments.

checked_data <- function(data, name = "data") {
  if (inherits(data, "art_experiment")) {
    as.data.frame(data)
  } else if (is_saved_object(data)) {
    checked_data(readRDS(data), name)
  } else if (is_string(data)) {
    path.expand(data)
  } else if (is.data.frame(data)) {
    with_origin(plain_frame(lapply(data, without_missing_codes), nrow(data)), data)
  } else {
    frame_of_columns(data, name)
  }
}

is_saved_object <- function(data) {
  is_string(data) && grepl("\\.rds$", data, ignore.case = TRUE) && file.exists(data)
}

frame_of_columns <- function(columns, name) {
  if (!is.list(columns) || is.object(columns) || is.null(names(columns))) {
    refuse(
      name, " must be a data frame, a named list of columns or the path of a file; got ",
      class(columns)[1], ".",
      kind = "data"
    )
  }
  sizes <- vapply(columns, NROW, 0L)
  if (any(sizes != sizes[1])) {
    refuse(
      "Every column needs the same number of rows, but ", toString(paste(names(sizes), "has", sizes)), ".",
      kind = "data"
    )
  }
  plain_frame(lapply(columns, without_missing_codes), sizes[[1]])
}

# Tibbles and data.tables index in their own ways.
plain_frame <- function(columns, rows) {
  structure(lapply(columns, identity), class = "data.frame", row.names = .set_row_names(rows))
}

# SPSS's user-missing codes, which haven keeps in the column, become NA before R or Python computes with them.
without_missing_codes <- function(x) {
  # Without haven's methods, as after readRDS(), vctrs would refuse all arithmetic on such a column.
  if (inherits(x, "haven_labelled") && !isNamespaceLoaded("haven")) x <- unclass(x)
  codes <- attr(x, "na_values", exact = TRUE)
  bounds <- attr(x, "na_range", exact = TRUE)
  if (!is.atomic(x) || (is.null(codes) && is.null(bounds))) {
    return(x)
  }
  cells <- as.vector(unclass(x))
  coded <- cells %in% codes
  if (length(bounds) == 2) coded <- coded | (cells >= bounds[1] & cells <= bounds[2])
  cells[which(coded)] <- NA
  attributes(cells) <- attributes(x)
  cells
}

# What tells Python which experiment the rows came from, whose they are, and if they were counts.
with_origin <- function(frame, original) {
  for (name in c("artstat_fingerprint", "artstat_last_look", "artstat_respondent", "artstat_from_counts")) {
    attr(frame, name) <- attr(original, name)
  }
  frame
}

design_columns <- function(design) {
  unlist(lapply(design$variables, `[[`, "columns"), use.names = FALSE)
}

# The levels of each assigned variable, under its name and its columns' names; NULL if it is continuous.
assigned_levels <- function(designs) {
  variables <- do.call(c, lapply(unname(designs), `[[`, "variables"))
  levels <- list()
  for (i in which(vapply(variables, `[[`, TRUE, "assigned"))) {
    levels[c(names(variables)[i], variables[[i]]$columns)] <- list(unlist(variables[[i]]$levels))
  }
  levels
}

# `words` may name columns, and so help to choose among a workbook's sheets.
headers_of <- function(data, design, words = NULL) {
  if (!is_string(data)) {
    return(names(data))
  }
  expected <- as.list(c(design_columns(design), words))
  as.character(call_python("headers", list(path = data, expected = expected)))
}

design_for <- function(data, design) {
  checked_design(if (is.null(design) && inherits(data, "art_experiment")) data$design else design)
}

# The variable whose propensities each column holds, by the column's name; "" where the user `named` it.
propensity_owners <- function(frame, design, named) {
  named <- as.list(Filter(is_string, unname(as.list(named))))
  given <- list(design = design, headers = as.list(names(frame)), named = named)
  if (!is.null(frame)) unlist(call_python("propensity_headers", given))
}

# A scope for each of the `formulas`. They share the columns that R computes.
study_scopes <- function(formulas, data, design, owners, targets, grows) {
  frame <- if (is.data.frame(data)) data
  words <- unique(unlist(lapply(formulas, all.vars)))
  headers <- headers_of(data, design, words)
  if (!length(targets)) targets <- words
  # Python computes the targets' propensities again for each copy, so R must not compute with them.
  propensities <- names(owners)[owners %in% c("", targets)]
  shared <- list(design = design, grows = grows, computed = new.env(parent = emptyenv()))
  lapply(formulas, function(formula) {
    scope <- formula_scope(formula, list(design), headers, frame)
    scope$open <- c(scope$open, propensities)
    scope[names(shared)] <- shared
    scope
  })
}

# `formula` is one, or a list. `written` is the statistic as the user typed it. With `shifts`, Python changes
# the outcome too. If the log `grows`, R computes only what each row gives by itself.
# The `subset`, `weights` and `per` among the `options` are unevaluated, and belong to the caller's caller.
study_arguments <- function(formula, data, design, options, statistic = NULL, written = NULL,
                            shifts = FALSE, grows = FALSE) {
  refuse_absent_columns(parent.frame(), parent.frame(2))
  design <- design_for(data, design)
  data <- checked_data(data)
  frame <- if (is.data.frame(data)) data
  formulas <- as_formulas(formula)
  owners <- propensity_owners(frame, design, options[["propensity"]])
  scopes <- study_scopes(formulas, data, design, owners, unlist(options[c("target", "targets")]), grows)
  scope <- scopes[[1]]
  options$subset <- subset_argument(options[["subset"]], parent.frame(2), scope)
  translations <- Map(translation, Map(translate_formula, formulas, scopes), formulas)
  options <- with_estimate_options(options, parent.frame(2), with_outcomes(scope, formulas))

  added <- as.list(scope$computed, all.names = TRUE, sorted = TRUE)
  restore <- identity
  if (runs_in_r(statistic)) refuse_renamed(scope$headers, scope)
  if (runs_in_r(statistic) && !is.null(frame)) {
    marker <- unused_name("(row)", c(names(frame), names(added)))
    added[[marker]] <- seq_len(nrow(frame))
    changing <- names(owners)
    if (shifts) changing <- c(changing, all.vars(formula[[2]]))
    restore <- copy_restorer(frame, marker, design, changing)
  }
  prepare <- function(copy) guarded_copy(restore(copy), scope$headers)
  if (length(added)) {
    data <- with_origin(plain_frame(c(frame, added), nrow(frame)), frame)
    attr(data, "artstat_added") <- names(added)
  }
  study <- list(
    formula = if (is_plain_list(formula)) translations else translations[[1]], design = design, data = data,
    statistic = statistic_argument(statistic, written, prepare)
  )
  c(study, options)
}
