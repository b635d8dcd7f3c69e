"""Tests, families of tests, intervals and audits, with their results."""
