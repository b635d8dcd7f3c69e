"""`effects` and `means`: weighted means of doubly robust scores. docs/method/estimates.md has the method.

In the order in which they run:

    estimating, options, procedure     the two functions, and their steps
    arguments, metrics, policy_rules   what is asked
    subgroups, pending, sample         of which rows
    restricted_means                   for rmst(), each row's pseudo-value
    target, allocation, balancing      the periods, and each row's probabilities; profiles, for a conjoint
    pooling                            rows that are alike, summed into lines
    layout, regression, fitted         the predictions m, and with dispersion, a model of the variance
    chances, open_lines, positivity    each line's inverse probability, and whether it counts
    weights                            each period's weight
    scores, pieces, weighted_means     the weighted means of the scores
    terms, shortfall                   the terms of their errors
    estimate, anytime                  the variance under each candidate value, and so intervals and p-values
    scales, on_scale                   ratios of those means
    cox, hazards                       for Surv(), hazard ratios in place of the means
    findings, joint, record, tables    the whole table
    wording, result, figure            what the user gets
"""
