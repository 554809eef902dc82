"""Where the errors of estimates come from: the design, or replicate weights."""
