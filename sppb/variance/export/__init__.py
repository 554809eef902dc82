"""Replicate weights that stand for a design, to publish with a file."""
