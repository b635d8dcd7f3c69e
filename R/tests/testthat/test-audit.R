test_that("an audit passes the true design and fails another", {
  design <- art_example("thompson")
  log <- art_simulate(design, art_response_bernoulli(c(0.2, 0.2, 0.7)), 200, seed = 1)
  expect_true(art_audit(log, design, seed = 1)$ok)
  wrong <- art_audit(transform(log, p = 0.5), three_arms(), propensity = c(arm = "p"), seed = 1)
  expect_lte(wrong$p.value, 0.01)
  expect_identical(as.data.frame(wrong)$n_different_propensities, 200L)
  expect_output(print(wrong), "FAILED")
  first <- subset(wrong$shares, first_row == 1)
  expect_equal(first$observed, as.vector(proportions(table(log$arm[seq_len(first$last_row[1])]))))
  expect_identical(drawn(plot(wrong))$C_text[[2]], c("A", "B", "C"))
  expect_error(plot(wrong, variable = "dose"), "one of arm", class = "artstat_error")
})

test_that("an audit names impossible rows", {
  never_b <- art_design(arm ~ Categorical(c("A", "B"), c(1, 0)))
  expect_identical(art_audit(data.frame(arm = c("A", "A", "B")), never_b)$impossible$row, 3L)
})
