"""Reshaping a conjoint survey to one row per task."""
