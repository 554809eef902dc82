"""The smoothed pseudo-population bootstrap. Start with `algorithms.py`."""
