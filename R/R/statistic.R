# An R function as the statistic.

is_r_function <- function(x) {
  is.function(x) && !inherits(x, "python.builtin.object")
}

statistic_argument <- function(statistic, written = NULL, prepare = identity) {
  if (!is_r_function(statistic)) {
    return(statistic)
  }
  force(prepare)
  callback(function(copy) statistic(prepare(copy)), if (is.symbol(written)) as.character(written) else "T")
}

# Python gives each column its plainest type, which would change what R code does: y[x] picks by position
# once a logical x is 0 and 1, and a contrast changes sign with a factor's order. So a copy is rebuilt from
# the user's own `data`, whose row numbers travel in the column `marker`.
copy_restorer <- function(data, marker, design, shifted) {
  assigned <- assigned_levels(list(design))
  redrawn <- intersect(names(assigned), names(data))
  unchanged <- setdiff(names(data), c(redrawn, shifted, names(data)[duplicated(names(data))], ""))
  kept <- data[unchanged]
  crossing <- unchanged[vapply(kept, can_cross, TRUE, nrow(data))]
  converters <- Map(level_converter, data[redrawn], assigned[redrawn])
  function(copy) {
    columns <- as.list(copy)
    columns[unchanged] <- kept[copy[[marker]], , drop = FALSE]
    # Python withholds the propensities, which don't fit a copy.
    columns[setdiff(crossing, names(copy))] <- NULL
    for (name in redrawn) columns[[name]] <- converters[[name]](copy[[name]])
    columns[[marker]] <- NULL
    plain_frame(columns[order(match(names(columns), names(data)))], nrow(copy))
  }
}

# A function that gives the `declared` levels the type of the user's column.
level_converter <- function(given, declared) {
  labels <- as.character(declared)
  spelt_alike <- all(as.character(given) %in% labels)
  if (is.logical(given) && !is.character(declared) && setequal(as.numeric(declared), 0:1)) {
    as.logical
  } else if (is.factor(given) && spelt_alike) {
    function(x) factor(as.character(x), union(levels(given), labels), ordered = is.ordered(given))
  } else if (is.character(given) && spelt_alike) {
    as.character
  } else {
    identity
  }
}
