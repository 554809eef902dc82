"""Several files, joined by their keys."""
