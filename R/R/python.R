state <- new.env(parent = emptyenv())

# A call for Python to make. Arguments that are NULL are left out, so Python owns the defaults.
python_recipe <- function(name, keywords = list(), positional = list()) {
  recipe <- list(name = name, positional = positional, keywords = Filter(Negate(is.null), keywords))
  structure(recipe, class = "art_recipe")
}

call_python <- function(name, keywords = list(), positional = list()) {
  send(bridge(), python_recipe(name, keywords, positional))
}

send <- function(module, recipe) {
  force(module)
  request <- to_wire(recipe)
  outer <- state$held
  on.exit(state$held <- outer)
  held <- new.env(parent = emptyenv())
  state$held <- held
  reply <- from_wire(reticulate::py_to_r(module$call(request)))
  for (condition in held$conditions) {
    if (inherits(condition, "warning")) warning(condition) else message(condition)
  }
  # A design's file has the language's spelling, and so must advice about it.
  respelt <- if (recipe$name == "load") identity else in_r_spelling
  for (text in reply$warnings) caution(respelt(text))
  if ("RFunctionError" %in% reply$error$classes) stop(held$failure)
  if (!is.null(reply$error$before_failure)) {
    held$failure$message <- paste0(reply$error$before_failure, "the error: ", conditionMessage(held$failure))
    stop(held$failure)
  }
  if (!is.null(reply$error)) signal_python_error(reply$error, respelt)
  # An experiment's values are named by the user, who may well call one "notes".
  # An example's note quotes its design's file.
  if (recipe$name %in% c("use_experiment", "example_data")) reply$value else with_r_advice(reply$value)
}

# R must not jump out through Python's frames, so conditions are held until Python has returned.
callback <- function(fun, name, encode = to_wire) {
  force(fun)
  hold <- function(condition) {
    key <- conditionMessage(condition)
    if (!key %in% names(state$held$conditions)) {
      state$held$conditions <- c(state$held$conditions, stats::setNames(list(condition), key))
    }
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  fail <- function(condition) {
    state$held$failure <- condition
    list(failure = as_utf8(conditionMessage(condition)))
  }
  run <- function(wire) {
    arguments <- from_wire(if (is.list(wire)) wire else reticulate::py_to_r(wire))
    list(value = encode(do.call(fun, arguments)))
  }
  guarded <- function(wire) {
    tryCatch(
      withCallingHandlers(run(wire), warning = hold, message = hold),
      error = fail,
      interrupt = function(condition) fail(simpleError("Interrupted."))
    )
  }
  structure(list(kind = "function", name = as_utf8(name), `function` = guarded), class = "art_wire")
}

# Without `seed`, one is drawn from R's generator, so that set.seed() fixes the run.
call_seeded <- function(name, keywords, seed, positional = list()) {
  force(keywords)
  force(positional)
  # A checkpoint knows its own seed.
  resumes <- is.null(seed) && isTRUE(file.size(as.character(keywords[["checkpoint"]])) > 0)
  seed <- checked_seed(seed)
  if (!resumes) keywords$rng <- seed
  # The user's R functions may draw random numbers too.
  with_seed(seed, call_python(name, keywords, positional))
}

# Without `seed`, Python takes one from the design and the outcomes, so the same call gives the same result.
call_test <- function(name, keywords, seed) {
  if (!is.null(seed)) {
    return(call_seeded(name, keywords, seed))
  }
  force(keywords)
  with_seed(seed_of_r_functions, call_python(name, keywords))
}

# For any numbers that the user's own functions draw. It is odd enough that no log will have come from it.
seed_of_r_functions <- 1859320477

checked_seed <- function(seed) {
  if (is.null(seed)) seed <- sample.int(.Machine$integer.max, 1)
  is_number <- is.numeric(seed) && length(seed) == 1
  if (!is_number || !isTRUE(seed >= 0 && seed <= largest_exact_double && seed %% 1 == 0)) {
    refuse("seed must be a whole number, at least 0; got ", shown(seed), ".")
  }
  seed
}

# Runs `code` from this seed, and then puts R's generator back as it was.
with_seed <- function(seed, code) {
  global <- globalenv()
  before <- global$.Random.seed
  on.exit(if (is.null(before)) rm(".Random.seed", envir = global) else global[[".Random.seed"]] <- before)
  set.seed(seed %% .Machine$integer.max)
  code
}

# The Python module, which is started and checked on first use.
bridge <- function() {
  if (is.null(state$module)) {
    module <- import_bridge()
    about <- send(module, python_recipe("about"))
    if (about$version != utils::packageVersion("artstat")) {
      refuse(
        "The R package is version ", format(utils::packageVersion("artstat")), " but the Python package is ",
        about$version, ". Install both from one checkout: `R CMD INSTALL R`, then art_install(\".\").",
        kind = "backend"
      )
    }
    glmnet <- callback(eval(parse(text = about$glmnet_source), baseenv()), "glmnet", column_wire)
    send(module, python_recipe("use_running_r", positional = list(glmnet)))
    state$about <- about
    state$module <- module
    reg.finalizer(state, function(state) send(module, python_recipe("stop_workers")), onexit = TRUE)
  }
  state$module
}

vocabulary <- function() {
  bridge()
  state$about
}
