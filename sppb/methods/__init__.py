"""The methods, each of which finds the figures of some distributions: by linearising them, or by resampling."""
