#' Your own function as the statistic
#'
#' A bare function as the `statistic` of [art_test()] is called once for each copy. A vectorized one is called
#' for many copies at once, which is far quicker. Some answers are checked against calls with one copy.
#'
#' R's generator starts from the same state in every call, so a function that draws random numbers is still
#' one fixed function of a copy.
#'
#' @param fn A function of a data frame. If it is `vectorized`, the target's column is a matrix with a column
#'   for each copy (of text, if the target is a factor), and it returns a number for each copy.
#' @param vectorized Whether `fn` takes many copies at once.
#' @return A statistic.
#' @examples
#' ecmo <- art_example_data("ecmo")
#' survivors <- art_function(function(data) colSums(data$survived * (data$arm == "ECMO")), vectorized = TRUE)
#' art_test(survived ~ arm, ecmo, art_example("ecmo"), statistic = survivors)
#' @export
art_function <- function(fn, vectorized = FALSE) {
  if (!is_r_function(fn)) refuse("fn must be a function; got ", class(fn)[1], ".")
  vectorized <- checked_switch(vectorized, "vectorized")
  structure(list(fn = fn, vectorized = vectorized, written = substitute(fn)), class = "art_function")
}

is_r_function <- function(x) {
  is.function(x) && !inherits(x, "python.builtin.object")
}

runs_in_r <- function(statistic) {
  if (is_plain_list(statistic)) {
    return(any(vapply(statistic, runs_in_r, TRUE)))
  }
  is_r_function(statistic) || inherits(statistic, "art_function")
}

# `written` is the statistic as the user typed it. A list is combined by the best rank.
statistic_argument <- function(statistic, written = NULL, prepare = identity) {
  force(prepare)
  if (is_plain_list(statistic)) {
    parts <- if (called(written) %in% c("list", "c")) arguments_of(written)
    if (length(parts) != length(statistic)) parts <- vector("list", length(statistic))
    named <- nzchar(names_of(statistic))
    parts[named] <- lapply(names_of(statistic)[named], as.symbol)
    return(unname(Map(statistic_argument, statistic, parts, list(prepare))))
  }
  if (!runs_in_r(statistic)) {
    return(statistic)
  }
  if (is.function(statistic)) statistic <- list(fn = statistic, vectorized = FALSE)
  symbols <- Filter(is.symbol, list(statistic$written, written))
  name <- if (length(symbols)) as.character(symbols[[1]]) else "T"
  encode <- if (statistic$vectorized) numbers_wire else to_wire
  # A statistic is one fixed function of a copy, so any numbers that it draws are the same in every call.
  score <- function(copy) with_seed(seed_of_r_functions, statistic$fn(prepare(copy)))
  called_back <- callback(score, name, encode)
  python_recipe("statistics.Function", list(vectorized = statistic$vectorized), list(called_back))
}

# Classes, attributes and matrix columns don't cross to Python. So a copy's other columns are taken from the
# user's own `data`, whose row numbers travel in the column `marker`.
copy_restorer <- function(data, marker, design, changing) {
  redrawn <- names(assigned_levels(list(design)))
  unchanged <- setdiff(names(data), c(redrawn, changing, names(data)[duplicated(names(data))], ""))
  kept <- data[unchanged]
  crossing <- unchanged[vapply(kept, can_cross, TRUE, nrow(data))]
  function(copy) {
    columns <- as.list(copy)
    columns[unchanged] <- kept[copy[[marker]], , drop = FALSE]
    # Python withholds what was made from the target, unless it computes that again.
    columns[setdiff(crossing, names(copy))] <- NULL
    columns[[marker]] <- NULL
    plain_frame(columns[order(match(names(columns), names(data)))], nrow(copy))
  }
}

# R reads an absent column as NULL, and its sum as 0. So a copy that lacks some of `headers` refuses those.
guarded_copy <- function(copy, headers) {
  withheld <- setdiff(headers, names(copy))
  if (!length(withheld)) {
    return(copy)
  }
  structure(copy, withheld = withheld, class = c("art_copy", class(copy)))
}

# Python finds the quoted name in the message, and says why the column was withheld.
refuse_withheld <- function(copy, name) {
  if (is_string(name) && name %in% attr(copy, "withheld") && !name %in% names(copy)) {
    refuse(
      "A statistic can't read '", name, "', which was made from the target or shares its name.",
      kind = "data"
    )
  }
}

#' @export
`$.art_copy` <- function(x, name) {
  refuse_withheld(x, name)
  NextMethod()
}

#' @export
`[[.art_copy` <- function(x, i, ...) {
  if (!missing(i)) refuse_withheld(x, i)
  NextMethod()
}
