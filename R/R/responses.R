#' Response models
#'
#' Made-up worlds to run a design against, in [art_simulate()] and [art_power()]. Unlike an R function, they
#' can run on several cores.
#'
#' @param means,rates One number for all levels, a vector in the declared order, or a vector named by level.
#' @param by The variable that the outcome depends on, if the design assigns several. For a population, the
#'   assigned variables and covariates to match on; by default all that are assigned.
#' @param others The value for levels that a named vector leaves out; for `means`, by default 0.
#' @param sd The standard deviation of the noise; by default 1.
#' @param formula A one-sided formula, such as `~ arm * age`. If it names a `Paired` variable, the predictor
#'   is the left profile's value minus the right's. For survival it is added to the log hazard.
#' @param coefficients A vector named as [coef()] names it, such as
#'   `c("(Intercept)" = 1, armB = 0.5, "armB:age" = 0.2)`. Any that is left out is 0.
#' @param main,interaction In Ham and Qiu's conjoint model, a profile's log odds gain `main` for the first
#'   level of `x` and again for the first of `z`, and `interaction` (by default 0) for the first level of `x`
#'   together with the second of `z`.
#' @param x,z The names of the two `Paired` variables; by default `"X"` and `"Z"`.
#' @param medians,hazards The median time to the event, or else its constant hazard, given as `means` is.
#' @param hazard_ratios What each level's hazard is multiplied by. A level that is left out has 1.
#' @param shape Weibull's; by default 1, for exponential times.
#' @param dropout The chance of being lost to follow-up within each unit of time, for all levels or for each.
#' @param follow_up The longest that any row is followed. By default, until its event or its dropout.
#' @param time,event The names of the two outcomes. By default the time is the one that `after` names, or the
#'   one called `time`, or the first declared. If the design declares none, they are `time` and `event`.
#' @param response Any of these models but a population.
#' @param change How far every arm's mean, rate, log odds or log hazard moves from the first row to the last.
#' @param steps The number of equal stretches within which it holds still. By default it moves at every row.
#' @param data A real study, whose outcomes are drawn without replacement from rows that match the assignment.
#' @param outcome Its outcome column. By default, the design's outcome.
#' @param exhausted What a row gets when its cell has run out: `"reuse"` (the default), `"missing"` or
#'   `"error"`. Such rows are counted in a warning.
#' @return An `art_response`. It is checked against the design when it is used.
#' @examples
#' design <- art_design(arm ~ Categorical(c("A", "B")))
#' art_simulate(design, art_response_normal_means(c(B = 10)), n = 4, seed = 1)
#' art_simulate(design, art_response_drift(art_response_bernoulli(0.1), 0.8), n = 4, seed = 1)
#' art_simulate(design, art_response_survival(12, hazard_ratios = c(B = 0.7), follow_up = 24), 4, seed = 1)
#'
#' ages <- data.frame(age = c(20, 40, 60, 80))
#' art_simulate(design, art_response_linear(~ arm * age, c("armB:age" = 1)), 4, ages, seed = 1)
#' art_simulate(design, art_response_logistic(~arm, c(armB = 2)), n = 4, seed = 1)
#'
#' pilot <- data.frame(arm = rep(c("A", "B"), each = 5), y = 1:10)
#' art_simulate(design, art_response_population(pilot), n = 4, seed = 1)
#' art_simulate(art_example("adaptive_conjoint"), art_response_conjoint(0.3), n = 4, seed = 1)
#' @name art_responses
NULL

#' @rdname art_responses
#' @export
art_response_normal_means <- function(means, by = NULL, others = NULL, sd = NULL) {
  new_response("normal_means", means = as_python_mapping(means), by = by, others = others, sd = sd)
}

#' @rdname art_responses
#' @export
art_response_bernoulli <- function(rates, by = NULL, others = NULL) {
  new_response("bernoulli", rates = as_python_mapping(rates), by = by, others = others)
}

#' @rdname art_responses
#' @export
art_response_linear <- function(formula, coefficients, sd = NULL) {
  new_response(
    "linear", formula = formula, coefficients = checked_coefficients(formula, coefficients), sd = sd
  )
}

#' @rdname art_responses
#' @export
art_response_logistic <- function(formula, coefficients) {
  new_response("logistic", formula = formula, coefficients = checked_coefficients(formula, coefficients))
}

#' @rdname art_responses
#' @export
art_response_conjoint <- function(main, interaction = NULL, x = NULL, z = NULL) {
  new_response("conjoint", main = main, interaction = interaction, x = x, z = z)
}

#' @rdname art_responses
#' @export
art_response_survival <- function(medians = NULL, hazards = NULL, hazard_ratios = NULL, by = NULL,
                                  shape = NULL, dropout = NULL, follow_up = NULL, formula = NULL,
                                  coefficients = NULL, time = NULL, event = NULL) {
  if (!is.null(formula) || !is.null(coefficients)) coefficients <- checked_coefficients(formula, coefficients)
  new_response(
    "survival", medians = as_python_mapping(medians), hazards = as_python_mapping(hazards),
    hazard_ratios = as_python_mapping(hazard_ratios), by = by, shape = shape,
    dropout = as_python_mapping(dropout), follow_up = follow_up, formula = formula,
    coefficients = coefficients, time = time, event = event
  )
}

#' @rdname art_responses
#' @export
art_response_drift <- function(response, change, steps = NULL) {
  if (!inherits(response, "art_response")) {
    refuse("Only an art_response_*() model can drift. In a function of your own, use rows$t.")
  }
  new_response("drift", response = response, change = change, steps = steps)
}

#' @rdname art_responses
#' @export
art_response_population <- function(data, outcome = NULL, by = NULL, exhausted = NULL) {
  new_response("Population", data = checked_data(data), outcome = outcome, by = by, exhausted = exhausted)
}

new_response <- function(.model, ...) {
  structure(list(model = .model, options = Filter(Negate(is.null), list(...))), class = "art_response")
}

#' @export
format.art_response <- function(x, ...) {
  check_extras(list(...), "format")
  describe <- function(option) {
    if (is.data.frame(option)) {
      paste(nrow(option), "rows")
    } else if (inherits(option, "art_response")) {
      format(option)
    } else {
      shown(if (is.list(option)) unlist(option) else option)
    }
  }
  options <- paste(names(x$options), "=", vapply(x$options, describe, ""))
  spelt_call(paste0("art_response_", tolower(x$model)), options)
}

#' @export
print.art_response <- function(x, ...) {
  check_extras(list(...), "print")
  writeLines(format(x))
  invisible(x)
}

undeclared_outcomes <- function(response) {
  if (!inherits(response, "art_response")) {
    return("y")
  }
  options <- utils::modifyList(list(time = "time", event = "event"), response$options)
  switch(response$model,
    drift = undeclared_outcomes(options$response),
    survival = c(options$time, options$event),
    "y"
  )
}

response_recipe <- function(response, world) {
  options <- response$options
  if (response$model == "drift") options$response <- response_recipe(options$response, world)
  if (!is.null(options[["formula"]])) {
    options[c("formula", "coefficients")] <- linear_predictor(options$formula, options$coefficients, world)
  }
  python_recipe(paste0("responses.", response$model), options)
}
