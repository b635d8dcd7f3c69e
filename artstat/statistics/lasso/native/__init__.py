"""The lasso in numba: the whole data and its folds are fitted side by side, in SIMD lanes."""
