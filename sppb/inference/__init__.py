"""From replicates to standard errors, intervals and cautions."""
