# The lasso statistic for each copy of X, as a plain loop over cv.glmnet. Prints seconds per fit.
#
#   Rscript cv_glmnet.R DATA.csv COPIES.csv [STATISTICS.csv]
#
# DATA.csv has the columns y (0 or 1), z and fold. COPIES.csv has one column for each copy of x.
# Both have a header. The statistics are written to STATISTICS.csv, if it is named.

suppressPackageStartupMessages(library(glmnet))

files <- commandArgs(trailingOnly = TRUE)
if (length(files) < 2) stop("usage: Rscript cv_glmnet.R DATA.csv COPIES.csv [STATISTICS.csv]")
data <- read.csv(files[1])
copies <- read.csv(files[2])
z <- factor(data$z)
fold <- as.integer(factor(data$fold))
x_levels <- sort(unique(unlist(copies)))

statistic <- function(copy) {
  columns <- model.matrix(~ x * z, data.frame(x = factor(copy, x_levels), z = z))[, -1]
  fit <- cv.glmnet(columns, data$y, family = "binomial", foldid = fold)
  beta <- coef(fit, s = "lambda.min")[-1, 1]
  sum(abs(beta[startsWith(names(beta), "x")]))
}

invisible(statistic(copies[[1]])) # Warm up.
time <- system.time(statistics <- vapply(copies, statistic, numeric(1)))
if (length(files) > 2) write.csv(data.frame(statistic = statistics), files[3], row.names = FALSE)
cat((time[["user.self"]] + time[["sys.self"]]) / ncol(copies), "\n", sep = "")
