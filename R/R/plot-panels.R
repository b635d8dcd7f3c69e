# Figures of several panels. A title that is given once is drawn once, for the whole figure. Titles and limits
# may also be given for each panel. A single panel is an ordinary plot, which fits in the user's own layout.

# More would be too narrow to read.
most_panels_across <- 6

is_for_each_panel <- function(value, count) {
  (is.list(value) || is.character(value) || is.expression(value)) && length(value) == count
}

shared_titles <- function(style, count) {
  titles <- style$frame[names(style$frame) %in% title_parameters]
  if (count > 1) Filter(function(title) !is_for_each_panel(title, count), titles) else list()
}

# `left` is each panel's own left margin, in lines. Gives what to restore.
open_panels <- function(style, count, columns, left) {
  if (count == 1) {
    return(list())
  }
  before <- graphics::par(c("mfrow", "cex", "oma", "mgp"))
  shared <- names(shared_titles(style, count))
  own <- setdiff(names(style$frame), shared)
  lines_for <- function(title, among) 1.5 * (title %in% among)
  graphics::par(mfrow = c(ceiling(count / columns), columns))
  graphics::par(
    cex = if (count <= most_panels_across) 0.8 else 0.6,
    mgp = if (is.null(style$settings[["mgp"]])) c(1.8, 0.6, 0) else style$settings[["mgp"]],
    mar = c(2 + lines_for("xlab", own) + lines_for("sub", own), left + lines_for("ylab", own), 2.5, 1),
    oma = c(
      lines_for("xlab", shared) + lines_for("sub", shared), lines_for("ylab", shared),
      1.5 * lines_for("main", shared), 0
    )
  )
  before
}

panel_style <- function(style, panel, count) {
  shared <- names(shared_titles(style, count))
  for (name in intersect(c(title_parameters, "xlim", "ylim"), names(style$frame))) {
    value <- style$frame[[name]]
    if (name %in% shared) {
      style$frame[[name]] <- if (name %in% c("xlab", "ylab")) ""
    } else if (is_for_each_panel(value, count)) {
      style$frame[[name]] <- value[[panel]]
    } else if (is.list(value)) {
      refuse("As a list, ", name, " needs an entry for each of the ", count, " panels.")
    }
  }
  style
}

title_panels <- function(style, count) {
  titles <- if (graphics::par("ann")) shared_titles(style, count)
  margins <- graphics::par("oma")
  lines <- c(main = 0.5, xlab = 0.2, sub = margins[1] - 1.3, ylab = margins[2] - 1.2)
  for (name in names(titles)) {
    do.call(graphics::title, c(titles[name], outer = TRUE, line = lines[[name]]), quote = TRUE)
  }
}
