"""Strata, stages and inclusion probabilities."""
