#' Simulate an experiment
#'
#' Runs the design for `n` rows against a made-up response, and gives its log.
#'
#' @param design A design from [art_design()].
#' @param response One of the [art_responses], or an R function of `rows`, a data frame with the design's
#'   columns and the row's number `t`, from 0. The function gives an outcome for each row, or a named list of
#'   them if there are several outcomes. It may be given rows of many experiments at once, so a row's outcome
#'   must depend on that row alone. Its random numbers follow `seed`. It runs on R's own thread.
#' @param n The number of rows.
#' @param covariates A data frame of `n` rows, or a function of `n` that draws one.
#' @param seed A whole number that fixes the result. By default it is drawn from R's generator, so
#'   [set.seed()] fixes the result too.
#' @return A data frame, with the `seed` as an attribute.
#' @examples
#' response <- function(rows) rbinom(nrow(rows), 1, ifelse(rows$arm == "C", 0.6, 0.3))
#' log <- art_simulate(art_example("thompson"), response, n = 300, seed = 1)
#' table(log$wave, log$arm)
#' @export
art_simulate <- function(design, response, n, covariates = NULL, seed = NULL) {
  world <- simulated_world(list(checked_design(design)), covariates, n)
  positional <- list(design, response_argument(response, world), n)
  log <- call_seeded("simulate", list(covariates = world$covariates), seed, positional)
  with_given_factors(log, world)
}

# A simulated log holds a factor's labels as text.
with_given_factors <- function(rows, world) {
  for (name in intersect(names(Filter(is.factor, world$sample)), names(rows))) {
    given <- world$sample[[name]]
    rows[[name]] <- factor(rows[[name]], union(levels(given), rows[[name]]), ordered = is.ordered(given))
  }
  rows
}

# What the rows of a simulation will hold: Python's `covariates`, a `sample` of them, and all the `headers`.
simulated_world <- function(designs, covariates, n) {
  if (is.function(covariates)) {
    draw <- function(n, seed) {
      set.seed(seed)
      with_factors(checked_data(covariates(n), "What covariates() gives"))
    }
    sample <- with_seed(1, checked_data(covariates(n[[1]]), "What covariates() gives"))
    given <- callback(draw, "covariates")
  } else {
    sample <- if (!is.null(covariates)) checked_data(covariates, "covariates")
    given <- with_factors(sample)
  }
  headers <- c(headers_of(sample, designs[[1]]), unlist(lapply(designs, design_columns)))
  list(designs = designs, covariates = given, sample = if (is.data.frame(sample)) sample, headers = headers)
}

# Python would read the text "1" as a number.
with_factors <- function(frame) {
  if (is.data.frame(frame)) frame[] <- lapply(frame, function(x) if (is.character(x)) model_column(x) else x)
  frame
}

response_argument <- function(response, world) {
  if (inherits(response, "art_response")) {
    response_recipe(response, world)
  } else if (is.function(response)) {
    respond <- function(rows, seed) {
      set.seed(seed)
      response(with_given_factors(rows, world))
    }
    callback(respond, "response", outcomes_wire)
  } else if (!is.null(response)) {
    refuse(
      "response must be one of the art_response_*() models, or a function of `rows`; got ",
      class(response)[1], "."
    )
  }
}

outcomes_wire <- function(outcomes) {
  if (is.list(outcomes)) {
    return(
      list(
        kind = "record", names = as.list(as_utf8(names_of(outcomes))),
        values = unname(lapply(outcomes, outcomes_wire))
      )
    )
  }
  if (!is.numeric(outcomes) && !is.logical(outcomes)) {
    refuse("The response must return numbers; got ", class(outcomes)[1], ".", kind = "data")
  }
  column_wire(as.double(outcomes))
}
