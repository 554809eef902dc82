"""The default for a quantile: a steadied error of the distribution function, times the slope of a fitted curve."""
