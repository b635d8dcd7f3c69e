"""Running a plan: simulating, replaying, densities and enumeration."""
