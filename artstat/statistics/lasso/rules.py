"""The numbers that define the fit on every back end. glmnet.R repeats those that glmnet lacks."""

# glmnet's path is geometric, and starts from the least penalty that zeroes every coefficient.
PATH_LENGTH = 100
PATH_RATIO = 1e-4
WIDE_PATH_RATIO = 1e-2  # With fewer rows than columns.

# glmnet ends a path when the share of deviance explained stalls or is nearly complete.
SHORTEST_PATH = 5
LEAST_GAIN = 1e-5  # Absolute for the logistic model, relative for the Gaussian.
MOST_EXPLAINED = 0.999

# cv.glmnet clips held-out probabilities, and takes its standard error over rows when folds are tiny.
LEAST_PROBABILITY = 1e-5
LEAST_ROWS_PER_FOLD = 3

# The rest are artstat's own, for cases in which glmnet gives no answer, or a poor one.

# A path that would start below this share of y's deviation is rounding error, and the fit is the intercept
# alone.
NO_SIGNAL = 1e-10

# A share of successes is kept this far from 0 and 1, so that a sample of one class has a finite intercept.
LEAST_SHARE = 1e-15

# Held-out losses within this share of each other tie, and the larger penalty wins.
TIED_LOSS = 1e-12

# A fixed penalty is reached along a short path, as a cold start can fail under separation.
FIXED_PATH_LENGTH = 20

# Beside a strong covariate, glmnet's path stalls before a clearly significant column has entered. A long path
# doesn't end for that, but at this many standard errors of y's mean. A column enters at about its z times the
# noise's share of y's deviation. So one with z = 0.3 still enters when covariates explain 99.9% of a Gaussian
# outcome's variance, or 90% of a binary one's. They seldom explain more, and logistic steps are slow.
LONG_PATH_END = {"gaussian": 0.01, "binomial": 0.1}
