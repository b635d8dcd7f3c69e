found <- art_effects(
  cbind(y, clicks, seconds) ~ arm, shop_log(), three_arms(),
  scale = c(y = "ratio", clicks = "lift"), per = c(clicks = sessions), better = c(seconds = "lower"),
  margin = c(seconds = 0.1)
)

# The argument at this place in each call of a graphics routine.
each_call <- function(calls, routine, place) {
  unname(lapply(calls[names(calls) == routine], `[[`, place))
}

test_that("each outcome has a panel on its own scale, with its line of no effect and its limit", {
  calls <- drawn(plot(found))
  expect_identical(each_call(calls, "C_plot_window", 3), list("x", "", ""))
  expect_identical(each_call(calls, "C_title", 1), list("y", "clicks", "seconds"))
  scales <- list("ratio (95%)", "lift per sessions (95%)", "difference (95%; thin: adjusted)")
  expect_identical(each_call(calls, "C_title", 3), scales)
  expect_equal(unlist(each_call(calls, "C_abline", 4)), c(1, 0, 0, 0.1))
  table <- found$tidy
  expected <- c(table$conf.low[1:4], table$adj.conf.low[5:6], table$conf.low[5:6])
  expect_identical(unlist(each_call(calls, "C_segments", 1)), expected)

  alone <- drawn(plot(found, outcome = "y", log = ""))
  expect_identical(alone$C_title[[3]], "ratio of y, with 95% intervals")
  expect_identical(each_call(alone, "C_plot_window", 3), list(""))
  expect_error(plot(found, outcome = "z"), "among y, clicks, seconds")
})

test_that("panels take titles and limits once or each, and marks by row", {
  limits <- list(c(0.5, 4), c(-1, 1), c(-2, 2))
  calls <- drawn({
    plot(found, main = "All", xlab = c("a", "b", "c"), xlim = limits, col = c("red", "blue"))
    expect_identical(graphics::par("mfrow", "oma", "cex"), list(mfrow = c(1L, 1L), oma = numeric(4), cex = 1))
  })
  expect_identical(each_call(calls, "C_plot_window", 1), limits)
  expect_identical(unlist(each_call(calls, "C_title", 1)), c("y", "clicks", "seconds", "All"))
  expect_identical(unlist(each_call(calls, "C_title", 3)), c("a", "b", "c"))
  expect_identical(unique(each_call(calls, "C_segments", "col")), list(c("red", "blue")))
  expect_error(drawn(plot(found, xlim = limits[1:2])), "each of the 3 panels")
})

test_that("an infinite end is an arrow, and an end of 0 leaves the axis linear", {
  log <- transform(shop_log(), y = y * (arm == "C"))
  unbounded <- suppressWarnings(art_effects(y ~ arm, log, three_arms(), scale = "ratio"))
  expect_identical(unbounded$tidy$conf.high, c(Inf, Inf))
  calls <- drawn(plot(unbounded))
  expect_identical(calls$C_plot_window[[3]], "")
  expect_equal(calls$C_arrows[[2]], 1:2)
  expect_gt(calls$C_arrows[[3]], calls$C_arrows[[1]])
})

test_that("every panel of a conjoint has the user's marks and limits", {
  export <- art_example_data("simulated_qualtrics")
  tasks <- art_read_qualtrics(export, choices = paste0("Q", 1:4), keep = "Region")
  effects <- art_effects(selected ~ Party + Sex, tasks, art_conjoint_design(tasks, "selected"), by = "Region")
  calls <- drawn(plot(effects, col = "red", lwd = 5, xlim = c(-1, 1), xlab = "AMCE", main = "Both"))
  expect_identical(each_call(calls, "C_plot_window", 1), rep(list(c(-1, 1)), 2))
  expect_identical(unlist(each_call(calls, "C_segments", "col")), rep("red", 6))
  expect_identical(unlist(each_call(calls, "C_segments", "lwd")), rep(5, 6))
  expect_identical(unlist(each_call(calls, "C_title", 1)), c("Region: North", "Region: South", "Both"))
  expect_identical(setdiff(unlist(each_call(calls, "C_title", 3)), ""), "AMCE")
  # Each estimate stands beside its own level's label.
  labels <- calls$C_mtext
  beside <- unname(labels[[1]][match(calls$C_segments[[2]], labels[[5]])])
  expect_identical(beside, effects$tidy$level[effects$tidy$Region == "North"])
})
