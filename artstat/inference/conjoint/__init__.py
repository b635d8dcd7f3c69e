"""What only conjoint studies need: their usual design, and checks of their assumptions."""
