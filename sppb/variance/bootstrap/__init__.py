"""The paper's algorithms: resamples of smoothed pseudo-populations."""
