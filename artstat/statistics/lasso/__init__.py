"""The cross-validated lasso statistic and its three back ends."""
