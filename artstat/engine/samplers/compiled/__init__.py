"""Samplers that run as machine code, for jobs that repay loading it."""
