#' Graphical parameters in plots of results
#'
#' Every `plot()` method applies the graphical parameters that it is given to what it draws. If it has no use
#' for one, it stops, and lists those that it takes. It leaves [par()] as it found it.
#'
#' @section Titles and axes:
#' All plots take `main`, `sub`, `xlab`, `ylab`, `xlim`, `ylim`, `axes` and `frame.plot`, and the settings
#' of [par()] for text and axes, such as `las`, `family`, `cex.axis`, `col.main`, `font.lab`, `xaxt` and
#' `bty`. An axis of numbers takes `log`, if its limits are positive. Labelled rows count from 1 at the top,
#' so `ylim = c(3.5, 0.5)` shows the first three.
#'
#' In a figure of several panels, a title that is given once is drawn once. Give a vector for a title in
#' each panel, and a list for each one's `xlim` or `ylim`.
#'
#' @section The data:
#' `col`, `pch`, `cex`, `bg`, `lwd` and `lty` take one value, or one for each of these in turn:
#'
#' | Plot of | Values |
#' |---|---|
#' | Effects or means | The rows of the table |
#' | Several tests, or conjoint checks | The raw p-values, then the adjusted |
#' | A confidence set | The curve of p-values |
#' | A sequential test | The statistic, then the boundary |
#' | An audit | The levels |
#' | A power | The estimate, then the curve if its p-values were kept |
#' | A comparison | The curves |
#'
#' Two plots have no points. A test's histogram takes `col` and `border` for its bars, and `lwd` and `lty` for
#' the observed statistic. A heat map takes `col` for its shades, from a power of 0 to one of 1; `border`,
#' `lwd` and `lty` for its cells; and `cex` for their numbers.
#'
#' @examples
#' log <- art_example_data("thompson")
#' audit <- art_audit(log, art_example("thompson"))
#' plot(audit, col = c("grey", "orange", "navy"), pch = 15:17, lwd = 2, las = 1, main = "Shares by wave")
#' @name art_plots
NULL

# A style has three parts. The `frame` goes to the call that opens a plot, the `settings` are set with par()
# while it is drawn, and the `marks` say how the data are drawn.

main_colour <- "#7a9cc6"
accent_colour <- "#b3332b"

title_parameters <- c("main", "sub", "xlab", "ylab")
frame_parameters <- c(title_parameters, "xlim", "ylim", "frame.plot")
setting_parameters <- c(
  "adj", "ann", "bty", "family", "fg", "lab", "las", "mgp", "tck", "tcl", "xaxs", "xaxt", "xpd", "yaxs",
  "yaxt", outer(c("cex", "col", "font"), c("axis", "lab", "main", "sub"), paste, sep = ".")
)

# The marks of a plot that has both points and lines.
usual_marks <- function(col = main_colour, pch = 16, cex = 1, lwd = 1, lty = 1) {
  list(col = col, pch = pch, cex = cex, bg = NA, lwd = lwd, lty = lty)
}

# `...` is the user's. `marks` has the defaults of those that this plot draws, for its `count` series.
# Only its `numeric_axes` can be logarithmic: the others have labels. Where there is a `palette`, the user's
# col replaces that.
plot_style <- function(..., marks, count = 1, numeric_axes = c("x", "y"), palette = NULL) {
  framing <- c(frame_parameters, sprintf("%saxp", numeric_axes))
  if (length(numeric_axes)) framing <- c(framing, "log")
  if (length(numeric_axes) == 2) framing <- c(framing, "asp")
  known <- c(if (length(palette)) "col", names(marks), framing, "axes", setting_parameters)
  # The names come first, since an argument such as panel.first would draw as soon as it was evaluated.
  written <- names_of(arguments_of(substitute(list(...))))
  if (!all(written %in% known)) refuse_arguments(setdiff(written, known), "plot", known)
  if (anyDuplicated(written)) refuse("plot() got ", written[duplicated(written)][1], " twice. Give it once.")

  given <- list(...)
  if ("main" %in% written && is.null(given[["main"]])) given$main <- ""
  given <- with_axes_spelt_out(Filter(Negate(is.null), given))
  check_log(given[["log"]], numeric_axes)
  part <- function(names) given[names(given) %in% names]
  chosen <- part(names(marks))
  marks[names(chosen)] <- Map(checked_mark, chosen, names(chosen), count)
  list(
    frame = part(framing), settings = part(setting_parameters), marks = lapply(marks, rep_len, count),
    chosen = chosen, palette = if (is.null(given[["col"]])) palette else given[["col"]]
  )
}

# As settings, axes = FALSE also reaches the axes that have labels.
with_axes_spelt_out <- function(given) {
  if (is.null(given[["axes"]]) || checked_switch(given[["axes"]], "axes")) {
    return(given)
  }
  utils::modifyList(list(xaxt = "n", yaxt = "n", frame.plot = FALSE), given)
}

check_log <- function(log, numeric_axes) {
  if (!is.null(log) && !(is_string(log) && all(strsplit(log, "")[[1]] %in% numeric_axes))) {
    allowed <- unique(c("", numeric_axes, paste(numeric_axes, collapse = "")))
    refuse("In this plot, log must be one of ", toString(dQuote(allowed, FALSE)), "; got ", shown(log), ".")
  }
}

checked_mark <- function(values, name, count) {
  if (!is.atomic(values) || !length(values) || length(values) > count) {
    wanted <- if (count == 1) "one value" else paste("from 1 to", count, "values")
    refuse("In this plot, ", name, " takes ", wanted, "; got ", strtrim(shown(values), 80), ".")
  }
  if (is.factor(values)) as.integer(values) else values
}

# The marks of some of the series.
marks_of <- function(style, series) {
  lapply(style$marks, `[`, series)
}

# Sets the user's settings, and where there are none the plot's own in `...`. Gives what to restore.
use_style <- function(style, ...) {
  settings <- utils::modifyList(utils::modifyList(list(bty = "l"), list(...)), style$settings)
  # Setting fg changes col, and most plots go on to widen a margin.
  before <- graphics::par(unique(c(names(settings), "col", "mar")))
  graphics::par(settings)
  before
}
