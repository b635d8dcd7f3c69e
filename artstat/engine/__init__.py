"""Running a plan against a log: drawing and listing its copies, their densities, and simulations."""
