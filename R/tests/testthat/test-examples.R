test_that("the ready-made designs are listed, and each name loads", {
  expect_true(all(c("bandit", "ecmo") %in% art_example()))
  expect_false("simulated_qualtrics" %in% art_example())
  expect_s3_class(art_example(art_example()[1]), "art_design")
  expect_error(art_example_data("bandt"), "bandit", class = "artstat_design_error")
})

test_that("an example's log says where it is from", {
  real <- art_example_data("ecmo")
  expect_equal(real[names(ecmo)], ecmo)
  expect_null(real$simulated)
  expect_match(attr(real, "notes"), "real study")

  log <- art_example_data("stratified_blocks")
  expect_true(all(log$simulated))
  expect_identical(attr(log, "notes"), in_python("art.example_data('stratified_blocks').attrs['notes'][0]"))
})

test_that("an example's log gives Python's p-value", {
  formulas <- c(biased_coin = "y ~ arm + site", two_stage = "y ~ arm", thompson = "y ~ arm")
  code <- "art.randomization_test('%1$s', art.example_data('%2$s'), art.example('%2$s'), %3$s).%4$s"
  for (name in names(formulas)) {
    log <- art_example_data(name)
    fit <- art_test(formulas[[name]], log, art_example(name), n_resamples = 99, seed = 3)
    python <- function(part) in_python(code, formulas[[name]], name, "n_resamples=99, rng=3", part)
    expect_identical(fit$p.value, python("pvalue"))
    expect_equal(fit$null_distribution, python("null_distribution.tolist()"))
    expect_match(fit$notes, "simulated", all = FALSE)
  }
})

test_that("the Qualtrics example reads as it does in Python", {
  tasks <- art_read_qualtrics(art_example_data("simulated_qualtrics"), choices = paste0("Q", 1:4))
  code <- "art.read_qualtrics(art.example_data('simulated_qualtrics'), choices=['Q1', 'Q2', 'Q3', 'Q4'])"
  expect_identical(as.list(tasks)[names(tasks)], in_python("%s.to_dict('list')", code))
})

test_that("every exported function is called by the examples of its help page, where they run", {
  folder <- find.package("artstat")
  is_source <- dir.exists(file.path(folder, "man"))
  called_on_own_page <- function(page) {
    script <- withr::local_tempfile(lines = "")
    tools::Rd2ex(page, script, commentDontrun = TRUE, commentDonttest = TRUE)
    tokens <- utils::getParseData(parse(script, keep.source = TRUE))
    aliases <- unlist(page[vapply(page, attr, "", "Rd_tag") == "\\alias"])
    intersect(aliases, tokens$text[tokens$token == "SYMBOL_FUNCTION_CALL"])
  }
  pages <- if (is_source) tools::Rd_db(dir = folder) else tools::Rd_db("artstat")
  exported <- parseNamespaceFile(basename(folder), dirname(folder))$exports
  expect_setequal(unlist(lapply(pages, called_on_own_page), use.names = FALSE), exported)
})
