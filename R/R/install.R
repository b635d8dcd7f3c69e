#' Install the Python package
#'
#' Makes a virtual environment, and installs the Python package artstat into it with pip. R finds the
#' environment `"r-artstat"` by itself. `RETICULATE_PYTHON` and [reticulate::use_python()] take precedence.
#'
#' The name `artstat` on PyPI is not ours, so a bare name is refused.
#'
#' @param source The folder of a checkout, a wheel, or a git URL such as `"git+https://host/artstat.git@tag"`.
#' @param envname The environment's name under [reticulate::virtualenv_root()], or its path.
#' @param python The Python, 3.11 or later, that makes the environment. By default, the first on the `PATH`.
#' @return The path of the environment's Python, invisibly.
#' @examples
#' try(art_install("artstat"))
#' \dontrun{
#' art_install("path/to/the/checkout")
#' }
#' @export
art_install <- function(source, envname = "r-artstat", python = NULL) {
  requirement <- install_requirement(source)
  folder <- environment_folder(checked_path(envname, "envname"))
  installed <- environment_python(folder)
  existed <- file.exists(installed)
  if (!existed) {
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
  found_unaided <- envname == "r-artstat" && !nzchar(Sys.getenv("RETICULATE_PYTHON"))
  message(
    "Installed artstat for ", installed, ".",
    if (!found_unaided) " Set RETICULATE_PYTHON to that path.",
    if (reticulate::py_available()) " Restart R to use it."
  )
  invisible(installed)
}

install_requirement <- function(source) {
  source <- checked_path(source, "source")
  if (file.exists(file.path(source, "pyproject.toml")) || (endsWith(source, ".whl") && file.exists(source))) {
    normalizePath(source)
  } else if (grepl("^git\\+[a-z]+://", source)) {
    source
  } else if (grepl("^(https|ssh|file)://", source)) {
    paste0(if (!endsWith(source, ".whl")) "git+", source)
  } else if (grepl("^git@[^:/]+:", source)) {
    paste0("git+ssh://", sub(":", "/", source, fixed = TRUE))
  } else {
    refuse(
      "source must be a checkout (a folder with pyproject.toml), a wheel or a git URL; got ", shown(source),
      ". A bare name is never installed: the name artstat on PyPI is not ours.",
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
  names <- c("python3", "python", paste0("python3.", 14:11))
  found <- Sys.which(if (is.null(python)) names else checked_path(python, "python"))
  for (candidate in found[nzchar(found)]) {
    if (run_python(candidate, c("-c", "import sys; sys.exit(sys.version_info < (3, 11))")) == 0) {
      return(candidate)
    }
  }
  refuse("No Python 3.11 or later was found. Install one, and give its path as python =.", kind = "backend")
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

run_python <- function(python, arguments) {
  with_own_libraries(system2(python, shQuote(arguments)))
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
