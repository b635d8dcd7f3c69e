# The lasso fits of a block of copies, from glmnet. This file's value is the function.
#
# Arguments are plain vectors, or lists of numbers:
#   patterns   a matrix with n_columns columns, row after row
#   index      rows of that matrix, from 1, copy after copy
#   y, folds   one value for each row of a copy; folds run from 1
#   penalty    "min", "1se" or a number
#   path_end   the penalty at which a cross-validated path ends, or 0 to let glmnet end it
# The result has n_columns coefficients and then a loss for each copy, copy after copy, and ends with
# the number of paths that ran out of iterations. A loss is half the mean deviance: of the rows held
# out, or with a fixed penalty, of the rows fitted.
#
# The folds are looped over here because cv.glmnet stops at one column, constant columns or a
# training set with fewer than two of a class. Wherever it runs, the two agree at one threshold.
function(patterns, n_columns, index, y, folds, family, penalty, path_end) {
  if (!requireNamespace("glmnet", quietly = TRUE)) return(numeric()) # the caller says how to get it
  n_columns <- as.integer(n_columns)
  patterns <- matrix(as.numeric(unlist(patterns)), ncol = n_columns, byrow = TRUE)
  y <- as.numeric(unlist(y))
  folds <- as.integer(unlist(folds))
  index <- matrix(as.integer(unlist(index)), nrow = length(y))
  binomial <- family == "binomial"
  unfinished <- 0

  # rules.py gives the reasons for these.
  path_length <- 100
  path_ratio <- 1e-4
  wide_path_ratio <- 1e-2
  no_signal <- 1e-10
  least_share <- 1e-15
  least_probability <- 1e-5
  least_rows_per_fold <- 3
  tied_loss <- 1e-12
  fixed_path_length <- 20
  # Two columns are the same if their correlation is within rounding of 1 or -1.
  same_column <- 1 - 1e-13

  # Zero the columns that are constant or repeat an earlier one, and find where the path starts.
  screen <- function(x, y) {
    varies <- colSums(x != rep(x[1, ], each = nrow(x))) > 0
    centred <- x - rep(colMeans(x), each = nrow(x))
    standard <- centred / rep(sqrt(colMeans(centred^2)), each = nrow(x))
    standard[, !varies] <- 0
    alike <- abs(crossprod(standard)) / nrow(x) > same_column
    x[, colSums(alike & upper.tri(alike)) > 0] <- 0
    list(x = x, first_penalty = max(abs(crossprod(standard, y - mean(y)))) / nrow(x))
  }

  # glmnet's default threshold stops well short of the optimum when outcomes are rare or separated.
  # From version 5 it wants these in `control`, which earlier versions would ignore without a word.
  accuracy <- list(thresh = 1e-13, maxit = 1e6)
  if ("control" %in% names(formals(glmnet::glmnet))) accuracy <- list(control = accuracy)
  accurate_glmnet <- function(...) do.call(glmnet::glmnet, c(list(...), accuracy))

  # The penalties to give to glmnet, or NULL for its own.
  own_penalties <- function(first, n_rows) {
    if (is.numeric(penalty)) {
      return(exp(seq(log(first), log(penalty), length.out = fixed_path_length)))
    }
    if (path_end == 0) {
      return(NULL)
    }
    ratio <- if (n_rows < n_columns) wide_path_ratio else path_ratio
    penalties <- first * ratio^seq(0, 1, length.out = path_length)
    utils::head(penalties, sum(penalties > path_end) + 1)
  }

  # Falling penalties, and a column of coefficients for each, intercept first.
  fit_path <- function(x, y) {
    screened <- screen(x, y)
    first <- screened$first_penalty
    last <- if (is.numeric(penalty)) penalty else path_end
    if (first <= max(no_signal, last)) {
      intercept <- mean(y)
      if (binomial) intercept <- stats::qlogis(min(max(intercept, least_share), 1 - least_share))
      return(list(penalties = first, coefficients = matrix(c(intercept, numeric(n_columns)))))
    }
    # glmnet wants two columns, and accepts a class of one only when y is given as counts.
    fit <- suppressWarnings(accurate_glmnet(
      if (n_columns == 1) cbind(screened$x, 0) else screened$x,
      if (binomial) cbind(1 - y, y) else y,
      family = family,
      lambda = own_penalties(first, nrow(x))
    ))
    # glmnet's error code is minus the step at which it ran out of iterations. Other faults go below -10000.
    if (fit$jerr < 0 && fit$jerr > -10000) unfinished <<- unfinished + 1
    slopes <- as.matrix(fit$beta)[seq_len(n_columns), , drop = FALSE]
    list(penalties = c(first, fit$lambda[-1]), coefficients = rbind(fit$a0, slopes))
  }

  # Linear between the path's own penalties, and level beyond them.
  coefficients_at <- function(path, penalties) {
    steps <- seq_along(path$penalties)
    place <- rep(1, length(penalties))
    if (length(steps) > 1) place <- stats::approx(path$penalties, steps, penalties, rule = 2)$y
    above <- path$coefficients[, floor(place), drop = FALSE]
    below <- path$coefficients[, ceiling(place), drop = FALSE]
    above + (below - above) * rep(place - floor(place), each = nrow(above))
  }

  half_deviance <- function(link, y) {
    if (!binomial) {
      return((y - link)^2 / 2)
    }
    pmax(link, 0) + log1p(exp(-abs(link))) - y * link
  }

  clipped <- function(link) {
    largest <- if (binomial) stats::qlogis(1 - least_probability) else Inf
    pmin(pmax(link, -largest), largest)
  }

  # The first step, and so the largest penalty, whose held-out loss is close enough to the least.
  choose_step <- function(x, penalties) {
    losses <- matrix(0, length(y), length(penalties))
    for (fold in unique(folds)) {
      held <- folds == fold
      path <- fit_path(x[!held, , drop = FALSE], y[!held])
      link <- cbind(1, x[held, , drop = FALSE]) %*% coefficients_at(path, penalties)
      losses[held, ] <- half_deviance(clipped(link), y[held])
    }
    means <- colMeans(losses)
    best <- which.min(means)
    units <- if (length(y) < least_rows_per_fold * max(folds)) seq_along(y) else folds
    squares <- (stats::ave(losses[, best], units) - means[best])^2
    allowance <- if (penalty == "1se") sqrt(mean(squares) / (max(units) - 1)) else 0
    step <- which(means <= means[best] * (1 + tied_loss) + allowance)[1]
    list(step = step, loss = means[step])
  }

  last_step <- function(x, path) {
    step <- length(path$penalties)
    link <- cbind(1, x) %*% path$coefficients[, step]
    list(step = step, loss = mean(half_deviance(link, y)))
  }

  fit_copy <- function(copy) {
    x <- patterns[index[, copy], , drop = FALSE]
    path <- fit_path(x, y)
    chosen <- if (is.numeric(penalty)) last_step(x, path) else choose_step(x, path$penalties)
    slopes <- if (chosen$step == 1) numeric(n_columns) else path$coefficients[-1, chosen$step]
    as.numeric(c(slopes, chosen$loss))
  }

  fits <- vapply(seq_len(ncol(index)), fit_copy, numeric(n_columns + 1))
  c(fits, unfinished)
}
