#' A conjoint study's design, and checks of its assumptions
#'
#' `art_conjoint_design()` gives the design in which each attribute's levels, as seen in the tasks, are
#' equally likely and independent. It warns where the data contradict that. `art_conjoint_checks()` gives
#' exact tests of no profile order effect, no carryover and no fatigue (Ham, Imai and Janson 2024).
#'
#' In any formula, `all_attributes()` stands for all of the design's `Paired` variables.
#'
#' @inheritParams art_test
#' @param tasks A row per task, as from [art_read_conjoint()] or [art_read_qualtrics()]; or a path.
#' @param outcome The name of the choice or the rating, or of all of them.
#' @param attributes By default, every pair of columns `name_left` and `name_right` that is no outcome.
#' @param restrictions A list. Each entry gives levels that never occur together in a profile, by attribute,
#'   as in `list(Job = c("Doctor", "Lawyer"), Education = "School")`.
#' @param redraw The attributes that the survey drew again, together, if a profile was forbidden. By
#'   default it drew the whole profile again, so that all allowed ones are equally likely.
#' @param formula The choice or rating, and the attributes to look at.
#' @param design It must draw the tasks independently, so it can't adapt.
#' @param respondent,task The names of the columns with the respondent, and with the task's number.
#' @param checks Some of `"profile_order"`, `"carryover"` and `"fatigue"`. By default, all.
#' @return An `art_design`; or an `art_checks`, with `print()`, `plot()`, `as.data.frame()`,
#'   `generics::tidy()` and `generics::glance()` methods.
#' @examples
#' tasks <- art_read_qualtrics(art_example_data("simulated_qualtrics"), choices = paste0("Q", 1:4))
#' design <- art_conjoint_design(tasks, outcome = "selected")
#' plot(art_effects(selected ~ all_attributes(), tasks, design))
#' art_conjoint_checks(selected ~ Party, tasks, design, "respondent", "task", n_resamples = 199)
#' @export
art_conjoint_design <- function(tasks, outcome, attributes = NULL, restrictions = NULL, redraw = NULL) {
  as_levels <- function(x) {
    if (is.list(x) || !is.null(names(x))) lapply(x, as_levels) else as.vector(x)
  }
  options <- list(
    outcome = outcome, attributes = attributes, restrictions = as_levels(restrictions), redraw = redraw
  )
  new_design(call_python("conjoint_design", options, list(checked_data(tasks, "tasks"))))
}

#' @rdname art_conjoint_design
#' @export
art_conjoint_checks <- function(formula, tasks, design, respondent, task, checks = NULL, n_resamples = NULL,
                                accept = NULL, seed = NULL) {
  formula <- checked_formula(formula, parent.frame())
  options <- list(
    respondent = respondent, task = task, checks = checks, n_resamples = n_resamples, accept = accept
  )
  arguments <- study_arguments(formula, tasks, design, options)
  names(arguments)[names(arguments) == "data"] <- "tasks"
  found <- call_test("conjoint_checks", arguments, seed)
  found$table <- NULL
  new_result(found, "art_checks")
}

#' @export
plot.art_checks <- function(x, ...) {
  plot_pvalues(x$tidy, x$tidy$check, ...)
  invisible(x)
}

most_panels <- 6

# Levels grouped by attribute, with a panel for each subgroup. The text shrinks to fit the device.
plot_by_attribute <- function(table, by, frame, ...) {
  by_attribute <- split(table, factor(table$target, unique(table$target)))
  lines <- do.call(rbind, lapply(by_attribute, attribute_lines))
  # Heights are in lines of text, with a gap after each label and a wider one before each attribute.
  heights <- lengths(strsplit(lines$label, "\n")) + 0.15
  bottoms <- cumsum(heights + 0.3 * (lines$kind == "attribute"))
  places <- bottoms - heights / 2
  titles <- ""
  if (length(by)) {
    subgroups <- unname(Map(paste0, by, ": ", table[by]))
    titles <- do.call(paste, c(subgroups, sep = ", "))
  }
  panels <- split(table, factor(titles, unique(titles)))

  before <- graphics::par(c("mfrow", "cex", "mai", "omi", "mgp"))
  on.exit(graphics::par(before))
  graphics::par(mfrow = c(1, length(panels)))
  device <- graphics::par("din")
  points_per_line <- 72 * (device[2] - 0.8) / max(bottoms) # the margins take 0.8 inches, of 72 points each
  size <- min(0.85, points_per_line / graphics::par("ps"))
  graphics::par(cex = size, mgp = c(2, 0.6, 0), mai = c(0.25, 0.05, 0.3, 0.15))
  width <- min(max(graphics::strwidth(lines$label, "inches", font = 2)) + 0.2, device[1] / 2)
  graphics::par(omi = c(0.25, width, 0, 0))
  for (i in seq_along(panels)) {
    own <- list(ylim = c(max(bottoms) + 0.5, 0), yaxs = "i", xlab = "", main = names(panels)[i])
    open_plot(utils::modifyList(frame, own), ...)
    graphics::abline(h = places[lines$kind == "attribute"], col = "grey88")
    part <- panels[[i]]
    draw_intervals(part, places[match(paste("level", part$target, part$level), lines$key)])
    references <- places[lines$kind == "reference"]
    graphics::points(0 * references, references, pch = 21, col = accent_colour, bg = "white")
    if (i == 1) {
      fonts <- ifelse(lines$kind == "attribute", 2, 1) # bold or plain
      graphics::text(graphics::par("usr")[1], places, lines$label, pos = 2, font = fonts, xpd = NA)
    }
  }
  graphics::mtext(frame$xlab, side = 1, outer = TRUE, cex = max(size, 0.7))
}

attribute_lines <- function(part) {
  reference <- unique(part[["reference"]])
  levels <- unique(part$level)
  kind <- c("attribute", rep("reference", length(reference)), rep("level", length(levels)))
  text <- c(part$target[1], sprintf("%s (reference)", reference), levels)
  data.frame(
    kind = kind, key = paste(kind, part$target[1], text),
    label = vapply(strwrap(text, 50, simplify = FALSE), paste, "", collapse = "\n")
  )
}
