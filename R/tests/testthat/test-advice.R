test_that("advice has R's spelling", {
  respelt <- c(
    'Use method="weighted".' = 'Use method = "weighted".',
    "It can't be so; run art.audit(data, design), or see `audit`." =
      "It can't be so; run art_audit(data, design), or see art_audit().",
    "Use randomization_test(levels=['a', 'b]'], rng=1, progress=False)." =
      "Use art_test(levels = c('a', 'b]'), seed = 1, progress = FALSE).",
    'Add arm ~ Categorical(["A", "B"]), or use Design(n=10).' =
      'Add arm ~ Categorical(c("A", "B")), or use art_design(n = 10).',
    'Give a dict, such as {"a": [0.3, 0.5], "b": None}.' =
      'Give a named list, such as list("a" = c(0.3, 0.5), "b" = NULL).',
    "Write C(site) or I(x ** 2), after read_conjoint." =
      "Write factor(site) or I(x^2), after art_read_conjoint().",
    "Run\n  audit on it, or write C(s, levels=[...])." =
      'Run\n  art_audit() on it, or write I(s == "...") for each level but one.',
    "Use responses.bernoulli([0.1, 0.2])." = "Use art_response_bernoulli(c(0.1, 0.2))."
  )
  expect_identical(in_r_spelling(names(respelt)), unname(respelt))
})

test_that("prose, and what the user wrote, stay as they are", {
  kept <- c(
    "None of them was assigned. The audit has power in [0, 1]; pick with v[level] or v['A'].",
    "The column 'rng=[1]' can't hold \"C(x)\" or 'read_conjoint'. Is sample_size a column?",
    'Write each row of JSON as in {"arm": "A"}.',
    "Unknown name.\n  line 1:\n    arm ~ Categorical([1, 2], weights=w)\n          ^^^"
  )
  expect_identical(in_r_spelling(kept), kept)
  expect_identical(in_r_spelling("y ~ C(x) +\n z; use C(w)", "y ~ C(x) + z"), "y ~ C(x) +\n z; use factor(w)")
})

test_that("errors, warnings, notes and summaries are all respelt", {
  adapting <- art_design(x ~ Bernoulli(0.5), z ~ Bernoulli(0.1 + 0.8 * past.last(x)))
  log <- art_simulate(adapting, function(rows) rnorm(nrow(rows)), 20, seed = 1)
  expect_error(art_test(y ~ x, log, adapting, method = "natural"), 'method = "weighted"', fixed = TRUE)
  expect_match(art_check(adapting)$summary, 'method = "weighted"', fixed = TRUE)
  expect_error(art_experiment(withr::local_tempfile(), adapting, seed = -1), "^seed must")

  reticulate::py_run_string("import artstat, warnings, pandas
def advising(as_frame):
    warnings.warn('Give rng=1.')
    frame = pandas.DataFrame({'notes': ['rng=1']})
    frame.attrs['notes'] = ['Give rng=1.']
    return frame if as_frame else frame.attrs
artstat.advising = advising")
  withr::defer(reticulate::py_run_string("del artstat.advising"))
  expect_warning(result <- call_python("advising", list(as_frame = FALSE)), "Give seed = 1.")
  expect_identical(result$notes, "Give seed = 1.")
  frame <- suppressWarnings(call_python("advising", list(as_frame = TRUE)))
  expect_identical(c(frame$notes, attr(frame, "notes")), c("rng=1", "Give seed = 1."))
})

test_that("an assigned value and advice on a design's file are never respelt", {
  trial <- art_experiment(withr::local_tempfile(), art_design(notes ~ Categorical(c("a=1", "a=2"))))
  expect_match(art_assign(trial, 1)$notes, "^a=[12]$")
  expect_error(art_load(withr::local_tempfile(lines = "y ~ Outcome()")), '(["A", "B"])', fixed = TRUE)
})

test_that("a missing Python package is to be installed where R will find it", {
  message <- tryCatch(
    call_python("errors.optional_module", positional = list("absent", "files", "Reading this")),
    artstat_backend_error = conditionMessage
  )
  expect_match(message, 'art_install\\(.*extras = "files"\\)')
  expect_match(message, paste(shQuote(reticulate::py_config()$python), "-m pip install absent"), fixed = TRUE)
})
