# A name for each row of a result's table.

# NULL for a result whose rows are neither estimates nor a family's tests.
terms_of <- function(result) {
  table <- result_table(result)
  terms <- switch(class(result)[1],
    art_estimates = estimate_terms(result),
    art_interval = table$level,
    art_tests = test_terms(table),
    art_checks = table$check
  )
  if (!is.null(terms)) make.unique(as.character(terms))
}

estimate_terms <- function(estimates) {
  if (!is.null(estimates[["covariance"]])) {
    return(rownames(estimates$covariance))
  }
  # A result that release 0.2.0 saved has no covariance.
  table <- estimates$tidy
  joined_columns(table[c(estimates$by, if (length(estimates$methods) > 1) "target", "level")])
}

# NULL if the user has left out the columns that name the tests.
test_terms <- function(table) {
  tested <- if (is.null(table[["level"]])) table[["target"]] else compared_levels(table)
  has_several_outcomes <- length(unique(table[["outcome"]])) > 1
  if (has_several_outcomes && !is.null(tested)) paste(table$outcome, tested, sep = ", ") else tested
}

compared_levels <- function(table) {
  if (is.null(table[["reference"]])) as.character(table$level) else paste(table$level, "vs", table$reference)
}

# Each row's cells, with commas between. With no columns, an empty text for each of the `rows`.
joined_columns <- function(columns, rows = 0) {
  if (length(columns)) do.call(paste, c(unname(as.list(columns)), sep = ", ")) else character(rows)
}
