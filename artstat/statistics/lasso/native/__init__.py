"""The lasso in numba: the whole data and its folds are fitted side by side, in SIMD lanes.

Each file uses only those before it: `lanes` (the vector type), `model` (a copy's data and loss), `newton`
(one penalty), `path` (all penalties), `validation` (choosing one) and `backend` (memory and the entry point).
"""
