"""Calibration of the weights to known totals and quantiles."""
