"""Quantile regression: formulas, the exact fit, its scores, and what can be asked of the result."""
