#' Install the Python package
#'
#' Makes a virtual environment, and installs the Python package artstat into it with pip. R finds the
#' environment `"r-artstat"` by itself. `RETICULATE_PYTHON` and [reticulate::use_python()] take precedence.
#'
#' The name `artstat` on PyPI is not ours, so a bare name is refused.
#'
#' @param source The folder of a checkout, a wheel, an sdist (`.tar.gz`), or a git URL such as
#'   `"git+https://host/artstat.git@tag"`.
#' @param envname The environment's name under [reticulate::virtualenv_root()], or its path.
#' @param python The Python, 3.11 or later, that makes the environment. By default, the first on the `PATH`
#'   that the installed reticulate can run. An environment that exists keeps its own.
#' @param extras Optional parts to install too: `"files"` reads Excel, Parquet and other formats from their
#'   paths. `"testing"` and `"glmnet"` serve only Python.
#' @return The path of the environment's Python, invisibly.
#' @examples
#' try(art_install("artstat"))
#' \dontrun{
#' art_install("path/to/the/checkout")
#' }
#' @export
art_install <- function(source, envname = "r-artstat", python = NULL, extras = NULL) {
  requirement <- install_requirement(source, extras)
  folder <- environment_folder(checked_path(envname, "envname"))
  installed <- environment_python(folder)
  existed <- file.exists(installed)
  if (existed && !is.null(python)) {
    caution(paste0(folder, " keeps its own Python, so python was not used. To change it, remove the folder."))
  }
  if (existed) {
    refuse_too_new(python_version(installed), paste0("Or remove ", folder, ", to have it made again."))
  } else {
    if (length(dir(folder, all.files = TRUE, no.. = TRUE))) {
      refuse(
        folder, " has files but no working Python. Remove it, or choose another envname.", kind = "backend"
      )
    }
    make_environment(base_python(python), folder)
  }
  pip_install(installed, requirement)
  # pip would otherwise keep an older build that has the same version number.
  if (existed) pip_install(installed, c("--force-reinstall", "--no-deps", requirement))
  if (run_python(installed, c("-I", "-c", "import artstat.r_bridge")) != 0) {
    refuse(source, " was installed, but it doesn't provide artstat. Check the source.", kind = "backend")
  }
  if (!starts_in_new_r(installed)) {
    refuse(
      "artstat is installed for ", installed, ", but R can't use it, for the reason above. If that lies in ",
      "starting Python, upgrade reticulate, or remove ", folder, " and choose another with python =.",
      kind = "backend"
    )
  }
  found_unaided <- envname == "r-artstat" && !nzchar(Sys.getenv("RETICULATE_PYTHON"))
  message(
    "Installed artstat for ", installed, ".",
    if (reticulate::py_available()) " Restart R to use it.",
    if (!found_unaided) paste(" In each R session, first run", line_choosing(installed))
  )
  invisible(installed)
}

install_requirement <- function(source, extras = NULL) {
  known <- c("files", "testing", "glmnet")
  if (length(extras) && !(is.character(extras) && all(extras %in% known))) {
    refuse("extras must be among ", shown(known), "; got ", shown(extras), ".")
  }
  location <- source_location(checked_path(source, "source"))
  wanted <- paste0("[", paste(extras, collapse = ","), "]")
  if (!length(extras)) {
    location
  } else if (file.exists(location)) {
    paste0(location, wanted)
  } else {
    paste0("artstat", wanted, " @ ", location)
  }
}

source_location <- function(source) {
  is_archive <- grepl("[.](whl|tar[.]gz)$", source)
  if (file.exists(file.path(source, "pyproject.toml")) || (is_archive && file.exists(source))) {
    normalizePath(source)
  } else if (grepl("^git\\+[a-z]+://", source)) {
    source
  } else if (grepl("^(https|ssh|file)://", source)) {
    paste0(if (!is_archive) "git+", source)
  } else if (grepl("^git@[^:/]+:", source)) {
    paste0("git+ssh://", sub(":", "/", source, fixed = TRUE))
  } else {
    refuse(
      "source must be a checkout (a folder with pyproject.toml), a wheel, an sdist or a git URL; got ",
      shown(source), ". A bare name is never installed: the name artstat on PyPI is not ours.",
      kind = "backend"
    )
  }
}

environment_folder <- function(envname) {
  path.expand(if (grepl("[/\\\\]", envname)) envname else file.path(reticulate::virtualenv_root(), envname))
}

environment_python <- function(folder) {
  file.path(folder, if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python")
}

base_python <- function(python) {
  too_new <- NULL
  candidates <- if (is.null(python)) pythons_on_path() else Sys.which(checked_path(python, "python"))
  for (candidate in candidates) {
    version <- if (nzchar(candidate)) python_version(candidate)
    if (is.null(version) || version < "3.11") next
    if (is.null(reticulate_upgrade(version))) {
      return(candidate)
    }
    too_new <- version
  }
  refuse_too_new(too_new, "Or install Python 3.11, and give its path as python =.")
  refuse("No Python 3.11 or later was found. Install one, and give its path as python =.", kind = "backend")
}

# Also those that an earlier folder hides.
pythons_on_path <- function() {
  names <- c("python3", "python", paste0("python3.", 15:11))
  folders <- strsplit(Sys.getenv("PATH"), .Platform$path.sep, fixed = TRUE)[[1]]
  programs <- paste0(names, if (.Platform$OS.type == "windows") ".exe")
  unique(Filter(file.exists, c(Sys.which(names), outer(folders, programs, file.path))))
}

refuse_too_new <- function(version, alternative) {
  upgrade <- reticulate_upgrade(version)
  if (!is.null(upgrade)) refuse(upgrade, " ", alternative, kind = "backend")
}

# This R may already run another Python, and can't start a second.
starts_in_new_r <- function(python) {
  script <- tempfile(fileext = ".R")
  on.exit(unlink(script))
  libraries <- c(dirname(find.package("artstat")), .libPaths())
  start <- "artstat::art_example('ecmo')"
  writeLines(c(sprintf(".libPaths(%s)", shown(libraries)), line_choosing(python), start), script)
  system2(file.path(R.home("bin"), "Rscript"), c("--vanilla", shQuote(script)), stdout = FALSE) == 0
}

make_environment <- function(python, folder) {
  if (run_python(python, c("-m", "venv", folder)) != 0) {
    unlink(folder, recursive = TRUE)
    refuse(
      python, " can't make a virtual environment in ", folder,
      ". Check that the folder is writable; on Debian and Ubuntu, install python3-venv.",
      kind = "backend"
    )
  }
}

pip_install <- function(python, arguments) {
  if (run_python(python, c("-m", "pip", "install", "--quiet", arguments)) != 0) {
    refuse("pip could not install ", utils::tail(arguments, 1), ". Its messages are above.", kind = "backend")
  }
}

run_python <- function(python, arguments, ...) {
  with_own_libraries(system2(python, shQuote(arguments), ...))
}

# R puts the system's library folders first. A Python from pyenv would then load the system's libpython in
# place of its own, and lose modules such as ssl. The loader still searches those folders, last.
with_own_libraries <- function(code) {
  folders <- function() strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  use <- function(folders) Sys.setenv(LD_LIBRARY_PATH = paste(folders, collapse = ":"))
  before <- folders()
  system <- grepl("^/usr(/local)?/lib(64)?(/[^/]+-linux-[^/]+)?/?$", before)
  if (any(system)) {
    use(before[!system])
    on.exit(use(union(setdiff(folders(), before), before)))
  }
  code
}
