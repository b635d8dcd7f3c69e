test_that("designs, results and experiments survive a new R process, even in the C locale", {
  design <- art_design(arm ~ Categorical(c("caf\u00e9", "tea")))
  log <- art_simulate(design, function(rows) rnorm(nrow(rows)), 30, seed = 1)
  fit <- art_test(y ~ arm, log, design, n_resamples = 99, seed = 1)
  trial <- art_experiment(withr::local_tempfile(), design)
  path <- withr::local_tempfile()
  saveRDS(list(design = design, log = log, fit = fit, trial = trial), path)
  output <- in_new_r(env = c(LC_ALL = "C"), c(
    sprintf("saved <- readRDS(%s)", deparse(path)),
    "print(saved$fit); print(saved$design); cat('Python started:', reticulate::py_available(), '\n')",
    "Encoding(saved$log$arm) <- 'unknown'",
    "again <- art_test(y ~ arm, saved$log, saved$design, n_resamples = 99, seed = 1)",
    "cat('Same:', identical(again, saved$fit)); invisible(art_assign(saved$trial, 1))"
  ))
  expect_match(output, "99 replays.*Python started: FALSE.*Same: TRUE")
  expect_identical(art_status(trial)$assigned, 1L)
})

test_that("without Python the package loads, and the first call says what to do", {
  code <- "cat('Loaded.'); tryCatch(art_example('ecmo'), artstat_backend_error = function(e) cat(e$message))"
  nothing <- withr::local_tempdir()
  output <- in_new_r(code, c(RETICULATE_PYTHON = file.path(nothing, "no-python"), WORKON_HOME = nothing))
  expect_match(output, "Loaded[.].*art_install.*RETICULATE_PYTHON")
})

test_that("art_install takes a checkout, a wheel or a git URL, and never a bare name", {
  withr::local_dir(withr::local_tempdir())
  for (name in c("artstat", "artstat==0.1.0", "artstat[files]", "absent.whl", "--upgrade")) {
    expect_error(art_install(name, "./env"), "never installed", class = "artstat_backend_error")
  }
  expect_false(dir.exists("env"))
  dir.create("artstat")
  file.create("artstat/pyproject.toml", "artstat-1-py3-none-any.whl")
  expect_identical(install_requirement("artstat"), file.path(getwd(), "artstat"))
  expect_identical(dirname(install_requirement("artstat-1-py3-none-any.whl")), getwd())
  expect_identical(install_requirement("https://host.example/a.git"), "git+https://host.example/a.git")
  expect_identical(install_requirement("git@host.example:me/a.git"), "git+ssh://git@host.example/me/a.git")
  expect_error(art_install("artstat", "./artstat"), "has files", class = "artstat_backend_error")
  expect_error(art_install("artstat", "./env", python = "no-python"), "3.11", class = "artstat_backend_error")
})

test_that("nothing asks reticulate to fetch a Python package", {
  code <- unlist(lapply(Filter(is.function, as.list(asNamespace("artstat"))), deparse))
  used <- unique(unlist(regmatches(code, gregexpr("(?<=reticulate::)\\w+", code, perl = TRUE))))
  expect_setequal(
    used, c("import", "py_available", "py_config", "py_discover_config", "py_to_r", "virtualenv_root")
  )
  expect_null(packageDescription("artstat")[["Config/reticulate"]])
})

test_that("Python doesn't inherit R's preference for the system's libraries", {
  skip_on_os(c("windows", "mac"))
  art_example("ecmo")
  path <- "/opt/own/lib:/usr/lib/x86_64-linux-gnu:/usr/lib64"
  withr::local_envvar(LD_LIBRARY_PATH = path)
  check <- "import os, ssl, sys; sys.exit(os.environ['LD_LIBRARY_PATH'] != '/opt/own/lib')"
  expect_identical(run_python(reticulate::py_config()$python, c("-c", check)), 0L)
  expect_identical(Sys.getenv("LD_LIBRARY_PATH"), path)
})

test_that("Python starts without a warning inside a checkout", {
  withr::local_dir(withr::local_tempdir())
  file.create("pyproject.toml")
  art_example("ecmo")
  python <- reticulate::py_config()$python
  code <- c("options(warn = 2)", "invisible(art_example('ecmo'))", "cat('Started.')")
  expect_identical(in_new_r(code, c(RETICULATE_PYTHON = NA, RETICULATE_PYTHON_FALLBACK = python)), "Started.")
})

test_that("art_install takes an sdist, and extras with any source", {
  withr::local_dir(withr::local_tempdir())
  file.create("artstat-1.tar.gz")
  expect_identical(
    install_requirement("artstat-1.tar.gz", c("files", "testing")),
    file.path(getwd(), "artstat-1.tar.gz[files,testing]")
  )
  expect_identical(install_requirement("https://host.example/a.tar.gz"), "https://host.example/a.tar.gz")
  expect_identical(
    install_requirement("https://host.example/a.git", "files"),
    "artstat[files] @ git+https://host.example/a.git"
  )
  expect_error(install_requirement("artstat-1.tar.gz", "excel"), "among.*files", class = "artstat_error")
})

test_that("a Python that is too new for reticulate is passed over, or the upgrade is named", {
  skip_on_os("windows")
  upgrade <- function(python, reticulate) {
    reticulate_upgrade(numeric_version(python), numeric_version(reticulate))
  }
  expect_match(upgrade("3.12", "1.28"), "needs reticulate 1.33.*install.packages")
  expect_match(upgrade("3.14", "1.39.0"), "needs reticulate 1.40")
  expect_null(c(upgrade("3.11", "1.28"), upgrade("3.12", "1.33.0"), upgrade("3.13", "1.46.0")))

  folders <- c(withr::local_tempdir(), withr::local_tempdir(), withr::local_tempdir())
  pythons <- file.path(folders, "python3")
  Map(writeLines, paste0("#!/bin/sh\necho ", c("3.9", "3.13", "3.11")), pythons)
  Sys.chmod(pythons, "755")
  withr::local_path(folders, action = "replace")
  runs_any <- utils::packageVersion("reticulate") >= "1.40"
  expect_identical(unname(base_python(NULL)), pythons[if (runs_any) 2 else 3])
  answer <- tryCatch(base_python(pythons[2]), error = conditionMessage)
  expect_match(answer, if (runs_any) "python3$" else "needs reticulate 1.40")
})

test_that("a Python that is too new for reticulate is refused before it starts, however it was chosen", {
  skip_on_os("windows")
  art_example("ecmo")
  working <- dirname(dirname(reticulate::py_config()$python))
  withr::local_dir(withr::local_tempdir())
  withr::local_envvar(
    RETICULATE_PYTHON = NA, VIRTUAL_ENV = NA, PYTHONPATH = NA, WORKON_HOME = getwd(), HOME = getwd()
  )
  expect_refusal <- function(folder, env = character(), choice = NULL) {
    output <- in_new_r(env = env, c(
      "utils::assignInNamespace('first_reticulate', c('3.0' = '999.0'), 'artstat')", choice,
      "tryCatch(art_example('ecmo'), artstat_backend_error = function(e) cat(conditionMessage(e)))",
      "cat(' Started:', reticulate::py_available())"
    ))
    expect_match(output, "^Python 3[.][0-9]+ needs reticulate 999.0 .* Started: FALSE$")
    expect_match(output, paste0(basename(folder), "/bin/python"), fixed = TRUE)
  }
  expect_refusal(working, c(RETICULATE_PYTHON = environment_python(working)))
  expect_refusal(working, c(RETICULATE_PYTHON_ENV = working))
  expect_refusal(working, c(RETICULATE_PYTHON_FALLBACK = environment_python(working)))
  expect_refusal(working, c(PATH = paste0(working, "/bin:", Sys.getenv("PATH"))))
  expect_refusal(working, choice = sprintf("reticulate::use_virtualenv('%s', required = TRUE)", working))
  file.symlink(working, "r-artstat")
  expect_refusal(working)

  # Later versions pass over a Python that they can't read.
  if (utils::packageVersion("reticulate") < "1.32") {
    unreadable <- file.path(getwd(), "unreadable")
    dir.create(file.path(unreadable, "bin"), recursive = TRUE)
    file.create(file.path(unreadable, "pyvenv.cfg"))
    writeLines(c("#!/bin/sh", "[ \"$1\" = -c ] && echo 3.12"), environment_python(unreadable))
    Sys.chmod(environment_python(unreadable), "755")
    expect_refusal(unreadable, c(RETICULATE_PYTHON_ENV = unreadable))
  }
})

test_that("a reticulate that can start a Python which it wasn't made for only warns", {
  art_example("ecmo")
  output <- in_new_r(env = c(RETICULATE_PYTHON = reticulate::py_config()$python), c(
    "utils::assignInNamespace('first_reticulate', c('2.0' = '0.1', '3.0' = '999.0'), 'artstat')",
    "tell <- function(w) { cat(conditionMessage(w)); invokeRestart('muffleWarning') }",
    "cat('', class(withCallingHandlers(art_example('ecmo'), artstat_warning = tell)))"
  ))
  expect_match(output, "needs reticulate 999.0 .* art_design$")
})

test_that("the environment from art_install is found beside others, or else named", {
  skip_on_os("windows")
  art_example("ecmo")
  python <- reticulate::py_config()$python
  withr::local_dir(withr::local_tempdir())
  run_python(python, c("-m", "venv", "--without-pip", ".venv"))
  file.symlink(dirname(dirname(python)), "r-artstat")
  bare <- file.path(getwd(), ".venv")
  env <- c(RETICULATE_PYTHON = NA, WORKON_HOME = getwd(), VIRTUAL_ENV = bare, PYTHONPATH = NA)
  use <- "tryCatch({art_example('ecmo'); cat('Started.')}, error = function(e) cat(conditionMessage(e)))"
  expect_match(in_new_r(use, env), "Started.")

  choose_bare <- sprintf("reticulate::use_python('%s/bin/python', required = TRUE)", bare)
  line <- sprintf('Sys.setenv(RETICULATE_PYTHON = "%s/r-artstat/bin/python")', getwd())
  expect_match(in_new_r(c(choose_bare, use), env), line, fixed = TRUE)
  expect_match(in_new_r(c(choose_bare, "invisible(reticulate::py_config())", use), env), line, fixed = TRUE)
})
