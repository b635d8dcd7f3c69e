"""Large-sample estimates and intervals for each level: its effect against another, and its mean."""
