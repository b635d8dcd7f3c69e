#' Power, by simulation
#'
#' How often [art_test()] gives a p-value of at most `alpha`, when `design` runs for `n` rows against
#' `response`.
#'
#' @inheritParams art_simulate
#' @inheritParams art_test
#' @param alpha The level of the test; by default 0.05.
#' @param n_experiments How many experiments to simulate; by default 1000.
#' @param n_resamples The number of copies in each experiment; by default 299.
#' @param keep_pvalues Whether to keep every p-value. By default an experiment's copies stop once its decision
#'   is settled, which is faster and gives the same power.
#' @param n_jobs The number of processes; by default 1. With an R function as the response, the covariates or
#'   the statistic, the work stays in this process.
#' @param checkpoint A file that keeps finished work. The same call resumes from it, and any other is refused.
#' @param looks,spending,clock,futility As in [art_sequential_test()], which is then the test. The last look
#'   by rows is at `n`. Looks by events may also be shares of `n`. The result then has `stopping`: the chances
#'   to reject, to give up and to stop at each look.
#' @param by_level Whether to keep `experiments`, a row for each simulated experiment, and to sum it up in
#'   `levels`. That has each level's `share` of the rows; its chances to be `opened`, `dropped`, found to work
#'   (`works`) and picked as `best`; and its estimate's `bias`, `coverage` and `width`, each with its error.
#' @param better `"higher"` or `"lower"`: which outcomes are good; of survival times, `"longer"` or
#'   `"shorter"`. By default the higher or the longer are. Without `by_level`, it asks for `ahead`: the chance
#'   to reject while each level is ahead.
#' @param reference,scale With `by_level`, as in [art_effects()]. The scale for `Surv()` is the hazard ratio.
#' @return An `art_power`, with `print()`, `plot()`, `as.data.frame()`, `generics::tidy()` and
#'   `generics::glance()` methods. It has the `power`, its `se` and 95% `interval`, and the `p.values` if they
#'   were kept. `expected` has the rows, events and duration to expect, with their errors.
#' @seealso [art_compare_power()] for comparisons and searches.
#' @examples
#' design <- art_design(arm ~ Categorical(c("A", "B")))
#' art_power(y ~ arm, design, art_response_normal_means(c(B = 0.5)), n = 100, n_experiments = 50, seed = 1)
#'
#' world <- art_response_bernoulli(c(A = 0.3, B = 0.3, C = 0.5))
#' bandit <- art_example("thompson")
#' art_power(y ~ arm, bandit, world, n = 200, n_experiments = 10, by_level = TRUE, seed = 1)$levels
#' @export
art_power <- function(formula, design, response, n, target = NULL, statistic = NULL, alpha = NULL,
                      n_experiments = NULL, n_resamples = NULL, alternative = NULL, method = NULL,
                      stages = NULL, levels = NULL, subset = NULL, looks = NULL, spending = NULL,
                      covariates = NULL, keep_pvalues = NULL, seed = NULL, n_jobs = NULL, progress = NULL,
                      checkpoint = NULL, clock = NULL, futility = NULL, better = NULL, by_level = NULL,
                      reference = NULL, scale = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- list(
    design = design, n = n, target = target, statistic = statistic, alpha = alpha,
    n_experiments = n_experiments, n_resamples = n_resamples, alternative = alternative, method = method,
    stages = stages, levels = levels, subset = substitute(subset), looks = looks, spending = spending,
    covariates = covariates, keep_pvalues = keep_pvalues, n_jobs = n_jobs, progress = progress,
    checkpoint = checkpoint, clock = clock, futility = futility, better = better, by_level = by_level,
    reference = reference, scale = scale
  )
  found <- call_planner("power", formula, list(design), response, n, options, seed, substitute(statistic))
  new_power(found)
}

# `designs` and `n` show what the simulated rows will hold, so that the formulas can be translated.
call_planner <- function(name, formula, designs, response, n, options, seed, written = NULL) {
  world <- simulated_world(lapply(designs, checked_design), options[["covariates"]], n)
  # A simulated log holds a factor's labels as text.
  sample <- lapply(world$sample, function(x) if (is.factor(x)) as.character(x) else x)
  scope <- formula_scope(formula, world$designs, world$headers, sample = sample)
  # A design that declares no outcome has those that the response names.
  undeclared <- unlist(each_of(response, undeclared_outcomes))
  scope$open <- c(scope$open, intersect(undeclared, all.vars(formula[[2]])))
  options$formula <- translation(translate_formula(formula, scope), formula)
  options["response"] <- list(each_of(response, response_argument, world))
  options$subset <- subset_argument(options[["subset"]], parent.frame(2), scope)
  convert <- function(statistic) {
    statistic_argument(statistic, written, function(copy) with_given_factors(copy, world))
  }
  # In a comparison, each of a list is tried by itself.
  statistic <- options[["statistic"]]
  options$statistic <- if (name == "compare_power") each_of(statistic, convert) else convert(statistic)
  options$spending <- spending_argument(options[["spending"]])
  options$looks <- moment_argument(options[["looks"]], "looks")
  options$covariates <- world$covariates
  if (!is.null(options[["checkpoint"]])) options$checkpoint <- checked_path(options$checkpoint, "checkpoint")
  call_seeded(name, options, seed)
}

is_plain_list <- function(x) {
  is.list(x) && !is.object(x)
}

each_of <- function(given, convert, ...) {
  if (is_plain_list(given)) lapply(given, convert, ...) else convert(given, ...)
}

new_power <- function(found) {
  found$experiments <- with_r_names(found[["experiments"]])
  new_result(with_r_names(found), "art_power")
}

#' @export
plot.art_power <- function(x, ...) {
  has_curve <- !is.null(x$p.values)
  style <- plot_style(..., marks = usual_marks(col = c(accent_colour, main_colour)), count = 1 + has_curve)
  before <- use_style(style)
  on.exit(graphics::par(before))
  open_plot(style, xlim = c(0, 1), ylim = c(0, 1), xlab = "level of the test", ylab = "power")
  graphics::abline(0, 1, lty = 3, untf = TRUE)
  if (has_curve) {
    # A stop for futility has no p-value, and rejects at no level.
    levels <- c(0, sort(replace(x$p.values, is.na(x$p.values), 1)), 1)
    shares <- c(0, seq_along(x$p.values) / length(x$p.values), 1)
    draw_lines(marks_of(style, 2), drawable(levels, "x"), drawable(shares, "y"), type = "s")
  }
  marks <- marks_of(style, 1)
  draw_segments(marks, x$alpha, drawable(x$interval[1], "y"), x$alpha, x$interval[2])
  draw_points(marks, x$alpha, x$power)
  legend_above(sprintf("%.3f at %g", x$power, x$alpha), symbols_of(marks))
  invisible(x)
}
