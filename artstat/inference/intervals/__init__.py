"""Confidence sets, by inverting the test."""
