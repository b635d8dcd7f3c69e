"""Confidence sets, by inverting the test."""

from artstat.inference.intervals.constant_effect import Interval  # noqa: F401  (stored pickles look here)
