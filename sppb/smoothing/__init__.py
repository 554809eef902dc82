"""The curve fitted to a sample's quantiles, and the working scales that it defines."""
