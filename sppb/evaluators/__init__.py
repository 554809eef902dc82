"""What is computed on each resample and each pseudo-population: quantiles, or any other statistic."""
