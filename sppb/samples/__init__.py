"""The table, its design, weights and calibration, and the domains within it."""
