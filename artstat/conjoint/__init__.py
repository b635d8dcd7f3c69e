"""What only conjoint surveys need: reading them, their usual design, their checks and their figure."""
