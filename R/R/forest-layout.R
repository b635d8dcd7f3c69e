# Where each row of a table of estimates goes in its figure.

# With more lines, panels stand side by side and not above one another.
most_lines_of_a_short_panel <- 8

# Gives the `lines` that all panels share, their `height` in lines of text, and each row's place among them.
# `panels` has each one's rows, under its heading.
forest_layout <- function(table, by, is_paired) {
  subgroups <- joined_columns(Map(paste0, sprintf("%s: ", by), table[by]), nrow(table))
  n_subgroups <- length(unique(subgroups))
  is_by_attribute <- is_paired && n_subgroups <= most_panels_across
  layout <- if (is_by_attribute) lines_by_attribute(table) else lines_by_row(table, by)

  has_subgroup_panels <- is_by_attribute && length(by) > 0
  has_outcome_panels <- length(unique(table$outcome)) > 1
  parts <- list(table$outcome, subgroups)[c(has_outcome_panels, has_subgroup_panels)]
  headings <- joined_columns(parts, nrow(table))
  layout$panels <- split(seq_len(nrow(table)), factor(headings, unique(headings)))
  layout$is_tall <- layout$height > most_lines_of_a_short_panel
  count <- length(layout$panels)
  layout$columns <- if (layout$is_tall) min(count, most_panels_across) else grDevices::n2mfrow(count)[2]
  if (has_subgroup_panels && (count > most_panels_across || !layout$is_tall)) layout$columns <- n_subgroups
  layout
}

lines_by_row <- function(table, by) {
  groups <- c(by, if (length(unique(table$target)) > 1) "target")
  parts <- c(table[groups], list(compared_levels(table)))
  keys <- row_keys(parts)
  is_first <- !duplicated(keys)
  lines <- data.frame(
    kind = "level", target = table$target[is_first], label = joined_columns(parts)[is_first],
    place = seq_len(sum(is_first))
  )
  list(lines = lines, height = nrow(lines), places = match(keys, keys[is_first]))
}

lines_by_attribute <- function(table) {
  by_attribute <- split(table, factor(table$target, unique(table$target)))
  lines <- do.call(rbind, lapply(by_attribute, attribute_lines))
  # Heights are in lines of text, with a gap after each label and a wider one before each attribute.
  heights <- lengths(strsplit(lines$label, "\n")) + 0.15
  bottoms <- cumsum(heights + 0.3 * (lines$kind == "attribute"))
  lines$place <- bottoms - heights / 2 + 0.5
  levels <- lines[lines$kind == "level", ]
  own_lines <- match(row_keys(table[c("target", "level")]), row_keys(levels[c("target", "text")]))
  list(lines = lines, height = max(bottoms), places = levels$place[own_lines])
}

attribute_lines <- function(part) {
  reference <- unique(part[["reference"]])
  levels <- unique(part$level)
  kind <- c("attribute", rep("reference", length(reference)), rep("level", length(levels)))
  text <- c(part$target[1], sprintf("%s (reference)", reference), as.character(levels))
  label <- vapply(strwrap(text, 50, simplify = FALSE), paste, "", collapse = "\n")
  data.frame(kind = kind, target = part$target[1], text = text, label = label)
}

# Texts that are equal only for rows that agree in all of `columns`, whatever commas those hold.
row_keys <- function(columns) {
  joined_columns(lapply(columns, function(column) encodeString(as.character(column), quote = "\"")))
}
