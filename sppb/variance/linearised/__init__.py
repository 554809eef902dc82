"""The errors of weighted totals, which are those of any figure to first order."""
