"""Checking a log against its design: quickly in every test, or closely when asked."""
