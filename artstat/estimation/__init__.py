"""`effects` and `means`: weighted means of doubly robust scores. docs/method/estimates.md has the method.

In the order in which they run:

    arguments, subgroups, pending  what is asked, and of which rows
    target, allocation, order      the periods, and each row's probabilities
    pooling                        rows that are alike, summed into lines
    layout, regression             the predictions m
    chances, positivity, weights   each line's inverse probability, and its weight
    scores, terms                  the weighted means, with the terms of their errors
    dispersion, estimate, anytime  the variance under each candidate value, and so intervals and p-values
    findings, joint, tables        the whole table
    wording, result, estimating    what the user gets
"""
