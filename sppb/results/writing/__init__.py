"""Rows of figures as text, data frames and files."""
