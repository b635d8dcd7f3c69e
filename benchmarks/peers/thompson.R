# Rscript thompson.R DATA.csv COPIES: prints the seconds per copy of a plain replay of Thompson sampling.
arguments <- commandArgs(trailingOnly = TRUE)
y <- read.csv(arguments[1])$y
copies <- as.integer(arguments[2])

replayed_f <- function(arms = 6) {
  wins <- losses <- numeric(arms)
  for (outcome in y) {
    arm <- which.max(rbeta(arms, 1 + wins, 1 + losses))
    if (outcome == 1) wins[arm] <- wins[arm] + 1 else losses[arm] <- losses[arm] + 1
  }
  rows <- wins + losses
  between <- sum(wins^2 / pmax(rows, 1)) - sum(y)^2 / length(y)
  within <- sum((y - mean(y))^2) - between
  (between / (sum(rows > 0) - 1)) / (within / (length(y) - sum(rows > 0)))
}
invisible(replicate(3, replayed_f()))
cat(system.time(replicate(copies, replayed_f()))[["elapsed"]] / copies, "\n")
