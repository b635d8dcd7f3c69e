"""Ways to draw a plan's copies."""
