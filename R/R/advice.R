# Python words its errors, warnings and notes for Python. Here their advice gets R's spelling.

# `formula` is the text of a formula that the message may quote, and that must stay as it is.
in_r_spelling <- function(text, formula = NULL) {
  found <- gregexpr(install_pattern, text, perl = TRUE)
  regmatches(text, found) <- lapply(regmatches(text, found), vapply, install_advice, "")
  rules <- c(phrase_rules, function_rules(), value_rules)
  # PCRE passes over what this matches: the user's own values, formula and lines of source.
  verbatim <- c(if (is_string(formula)) wrapped_pattern(formula), source_pattern, quoted_pattern)
  skipped <- paste0("(?:", paste(verbatim, collapse = "|"), ")(*SKIP)(*FAIL)|")
  for (pattern in names(rules)) text <- gsub(paste0(skipped, pattern), rules[[pattern]], text, perl = TRUE)
  text
}

with_r_advice <- function(value) {
  if (is.data.frame(value)) {
    if (is.character(attr(value, "notes"))) attr(value, "notes") <- in_r_spelling(attr(value, "notes"))
  } else if (is.list(value)) {
    for (part in c("summary", "notes", "overruled")) {
      if (is.character(value[[part]])) value[[part]] <- in_r_spelling(value[[part]], value[["formula"]])
    }
  }
  value
}

quoted_pattern <- r"{(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")(?!\w)}"
source_pattern <- r"{\n    .*\n +\^+}"

# Matches `text` wherever its lines were broken.
wrapped_pattern <- function(text) {
  paste0("\\Q", strsplit(text, " ", fixed = TRUE)[[1]], "\\E", collapse = "\\s+")
}

# Rules are replacements, named by their patterns, and apply in order. These are for what R does another way.
phrase_rules <- c(
  "artstat\\.Design, parse or load" = "art_design() or art_load()",
  "(?:one of )?\\bart(?:stat)?\\.responses\\b(?!\\.\\w)" = "an art_response_*() model",
  "an object from artstat\\.statistics, a scikit-learn estimator" = "art_lasso()",
  "\\beffects(?=\\s+with\\s+anytime)" = "art_effects()",
  "(?<=Store one with )plan\\b" = "art_plan()",
  "(?<=Take it with )look\\b" = "art_look()",
  "\\bartstat\\.math\\b" = "the design language",
  "rng \\(a seed, or a NumPy Generator\\)" = "seed",
  "(?<=\\(rows|\\(n), rng(?=\\))" = "",
  "\\brng(?==)" = "seed",
  "\\bsize=len\\(rows\\)" = "n = nrow(rows)",
  "\\brows\\[(\"\\w+\")\\]" = "rows[[\\1]]",
  "\\.attrs\\[(\"\\w+\")\\]" = "the attribute \\1",
  "(?<=\\))\\.design\\b" = "$design",
  "\\bpd\\.to_datetime(?=\\()" = "as.Date",
  "\\b(?:[Rr]un|[Ss]ee|[Uu]se)\\s+\\Kaudit\\b(?!\\()" = "art_audit()",
  # A design's formula takes no factor(levels = ).
  "\\bC\\(([^,()]+), levels=\\[\\.\\.\\.\\]\\)" = "I(\\1 == \"...\") for each level but one",
  "(?<![\\w.])C(?=\\()" = "factor",
  " \\*\\* (?=\\d)" = "^",
  "(?<=\\b[Aa] |\\bThis )dict\\b" = "named list"
)

# A function of Python's is known by its package's name, by its brackets, or by an underscore.
function_rules <- function() {
  exported <- grep("^art_", getNamespaceExports("artstat"), value = TRUE)
  python <- sub("^(response|limit)_", "(?:\\1s\\\\.)?", sub("^art_", "", exported))
  renamed <- c(
    art_test = "randomization_test", art_design = "Design", art_experiment = "Experiment",
    art_lasso = "(?:statistics\\.)?Lasso"
  )
  python[match(names(renamed), exported)] <- renamed
  package <- "(?<![\\w.])(?:art|artstat)\\."
  # sample_size is as likely to be a column.
  prefix <- ifelse(grepl("_", python) & python != "sample_size", "(?<![\\w.])", package)
  calls <- sprintf("(?:%s|(?<![\\w.]))%s(?=\\()", package, python)
  mentions <- sprintf("(?:%s|%s)%s\\b|`%3$s`", package, prefix, python)
  stats::setNames(c(exported, paste0(exported, "()")), c(calls, mentions))
}

value_rules <- local({
  items <- paste0("((?:", quoted_pattern, "|[^][(){}'\"\\n])*)")
  # Elsewhere, square brackets index something or hold a range.
  value <- "(?<=[=(]|= |got |such as |like )"
  rule <- function(..., to) stats::setNames(to, paste0(...))
  c(
    rule("(?<=\\w=)\\((\\w+, \\w+)\\)", to = "c(\\1)"),
    # A dict keeps its braces until its colons are done.
    rule(value, "(\\{", quoted_pattern, ": [^{}\\n]*\\})", to = "list(\\1)"),
    rule("(?<=['\"]): (?=[^{}\\n]*\\}\\))", to = " = "),
    rule("(?<=list\\()\\{([^{}\\n]*)\\}", to = "\\1"),
    rule(value, "\\[", items, "\\]", to = "c(\\1)"),
    rule("(?<= )\\[(?=['\"])", items, "\\]", to = "c(\\1)"),
    rule("\\b([a-z_]\\w*)=(?=[\\w'\"(-]|\\.\\.\\.)", to = "\\1 = "),
    rule(value, "True\\b", to = "TRUE"),
    rule(value, "False\\b", to = "FALSE"),
    rule(value, "None\\b", to = "NULL")
  )
})

install_pattern <- "`pip install [^`]+`(?:,\\s+or\\s+with\\s+`pip install \"\\.\\[\\w+\\]\"`[^.]*checkout)?"

# A bare `pip` is seldom that of the Python which R has started.
install_advice <- function(advice) {
  python <- reticulate::py_config()$python
  command <- sub("^`(pip [^`]+`)[\\s\\S]*", "\\1", advice, perl = TRUE)
  in_shell <- paste0("`", shQuote(python), " -m ", command, " in a shell")
  extra <- regmatches(advice, regexpr("(?<=\\.\\[)\\w+", advice, perl = TRUE))
  if (length(extra)) paste0(install_call(python, extra), ", or with ", in_shell) else in_shell
}

install_call <- function(python, extra) {
  folder <- dirname(dirname(python))
  elsewhere <- file.exists(file.path(folder, "pyvenv.cfg")) && !is_default_python(python)
  envname <- if (elsewhere) paste0("envname = ", shown(folder), ", ")
  paste0("art_install(\"path/to/the/artstat/checkout\", ", envname, "extras = ", shown(extra), ")")
}
