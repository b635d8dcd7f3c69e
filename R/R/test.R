#' The adaptive randomization test
#'
#' Tests that `target` has no effect on the outcome, by replaying `design` against the observed outcomes.
#'
#' @section Formulas:
#' Terms are expanded by R, so `*`, `^`, `/`, `-`, `%in%` and `.` mean what they do in [lm()]. A term on
#' the right that reads no assigned variable is computed by R, and may use any function.
#'
#' The outcome, and terms that read an assigned variable or a conjoint attribute, are computed in Python.
#' They may use arithmetic, comparisons, `&`, `|`, `!`, `%in%`, `I()`, `factor()`, `relevel()`, `ifelse()`,
#' `is.na()`, `pmin()`, `pmax()`, `scale()`, `poly()`, `as.numeric()`, `as.integer()`, `as.Date()`, `log()`
#' and other elementwise functions such as `sqrt()`. Anything else is refused by name. When `data` is a path,
#' this applies to every term.
#'
#' The outcome may also be `rank(y)`, for the Wilcoxon or Kruskal-Wallis statistic, or `Surv(time, event)`,
#' for the log-rank. An ordered factor ranks by its order, as does `rank(factor(y, levels = ))`. Events may be
#' 0/1, 1/2 or logical. `rmst(time, event, horizon)` compares mean survival up to the horizon. With either,
#' `strata(site)` on the right compares rows within their strata. The survival package needn't be installed.
#'
#' Three things differ from [lm()]. A variable with declared levels is a factor even if they are numbers:
#' write `I(dose)` for a slope. No row is dropped: a missing outcome is replayed and left out of the
#' statistic, and any other missing value is an error. Every factor, ordered or not, has treatment contrasts,
#' and an assigned one has the design's first level as its baseline.
#'
#' A column that you computed from the target beforehand stays as observed in every copy, which would make
#' the p-value wrong. So a formula or a function that reads it is refused, unless `propensity` names
#' it. Compute it in the formula, or in the statistic.
#'
#' @param formula A model formula, such as `y ~ arm + age`.
#' @param data A data frame, a named list of columns, the path of a file, or an [art_experiment()]. To name a
#'   workbook's sheet or an `.RData` file's data frame, write `"book.xlsx#data"`.
#' @param design The design that assigned the rows, from [art_design()]. An experiment brings its own.
#' @param target The variable to test, or several to test jointly. All other assigned variables are held
#'   fixed. It may be left out when only one is in the formula, or only one is declared.
#' @param statistic `"auto"` (the default), which allows for drift and for unequal spreads; `"f"`,
#'   `"max_mean"`, `"max_z"`, `"mean_difference"`, `"lasso"` or `"auto_pooled"`, which takes all spreads to be
#'   alike; an [art_lasso()], an [art_function()], or a function from a data frame to one number. A vector or
#'   list of these is combined by their best rank.
#'   `"mean_difference"` is the design's first level minus its second, whatever a factor's order. A function
#'   gets the rows that have an outcome, in the order of assignment, with your columns' types and spellings.
#'   If the formula's left side is computed, its values are in the column `response_`. It runs on R's own
#'   thread, whatever `n_jobs` is.
#' @param n_resamples The number of copies; by default 9999. If all possible assignments fit in it, they are
#'   listed instead, and the p-value is exact.
#' @param alternative Which values of the statistic are extreme: `"greater"`, `"less"` or `"two.sided"`. Only
#'   `"mean_difference"` and functions have a sign. By default the first is two-sided, and a function is
#'   extreme when large.
#' @param method `"auto"`, the default, chooses from the design and the question, and a note says why.
#'   `"natural"` replays the design, and `"stagewise"` redraws one stage at a time. `"weighted"` redraws the
#'   whole log and weights each copy, for a target that fails Assumption 1: see [art_check()].
#' @param stages For `"stagewise"`: their number, or a vector of the rows after which one ends (`list(100)`
#'   for one such row). By default, the batches.
#' @param propensity The column with the probability of each row's own level; for several targets, a named
#'   vector. It is computed again for each copy, as `<target>_propensity` always is, so that the formula or
#'   the statistic may read it.
#' @param subset The rows that the statistic reads, as a condition such as `age > 40` or a logical vector.
#'   Give the whole log, since the design may have read the others. It can't depend on the target.
#' @param levels Test only that these levels of the target are alike.
#' @param order_by The columns that give the order of assignment. By default, the rows' own order. A factor
#'   counts by its labels ("wave 2" before "wave 10"), unless it is ordered.
#' @param accept The checks of the log to go on despite: any of `"fit"`, `"size"`, `"order"` and `"columns"`.
#'   If one fails, the result may be wrong, and says so first.
#' @param seed A whole number that fixes the result, as it does in Python and on the command line. By default
#'   it follows from the design and the outcomes, so that the same call gives the same result, whatever
#'   [set.seed()] was given.
#' @param n_jobs The number of processes; by default 1. Use -1 for one per core.
#' @param progress Whether to show a progress bar. By default, only for long work in a terminal.
#' @return An `htest`, with `print()`, `plot()`, `as.data.frame()`, `generics::tidy()` and
#'   `generics::glance()` methods. Beside `statistic` and `p.value` it has `monte_carlo_interval` (95%, for
#'   the p-value), `exact`, `weighted`, `n_resamples`, `effective_sample_size`, `null_distribution`,
#'   `null_weights`, `seed`, `fingerprint`, `notes`, and `overruled`: the refusals that `accept` set aside.
#'   A stagewise test also has the table `stages`; its statistic is their combined z, and its interval holds
#'   the p-values of 95% of seeds. A combined statistic, such as `"auto"`, is \eqn{-\log_{10}} of its best
#'   component's own p-value, and has `components`, `leading` and `trend_degree`.
#' @examples
#' # The Michigan ECMO trial (Bartlett et al. 1985)
#' ecmo <- art_example_data("ecmo")
#' fit <- art_test(survived ~ arm, ecmo, art_example("ecmo"))
#' fit
#' plot(fit)
#' as.data.frame(fit)
#'
#' survivors <- function(data) sum(data$survived[data$arm == "ECMO"])
#' art_test(survived ~ arm, ecmo, art_example("ecmo"), statistic = survivors, n_resamples = 199)
#' @export
art_test <- function(formula, data, design = NULL, target = NULL, statistic = NULL, n_resamples = NULL,
                     alternative = NULL, method = NULL, stages = NULL, levels = NULL, subset = NULL,
                     propensity = NULL, order_by = NULL, accept = NULL, seed = NULL, n_jobs = NULL,
                     progress = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- list(
    target = target, n_resamples = n_resamples, alternative = alternative, method = method, stages = stages,
    levels = levels, subset = substitute(subset), propensity = as_python_mapping(propensity),
    order_by = order_by, accept = accept, n_jobs = n_jobs, progress = progress
  )
  study <- study_arguments(formula, data, design, options, statistic, substitute(statistic))
  new_test(call_test("randomization_test", study, seed))
}

new_test <- function(found) {
  is_stagewise <- !is.null(found$stages)
  title <- "Adaptive randomization test"
  if (found$method != "natural") title <- paste0(title, " (", found$method, ")")
  test <- list(
    statistic = stats::setNames(found$statistic, if (is_stagewise) "z" else found$statistic_name),
    p.value = found$pvalue,
    method = title,
    alternative = chartr("-", ".", found$alternative),
    data.name = found$formula,
    monte_carlo_interval = found$pvalue_interval,
    weighted = found$method == "weighted",
    held_fixed = as.character(found$held_fixed),
    overruled = as.character(found$overruled),
    notes = as.character(found$notes)
  )
  kept <- c(
    "target", "levels", "exact", "n_resamples", "n_rows", "effective_sample_size", "null_distribution",
    "null_weights", "seed", "fingerprint", "guarantee", "tidy"
  )
  if (is_stagewise) kept <- c(kept, "stages", "statistic_name")
  kept <- c(kept, intersect(c("components", "leading", "trend_degree"), names(found)))
  if (!is.null(found$subset)) kept <- c(kept, "subset", "null_covers")
  found$tidy[c("method", "alternative")] <- test[c("method", "alternative")]
  new_result(c(test, found[kept]), c("art_test", "htest"))
}

#' @export
print.art_test <- function(x, ...) {
  check_extras(list(...), "print", passed_on = c("digits", "prefix"))
  print_overruled(x$overruled)
  usual <- unclass(x)[c("statistic", "p.value", "method", "alternative", "data.name")]
  print(structure(usual, class = "htest"), ...)
  lines <- c(null_line(x), copies_line(x))
  if (!is.null(x[["components"]])) lines <- c(lines, components_line(x))
  if (x$weighted) lines <- c(lines, sprintf("effective sample size: %.1f", x$effective_sample_size))
  writeLines(strwrap(lines, exdent = 2))
  print_notes(setdiff(x$notes, x$overruled))
  invisible(x)
}

null_line <- function(test) {
  if (is.null(test$levels)) {
    null <- paste("no effect of", paste(test$target, collapse = " or "))
  } else {
    null <- paste("the levels", toString(test$levels), "of", test$target, "are alike")
  }
  if (!is.null(test[["subset"]])) {
    rows <- if (test$null_covers == "the subset") "the subset" else "any row, subset or not"
    null <- paste(null, "in", rows)
  }
  if (length(test$held_fixed)) null <- paste0(null, "; held fixed: ", toString(test$held_fixed))
  paste("null hypothesis:", null)
}

# Where the null distribution came from, and how far the p-value depends on the seed.
copies_line <- function(test) {
  count <- format(test$n_resamples, big.mark = ",")
  ends <- signif(test$monte_carlo_interval, 3)
  if (!is.null(test[["stages"]])) {
    sprintf(
      "%d of %d stages had weight, each scored by %s (seed %.0f); 95%% of seeds give a p from %g to %g",
      sum(test$stages$weight > 0), nrow(test$stages), test$statistic_name, test$seed, ends[1], ends[2]
    )
  } else if (test$exact) {
    paste("exact: all", count, "assignments that the design could have made were listed")
  } else {
    sprintf(
      "%s replays (seed %.0f); 95%% Monte Carlo interval of p: %g to %g", count, test$seed, ends[1], ends[2]
    )
  }
}

components_line <- function(test) {
  values <- sprintf("%s = %.4g", test$components$component, test$components$value)
  sprintf("best rank of %s; most extreme: %s", toString(values), toString(test$leading))
}

#' @export
plot.art_test <- function(x, ...) {
  style <- plot_style(..., marks = list(col = main_colour, border = NA, lwd = 2, lty = 1))
  before <- use_style(style)
  on.exit(graphics::par(before))
  count <- length(x$null_distribution)
  every <- c(x$null_distribution, x$statistic)
  finite <- if (any(is.finite(every))) range(every, finite = TRUE) else c(0, 1)
  margin <- if (diff(finite) > 0) 0.1 * diff(finite) else 0.5 * max(abs(finite), 1)
  placed <- pmin(pmax(every, finite[1] - margin), finite[2] + margin)

  bins <- 50
  breaks <- seq(min(placed) - margin / 10, max(placed) + margin / 10, length.out = bins + 1)
  bin_of_copy <- factor(findInterval(placed[seq_len(count)], breaks), seq_len(bins))
  weights <- if (is.null(x$null_weights)) rep(1 / count, count) else x$null_weights
  heights <- tapply(weights, bin_of_copy, sum, default = 0)

  label <- names(x$statistic)
  if (!all(is.finite(every))) label <- paste(label, "(infinite values at the edge)")
  open_plot(
    style,
    xlim = range(breaks), ylim = c(0, max(heights)), xlab = label, ylab = "probability under the null",
    main = sprintf("%s: p = %.3g", x$data.name, x$p.value)
  )
  marks <- style$marks
  sides <- drawable(breaks, "x")
  graphics::rect(
    sides[seq_len(bins)], drawable(0, "y"), sides[-1], drawable(heights, "y"),
    col = marks$col, border = marks$border
  )
  observed <- list(col = accent_colour, lwd = marks$lwd, lty = marks$lty)
  do.call(graphics::abline, c(list(v = unname(placed[count + 1])), observed))
  legend_above(sprintf("observed (%.4g)", x$statistic), observed)
  invisible(x)
}
