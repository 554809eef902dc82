"""Simulation studies: how well each method estimates the error of a quantile, over repeated samples."""
