"""The fitted slope of a sample's quantile function, and the working scale that it defines."""
