main_colour <- "#7a9cc6"
accent_colour <- "#b3332b"

# Empty axes. The user's graphical parameters win over the `defaults`.
open_plot <- function(defaults, ...) {
  do.call(graphics::plot, utils::modifyList(c(list(x = NA, type = "n", bty = "l"), defaults), list(...)))
}

legend_above <- function(labels, ...) {
  graphics::legend("bottom", legend = labels, horiz = TRUE, inset = 1, xpd = NA, bty = "n", cex = 0.8, ...)
}

group_colours <- function(count) {
  grDevices::hcl.colors(count, "Dark 3")
}

# Gives the margins to restore.
make_room_for_legend <- function(labels) {
  inches <- graphics::par("mai")
  inches[4] <- min(max(graphics::strwidth(labels, "inches", cex = 0.8)) + 0.5, graphics::par("fin")[1] / 2.5)
  graphics::par(mai = inches)
}

# The same, for labels on the vertical axis.
make_room_for_labels <- function(labels) {
  inches <- graphics::par("mai")
  inches[2] <- min(max(graphics::strwidth(labels, "inches")) + 0.4, graphics::par("fin")[1] / 2)
  graphics::par(mai = inches)
}

legend_beside <- function(labels, colours) {
  graphics::legend(
    "topleft", labels, col = colours, pch = 16, inset = c(1, 0), xpd = NA, bty = "n", cex = 0.8
  )
}
