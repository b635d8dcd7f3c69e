"""Samplers compiled with numba, for jobs that repay loading it."""
