"""Replicate weights that come with a file, and the surveys that are known to have them."""
