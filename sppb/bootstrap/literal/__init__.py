"""Steps 3, 4 and 6 of Algorithm 1 as they are printed: each copy gets its noise, and the figures are computed."""
