#' Compare power, find a sample size, or tune a design
#'
#' `art_compare_power()` gives the power of every combination of designs, responses, statistics and sizes.
#' `art_sample_size()` searches for the number of rows that reaches `power`, to within 3%. `art_tune()` tries
#' every combination of a design's parameters. The two searches measure their winner again on fresh draws.
#'
#' @inheritParams art_power
#' @param design A design. For `art_compare_power()`, it may be a named list of them, and for
#'   `art_sample_size()` a function from the size to a design.
#' @param response A response, as in [art_simulate()]. For `art_compare_power()`, it may be a named list of
#'   them; name them by their effect sizes to plot against those.
#' @param n The number of rows. For `art_compare_power()`, one or several.
#' @param ... The other arguments of [art_power()], by name. For `art_compare_power()`, `statistic` may be a
#'   vector or a named list. For `plot()`, graphical parameters: see [art_plots].
#' @param power The power to reach; by default 0.8.
#' @param start,max_n The first size to try and the largest; by default 100 and 100,000.
#' @param make_design A function that takes the names of `grid` as arguments, and returns a design.
#' @param grid A named list of the values to try for each parameter.
#' @param x A comparison.
#' @param along The column for the horizontal axis. By default, the last that varies, preferring numbers. Two
#'   columns give a heat map.
#' @return An `art_comparison`, with `print()`, `plot()`, `as.data.frame()`, `generics::tidy()` and
#'   `generics::glance()` methods. It has a `table` with each candidate's `power` and `se`, and the whole
#'   `results`. A search also has the `best` parameters, and the winner's `design`, `n`, `power` and `se`.
#'   With `by_level`, `levels` and `experiments` are those of every combination, or of a search's winner.
#' @examples
#' design <- art_design(arm ~ Categorical(c("A", "B")))
#' effects <- list("0.5" = art_response_normal_means(c(B = 0.5)), "1" = art_response_normal_means(c(B = 1)))
#' # Too few experiments to rely on, so that the examples are quick.
#' found <- art_compare_power(y ~ arm, design, effects, n = c(30, 60), n_experiments = 20, seed = 1)
#' found
#' plot(found)
#' plot(found, along = c("n", "response"))
#'
#' art_sample_size(y ~ arm, design, effects[["1"]], n_experiments = 20, seed = 1)$n
#'
#' uneven <- function(share) art_design(arm ~ Categorical(c("A", "B"), weights = c(1 - share, share)))
#' art_tune(y ~ arm, uneven, effects[["1"]], n = 40, list(share = c(0.1, 0.5)), n_experiments = 20, seed = 1)
#' @export
art_compare_power <- function(formula, design, response, n, ..., seed = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- c(list(design = design, n = n), power_options(...))
  if (is.character(options[["statistic"]])) options$statistic <- as_python_mapping(options$statistic)
  designs <- if (is_plain_list(design) && length(design)) design else list(design)
  new_comparison(call_planner("compare_power", formula, designs, response, n, options, seed))
}

#' @rdname art_compare_power
#' @export
art_sample_size <- function(formula, design, response, ..., power = NULL, start = NULL, max_n = NULL,
                            seed = NULL) {
  formula <- checked_formula(formula, parent.frame())
  size <- first_given(start, min(100, max_n)) # the first that Python will try
  example <- if (is.function(design)) design(size) else design
  options <- list(
    design = if (is.function(design)) design_callback(design) else design,
    power = power, start = start, max_n = max_n
  )
  options <- c(options, power_options(...))
  found <- call_planner("sample_size", formula, list(example), response, size, options, seed)
  if (length(example$policies) && is.function(design)) example <- design(found$n)
  new_comparison(found, if (length(example$policies)) example)
}

#' @rdname art_compare_power
#' @export
art_tune <- function(formula, make_design, response, n, grid, ..., seed = NULL) {
  formula <- checked_formula(formula, parent.frame())
  if (!is.function(make_design)) refuse("make_design must be a function that returns a design.")
  if (!is_plain_list(grid) || !length(grid) || !all(nzchar(names_of(grid)) & lengths(grid) > 0)) {
    refuse("grid must be a named list of the values to try, such as list(explore = c(0.3, 0.5)).")
  }
  example <- do.call(make_design, lapply(grid, `[[`, 1))
  options <- list(make_design = design_callback(make_design), n = n, grid = lapply(grid, as_python_list))
  options <- c(options, power_options(...))
  found <- call_planner("tune", formula, list(example), response, n, options, seed)
  new_comparison(found, if (length(example$policies)) do.call(make_design, found$best))
}

design_callback <- function(make_design) {
  callback(make_design, "make_design", function(design) to_wire(checked_design(design)))
}

power_options <- function(...) {
  written <- as.list(substitute(list(...)))[-1]
  options <- vector("list", length(written))
  names(options) <- names(written)
  for (i in seq_along(written)) {
    # A subset is evaluated later, among the simulated columns.
    is_subset <- names_of(written)[i] == "subset"
    options[i] <- list(if (is_subset) written[[i]] else ...elt(i))
  }
  known <- setdiff(names(formals(art_power)), c("formula", "design", "response", "n", "seed"))
  unknown <- setdiff(names_of(options), known)
  if (length(unknown)) {
    refuse("There is no option ", shown(unknown[1]), ". Give these by name: ", toString(known), ".")
  }
  options
}

# Python gives back a design's text alone, so one with R functions is given as `own`.
new_comparison <- function(found, own = NULL) {
  found$formula <- found$results[[1]]$formula
  found$results <- lapply(found$results, new_power)
  found$experiments <- with_r_names(found[["experiments"]])
  if (is.character(found$table[["response"]])) {
    sizes <- suppressWarnings(as.numeric(found$table$response))
    if (!anyNA(sizes)) {
      found$table$response <- sizes
      found$tidy$response <- sizes
    }
  }
  if (!is.null(found$confirmation)) {
    found$confirmation <- new_power(found$confirmation)
    found$design <- if (is.null(own)) new_design(found$design) else own
  }
  new_result(found, "art_comparison")
}
