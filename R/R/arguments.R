# A method must have `...`, since its generic has. Whatever arrives there is honoured, or else reported.

# Other functions pass these values through a generic, and they ask for what every method here does anyway.
needless_arguments <- list(
  print = list(quote = FALSE, right = FALSE, useSource = c(TRUE, FALSE)),
  as.data.frame = list(validRN = FALSE), # from data.frame()
  nobs = list(use.fallback = c(TRUE, FALSE)), # from sigma() and step()
  tidy = list(exponentiate = FALSE, coef_rename = FALSE) # from gtsummary and modelsummary
)

# A list hands these on to each of its elements, so they get a warning, and the rest of the list is shown.
arguments_of_lists <- function(generic) {
  switch(generic,
    print = names(formals(print.default)),
    format = names(formals(format.default))
  )
}

# Call it from a method, with the `extras` in its `...`. It hands those in `passed_on` to another method.
check_extras <- function(extras, generic, passed_on = character()) {
  is_needless <- function(name, value) {
    is.null(value) || any(vapply(needless_arguments[[generic]][[name]], identical, TRUE, value))
  }
  given <- names_of(extras)
  unused <- given[!as.logical(Map(is_needless, given, extras)) & !given %in% passed_on]
  own <- names(formals(sys.function(sys.parent())))[-1]
  unknown <- setdiff(unused, arguments_of_lists(generic))
  if (length(unknown)) refuse_arguments(unknown, generic, setdiff(c(own, passed_on), c("x", "...")))
  if (length(unused)) {
    caution(sprintf("This %s() gives a fixed text, so it didn't use %s.", generic, toString(unused)))
  }
}

refuse_arguments <- function(unknown, generic, known) {
  named <- ifelse(nzchar(unknown), unknown, "an argument without a name")
  advice <- if (length(known)) paste("It takes", toString(known)) else "It has no options"
  refuse("This ", generic, "() doesn't take ", toString(unique(named)), ". ", advice, ".")
}
