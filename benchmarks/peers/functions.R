# Rscript functions.R DATA.csv VECTORIZED: prints the seconds for a difference of means as an R function.
# It needs the R package installed.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
library(artstat)

one <- function(data) mean(data$y[data$arm == "treated"]) - mean(data$y[data$arm != "treated"])
many <- function(data) {
  treated <- data$arm == "treated"
  count <- colSums(treated)
  total <- c(data$y %*% treated)
  total / count - (sum(data$y) - total) / (nrow(data) - count)
}
statistic <- if (arguments[2] == "1") art_function(many, vectorized = TRUE) else one
design <- art_design(arm ~ Categorical(c("treated", "control")))
test <- function(copies) art_test(y ~ arm, data, design, statistic = statistic, n_resamples = copies, seed = 1)
invisible(test(99))
cat(system.time(test(9999))[["elapsed"]], "\n")
