"""The scorecard that a report opens with: each level against the reference, on each outcome."""
