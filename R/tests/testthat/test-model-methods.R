log <- shop_log()
design <- three_arms()

estimate <- function(...) {
  art_effects(
    cbind(y, seconds) ~ arm, log, design,
    by = "site", scale = c(y = "ratio"), better = c(seconds = "lower"), margin = c(seconds = 0.15), ...
  )
}

found <- estimate()

ends_of <- function(table) unname(as.matrix(table[c("conf.low", "conf.high")]))

test_that("coef, vcov, confint and tidy give an estimate one name", {
  terms <- names(coef(found))
  expect_identical(terms[c(1, 8)], c("y, north, B", "seconds, south, C"))
  expect_identical(unname(coef(found)), found$tidy$estimate)
  expect_identical(dimnames(vcov(found)), list(terms, terms))
  expect_equal(unname(sqrt(diag(vcov(found)))), found$tidy$std.error)
  expect_identical(dimnames(confint(found)), list(terms, c("2.5 %", "97.5 %")))
  expect_identical(unname(confint(found)), ends_of(found$tidy))
  expect_identical(unname(confint(found, adjusted = TRUE)[, 1]), found$tidy$adj.conf.low)
  for (parm in list(8:7, terms[8:7])) expect_identical(confint(found, parm), confint(found)[8:7, ])
  expect_identical(rownames(confint(found, -1)), terms[-1])
  for (parm in list("B", 9, 1.5)) expect_error(confint(found, parm), "parm must have names among")
  expect_error(confint(found, level = 90), "between 0 and 1")

  skip_if_not_installed("generics")
  expect_identical(as.data.frame(generics::tidy(found)), data.frame(term = terms, found$tidy))
  expect_false(any(grepl("conf", names(generics::tidy(found, conf.int = FALSE)))))
  # As modelsummary calls it.
  usual <- generics::tidy(found, conf.int = TRUE, conf.level = 0.95, vcov = NULL, coef_rename = FALSE)
  expect_identical(usual, generics::tidy(found))
  expect_error(generics::tidy(found, exponentiate = TRUE), "doesn't take exponentiate")
  expect_false("interval_record" %in% names(generics::glance(found)))
  by_term <- art_means(y ~ arm, transform(log, term = site), design, by = "term")
  expect_identical(names(generics::tidy(by_term))[1:3], c("term", "outcome", "term.1"))
})

test_that("another level gives what a new call would, also in a new session", {
  fresh <- estimate(confidence = 0.5)
  expect_identical(confint(found, level = 0.5), confint(fresh))
  expect_identical(colnames(confint(fresh)), c("25 %", "75 %"))
  expect_identical(confint(fresh, level = 0.95), confint(found))
  path <- withr::local_tempfile(fileext = ".rds")
  saveRDS(found, path)
  in_new_r(sprintf("saveRDS(confint(readRDS(%1$s), level = 0.5), %1$s)", deparse(path)))
  expect_identical(readRDS(path), confint(fresh))
  skip_if_not_installed("generics")
  expect_identical(generics::tidy(found, conf.level = 0.5), generics::tidy(fresh))
  expect_false(identical(found$tidy$non_inferior, fresh$tidy$non_inferior))
})

test_that("nobs counts the rows that were used", {
  log$seconds[1:10] <- NA
  count <- function(formula, ...) nobs(suppressWarnings(art_means(formula, log, design, ...)))
  expect_identical(count(y ~ arm, subset = age > 40), sum(log$age > 40))
  expect_identical(count(cbind(y, clicks) ~ arm), 600L)
  expect_identical(count(cbind(y, seconds) ~ arm), c(y = 600L, seconds = 590L))
})

test_that("a result of release 0.2.0 gives what it has, and says how to get the rest", {
  old <- art_effects(y ~ arm, log, design)
  ends <- confint(old)
  old[c("interval_record", "outcomes", "covariance", "compared_means")] <- NULL
  old$tidy <- old$tidy[c("target", "level", "reference", "estimate", "conf.low", "conf.high", "p.value")]
  expect_identical(confint(old), ends)
  expect_named(coef(old), c("B", "C"))
  expect_identical(drawn(plot(old))$C_segments[[1]], old$tidy$conf.low)
  expect_error(confint(old, level = 0.9), "Run art_effects() again with confidence = 0.9", fixed = TRUE)
  expect_error(vcov(old), "Run art_effects() again", fixed = TRUE)
  skip_if_not_installed("generics")
  expect_identical(generics::glance(old)$n_rows, 600L)
})
