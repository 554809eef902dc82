"""Steps 1, 2 and 5 of Algorithm 1: pseudo-populations, and the resamples that a design draws from them."""
