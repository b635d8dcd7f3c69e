#' Limiting power in the normal-means model
#'
#' The power of `"max_mean"` as the rows and the copies grow without end, when the first arm's mean is
#' `h0 / sqrt(n)`, the others' are 0, and the noise has sd 1. `art_limit_iid()` is Ham and Qiu's Theorem 3.1,
#' and `art_limit_two_stage()` their Theorem 3.2. `art_limit_oracle()` finds the best iid shares for one who
#' knows which arm has the signal.
#'
#' @inheritParams art_power
#' @param h0 The size of the signal.
#' @param q The number of equal arms, or a weight for each. With two stages, it applies to the first.
#' @param arms The number of arms.
#' @param epsilon The share of the rows in the first stage; by default 0.5.
#' @param t,f The second stage's weights are `f(t * sqrt(n) * means)`. By default `t` is `log(2) / h0` and `f`
#'   is `exp`. Another `f` must be vectorised.
#' @param draws The number of Monte Carlo draws; by default 200,000.
#' @return An `art_limit`: a list with the `power`, its `se`, the shares `q` and the `seed`.
#' @examples
#' art_limit_iid(h0 = 10, q = 15, draws = 10000, seed = 1)
#' art_limit_two_stage(h0 = 10, q = 15, draws = 10000, seed = 1)
#' art_limit_oracle(h0 = 10, arms = 15, draws = 10000, seed = 1)$q[1]
#' @name art_limits
NULL

#' @rdname art_limits
#' @export
art_limit_iid <- function(h0, q, alpha = NULL, draws = NULL, seed = NULL) {
  new_result(call_seeded("limits.iid", list(h0 = h0, q = q, alpha = alpha, draws = draws), seed), "art_limit")
}

#' @rdname art_limits
#' @export
art_limit_two_stage <- function(h0, q, epsilon = NULL, t = NULL, f = NULL, alpha = NULL, draws = NULL,
                                seed = NULL) {
  if (!is.null(f)) f <- callback(match.fun(f), "f", column_wire)
  options <- list(h0 = h0, q = q, epsilon = epsilon, t = t, f = f, alpha = alpha, draws = draws)
  new_result(call_seeded("limits.two_stage", options, seed), "art_limit")
}

#' @rdname art_limits
#' @export
art_limit_oracle <- function(h0, arms, alpha = NULL, draws = NULL, seed = NULL) {
  options <- list(h0 = h0, arms = arms, alpha = alpha, draws = draws)
  new_result(call_seeded("limits.oracle", options, seed), "art_limit")
}
