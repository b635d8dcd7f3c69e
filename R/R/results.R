# Python's results as R objects, with R's names.

new_result <- function(found, class) {
  if ("notes" %in% names(found)) found$notes <- as.character(found$notes)
  found$tidy <- with_broom_names(found$tidy)
  structure(found, class = class)
}

# What `accept` overruled comes before all else.
print_overruled <- function(sentences) {
  if (length(sentences)) writeLines(strwrap(sentences, exdent = 2))
}

print_notes <- function(notes) {
  if (length(notes)) writeLines(strwrap(paste("Note:", notes), exdent = 2))
}

frame_of_records <- function(records) {
  if (length(records)) do.call(rbind, lapply(records, list2DF)) else data.frame()
}

# The names that broom gives these columns.
with_r_names <- function(x, others = NULL) {
  r_names <- c(pvalue = "p.value", adjusted_pvalue = "adj.p.value", pvalues = "p.values", others)
  known <- names(x) %in% names(r_names)
  names(x)[known] <- r_names[names(x)[known]]
  x
}
