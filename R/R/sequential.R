#' Stop early, and stay exact
#'
#' `art_sequential_test()` is [art_test()] at planned looks, and may stop at any of them. Fix its arguments
#' beforehand, and call it again as the log grows: it repeats its earlier looks. A look sees only the outcomes
#' that had arrived by then, and censors survival times at its cut. The last look by rows waits for the
#' outcomes that are still to come.
#'
#' `art_plan()` stores such a test in an [art_experiment()] before its first assignment, and from then on it
#' can't be changed. `art_look()` takes and records the looks that are due, and gives all so far. Its last
#' look waits for every outcome that is pending. Without `as_of`, it takes a look by time only when the log
#' itself shows that the time has passed.
#'
#' A term or a `subset` that reads other rows than its own would change as the log grows. `scale()` and
#' `poly()` are computed afresh at each look. For others, such as `cut()`, add a column to the data.
#'
#' @inheritParams art_test
#' @param looks The number of rows at each look (`list(500)` for a single one). If the design declares `n`,
#'   shares of that will also do, or a count of evenly spaced looks, and the last look is at `n`. With
#'   `clock`, each look's number of events or its time, which may be a `Date` or a `POSIXct`.
#' @param clock What `looks` counts: `"rows"`, `"time"` or `"events"`, over all arms. By default it is rows,
#'   unless the looks are dates. The last two need a `Time()` in the design.
#' @param futility For each look before the last, the p-value above which to give up, or `NA` for a look that
#'   never does. One number is for all.
#' @param better Which outcomes put a level ahead: `"higher"` or `"lower"`, or for times, `"longer"` or
#'   `"shorter"`. By default the higher or longer do.
#' @param as_of The time or date up to which the log is complete. By default it is the latest in the log.
#' @param final Whether no more rows or outcomes will come. The next look is then the last, and waits for
#'   nothing. That must not have been decided by comparing the arms.
#' @param spending `"obrien_fleming"` (the default), which saves most of `alpha` for the end; `"pocock"`,
#'   which stops sooner and has less power; or your own: the error spent by each look, or a function that
#'   gives it from the share of the last look. It ends at `alpha`, or at 1 if it is a share of that.
#' @param alpha The chance of a false rejection, at all looks together; by default 0.05.
#' @param statistic As in [art_test()]. A plan takes only names.
#' @param n_resamples The number of copies; by default 9999.
#' @param method Looks always replay the whole design. By default that is refused if the design reads
#'   outcomes that the formula or the subset leaves out. With `"natural"`, the null covers those too.
#' @param seed A whole number, which must be the same in every call. By default it is 0, whatever
#'   [set.seed()] was given.
#' @param experiment An `art_experiment`.
#' @return An `art_sequential`, with `print()`, `plot()`, `as.data.frame()`, `generics::tidy()` and
#'   `generics::glance()` methods. It has the `decision` (`"reject"`, `"do not reject"`, `"futile"` or
#'   `"continue"`), `rejected`, `stopped_at` (`NULL` unless a look rejected or gave up), `p.value` (`NULL`
#'   while the test goes on, or if it gave up), `next_look`, and the level that is `ahead`. Its table has a
#'   row for each look that was taken. Dates come back as `Date`, or as `POSIXct` in UTC.
#' @examples
#' design <- art_example("thompson")
#' log <- art_example_data("thompson")
#' found <- art_sequential_test(y ~ arm, log, design, c(300, 600, 1000), "pocock", n_resamples = 999)
#' found
#' plot(found)
#'
#' trial <- art_experiment(tempfile(fileext = ".db"), design)
#' art_plan(trial, y ~ arm, looks = c(40, 80), n_resamples = 999)
#' wave <- art_assign_batch(trial, 1:40)
#' art_record_batch(trial, data.frame(unit = wave$unit, y = rbinom(40, 1, 0.5)))
#' art_look(trial)$decision
#' @export
art_sequential_test <- function(formula, data, design = NULL, looks, spending = NULL, alpha = NULL,
                                target = NULL, statistic = NULL, n_resamples = NULL, alternative = NULL,
                                method = NULL, levels = NULL, subset = NULL, propensity = NULL,
                                order_by = NULL, accept = NULL, seed = NULL, n_jobs = NULL, progress = NULL,
                                clock = NULL, futility = NULL, better = NULL, as_of = NULL, final = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- list(
    looks = moment_argument(looks, "looks"), spending = spending_argument(spending), alpha = alpha,
    target = target, n_resamples = n_resamples, alternative = alternative, method = method, levels = levels,
    order_by = order_by, accept = accept, n_jobs = n_jobs, progress = progress,
    propensity = as_python_mapping(propensity), subset = substitute(subset), clock = clock,
    futility = futility, better = better, as_of = moment_argument(as_of, "as_of"), final = final
  )
  study <- study_arguments(formula, data, design, options, statistic, substitute(statistic), grows = TRUE)
  if (is.null(seed)) seed <- 0
  new_sequential(call_seeded("sequential_test", study, seed))
}

#' @rdname art_sequential_test
#' @export
art_plan <- function(experiment, formula, looks, spending = NULL, alpha = NULL, target = NULL,
                     statistic = NULL, n_resamples = NULL, alternative = NULL, method = NULL,
                     levels = NULL, seed = NULL, clock = NULL, futility = NULL, better = NULL) {
  formula <- checked_formula(formula, parent.frame())
  design <- checked_experiment(experiment)$design
  if (!is.null(statistic) && !is.character(unlist(statistic))) {
    refuse("A plan is stored as text, so its statistic must be a name. Or use art_sequential_test().")
  }
  options <- list(
    looks = moment_argument(looks, "looks"), spending = spending_argument(spending), alpha = alpha,
    target = target, statistic = as_python_list(statistic), n_resamples = n_resamples,
    alternative = alternative, method = method, levels = levels, rng = seed, clock = clock,
    futility = futility, better = better
  )
  options$formula <- planned_formula(formula, design)
  new_sequential(with_r_advice(use_experiment(experiment, "plan", keywords = options)))
}

#' @rdname art_sequential_test
#' @export
art_look <- function(experiment, n_jobs = NULL, progress = NULL, as_of = NULL, final = NULL) {
  as_of <- moment_argument(as_of, "as_of")
  options <- list(n_jobs = n_jobs, progress = progress, as_of = as_of, final = final)
  found <- use_experiment(experiment, "look", keywords = options)
  new_sequential(with_r_advice(found))
}

# A plan precedes the log, so only the design can say what its names mean.
planned_formula <- function(formula, design) {
  scope <- formula_scope(formula, list(design), design_columns(design))
  # A design that declares no outcome has y.
  scope$open <- c(scope$open, "y")
  translation(translate_formula(formula, scope), formula)
}

spending_argument <- function(spending) {
  if (is.function(spending)) callback(spending, "spending") else spending
}

# Looks or a time, as numbers, dates or times of day. A difftime would cross as a number without its unit.
moment_argument <- function(moments, name) {
  if (any(vapply(c(list(moments), as.list(moments)), inherits, TRUE, "difftime"))) {
    refuse(name, " can't be a difftime. Add it to the starting date, or give numbers in the Time's unit.")
  }
  moments
}

new_sequential <- function(found) {
  found$held_fixed <- as.character(found$held_fixed)
  found$outcomes <- as.integer(found$outcomes)
  found$table <- NULL
  for (name in c("looks", "stopped_at", "next_look")) found[name] <- list(as_moments(found[[name]]))
  found$tidy$time <- as_moments(found$tidy[["time"]])
  new_result(with_r_names(found), "art_sequential")
}

# Python gives dates as ISO text. Those with no time of day are Dates, and the others POSIXct in UTC.
as_moments <- function(moments) {
  if (!is.character(moments)) {
    return(moments)
  }
  is_day <- is.na(moments) | nchar(moments) == nchar("2024-06-30")
  if (all(is_day)) {
    return(as.Date(moments))
  }
  times <- ifelse(is_day & !is.na(moments), paste(moments, "00:00:00"), moments)
  has_offset <- grepl("[+-]\\d\\d:\\d\\d$", times)
  times <- ifelse(has_offset, sub(":(\\d\\d)$", "\\1", times), paste0(times, "+0000"))
  as.POSIXct(times, tz = "UTC", format = "%Y-%m-%d %H:%M:%OS%z")
}

# Where each look that was taken stands on the test's clock. A result of release 0.3.0 counts rows.
look_places <- function(x) {
  clock <- first_given(x[["clock"]], "rows")
  if (clock == "time") x$looks[seq_len(nrow(x$tidy))] else x$tidy[[clock]]
}

# Counts start at 0. Times start one usual gap before the first look, since a clock may start anywhere.
look_limits <- function(x) {
  looks <- as.numeric(x$looks)
  last <- max(looks, as.numeric(look_places(x)))
  if (!identical(x[["clock"]], "time")) {
    return(c(0, last))
  }
  gap <- if (length(looks) > 1) (last - looks[1]) / length(looks) else 1
  c(looks[1] - gap, last)
}

#' @export
plot.art_sequential <- function(x, ...) {
  marks <- usual_marks(col = c(main_colour, accent_colour), pch = c(16, 15), lty = 1:2)
  style <- plot_style(..., marks = marks, count = 2)
  before <- use_style(style)
  on.exit(graphics::par(before))
  table <- x$tidy
  sides <- grep("boundary$", names(table), value = TRUE)
  known <- Filter(is.finite, unlist(table[c("statistic", sides)]))
  heights <- padded_range(if (length(known)) known else 0:1, 0.15, has_log_axis(style, "y"))
  are_dates <- is.object(x$looks)
  open_plot(
    style,
    xlim = look_limits(x), ylim = heights, xlab = first_given(x[["clock"]], "rows"), ylab = x$statistic_name,
    main = x$formula, xaxt = if (are_dates) "n"
  )
  if (are_dates) graphics::axis(1, at = as.numeric(x$looks), labels = format(x$looks))
  at <- as.numeric(look_places(x))
  placed <- function(values) ifelse(is.infinite(values), clamped(values, plot_edges("y", 0.02)), values)
  boundary <- marks_of(style, 2)
  for (values in table[sides]) {
    draw_lines(boundary, at, values, type = "o")
    # A look that could not reject has an arrow in place of its boundary.
    arrows <- ifelse(values > 0, 2, 6) # the symbols that point up and down
    arrows[is.finite(values)] <- NA
    draw_points(utils::modifyList(boundary, list(pch = as.numeric(arrows))), at, placed(values))
  }
  statistic <- marks_of(style, 1)
  draw_lines(statistic, at, placed(table$statistic), type = "o")
  # A star marks a look that rejected, and a cross one that gave up.
  stops <- table$rejected | first_given(table[["futile"]], FALSE)
  symbol <- if (any(table$rejected)) 8 else 4
  graphics::points(at[stops], placed(table$statistic[stops]), pch = symbol, cex = 1.6 * statistic$cex)
  legend_above(c("statistic", "boundary"), style$marks)
  invisible(x)
}
