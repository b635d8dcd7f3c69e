# Choosing the Python that has artstat, starting it, and explaining why that failed.

# The first reticulate for each Python. Its NEWS names none for 3.14, so that of 3.13 stands.
first_reticulate <- c("3.12" = "1.33", "3.13" = "1.40")

import_bridge <- function() {
  # Left alone, reticulate may download a Python of its own, which can't have artstat in it.
  settings <- c(RETICULATE_USE_MANAGED_VENV = "no", RETICULATE_MINICONDA_ENABLED = "FALSE")
  if (file.exists(default_python())) settings["RETICULATE_PYTHON_FALLBACK"] <- default_python()
  # Older reticulate takes any pyproject.toml, such as the checkout's, for a sign of Poetry.
  quiet <- function(warning) if (grepl("Poetry", conditionMessage(warning))) invokeRestart("muffleWarning")
  start <- function() {
    chosen <- if (needs_default_python()) c(RETICULATE_PYTHON = default_python())
    with_unset_variables(chosen, {
      check_reticulate()
      tryCatch(reticulate::import("artstat.r_bridge", convert = FALSE), error = explain_missing_python)
    })
  }
  # Python hands the environment that it starts with to its worker processes.
  with_unset_variables(settings, with_own_libraries(withCallingHandlers(start(), warning = quiet)))
}

# Runs `code` with those of the `settings` that the user has not set.
with_unset_variables <- function(settings, code) {
  unset <- Filter(function(name) is.na(Sys.getenv(name, unset = NA)), names(settings))
  if (length(unset)) {
    do.call(Sys.setenv, as.list(settings[unset]))
    on.exit(Sys.unsetenv(unset))
  }
  code
}

default_python <- function() {
  environment_python(environment_folder("r-artstat"))
}

# Environments are compared by their folders, since their programs may be links to one Python.
is_default_python <- function(python) {
  folders <- normalizePath(dirname(c(python, default_python())), mustWork = FALSE)
  folders[1] == folders[2]
}

# Whether reticulate would settle on a Python without artstat that nobody asked for, such as a .venv nearby.
needs_default_python <- function() {
  is_settled <- reticulate::py_available() ||
    any(nzchar(Sys.getenv(c("RETICULATE_PYTHON", "RETICULATE_PYTHON_ENV"))))
  if (is_settled || !file.exists(default_python())) {
    return(FALSE)
  }
  found <- discover_python()
  asked_for <- any(grepl("^use_python.* function$|process|SESSION", found$forced))
  !asked_for && is.null(found$required_module_path)
}

# What reticulate would start, found without starting it. Old reticulate stops at a Python that it can't
# read, and names it only in the error.
discover_python <- function() {
  tryCatch(suppressWarnings(reticulate::py_discover_config("artstat")), error = function(error) {
    text <- conditionMessage(error)
    named <- regmatches(text, regexec("^Error \\d+ occurred running (.+?):(\\s|$)", text, perl = TRUE))[[1]]
    if (length(named)) list(python = named[2])
  })
}

# This comes first, since a reticulate that fails while starting Python may take R down with it.
check_reticulate <- function() {
  if (reticulate::py_available() || all(utils::packageVersion("reticulate") >= first_reticulate)) {
    return(invisible())
  }
  python <- Sys.getenv("RETICULATE_PYTHON")
  if (!nzchar(python)) python <- discover_python()$python
  upgrade <- if (!is.null(python)) reticulate_upgrade(python_version(python))
  if (is.null(upgrade)) {
    return(invisible())
  }
  advice <- paste0(upgrade, " Or choose an older Python than ", python, ".")
  # Those that can start 3.12 can start later ones too, though they weren't made for them.
  if (all(utils::packageVersion("reticulate") < first_reticulate)) refuse(advice, kind = "backend")
  caution(advice)
}

explain_missing_python <- function(error) {
  asked_for <- Sys.getenv("RETICULATE_PYTHON")
  tried <- if (reticulate::py_available()) {
    reticulate::py_config()$python
  } else {
    first_given(asked_for[nzchar(asked_for)], Filter(file.exists, default_python()), NA)
  }
  refuse(
    "The Python package artstat can't be loaded", if (!is.na(tried)) paste(" from", tried), ": ",
    trimws(conditionMessage(error)), "\n", startup_advice(tried),
    kind = "backend"
  )
}

startup_advice <- function(tried) {
  upgrade <- if (!is.na(tried)) reticulate_upgrade(python_version(tried))
  if (file.exists(default_python()) && !is_default_python(tried)) {
    paste("It is installed for another Python. Restart R, and first run", line_choosing(default_python()))
  } else if (!is.null(upgrade)) {
    upgrade
  } else {
    paste0(
      "Run art_install(\"path/to/the/artstat/checkout\") and restart R. Or, before R starts, set ",
      "RETICULATE_PYTHON to a Python that has it. Don't install the name from PyPI: it is not ours there."
    )
  }
}

line_choosing <- function(python) {
  paste0("Sys.setenv(RETICULATE_PYTHON = ", shown(unname(python)), ")")
}

# NULL if `python` doesn't run.
python_version <- function(python) {
  code <- "import sys; print('%d.%d' % sys.version_info[:2])"
  printed <- tryCatch(
    suppressWarnings(run_python(python, c("-c", code), stdout = TRUE, stderr = FALSE)),
    error = function(error) NULL
  )
  version <- grep("^[0-9]+[.][0-9]+$", printed, value = TRUE)
  if (length(version) == 1) numeric_version(version)
}

# Advice if this reticulate is too old for that version of Python; otherwise NULL.
reticulate_upgrade <- function(python, reticulate = utils::packageVersion("reticulate")) {
  needed <- if (!is.null(python)) utils::tail(first_reticulate[python >= names(first_reticulate)], 1)
  if (length(needed) && reticulate < needed) {
    paste0(
      "Python ", python, " needs reticulate ", needed, " or later, and this is ", reticulate,
      ". Upgrade it with install.packages(\"reticulate\"), and restart R."
    )
  }
}
