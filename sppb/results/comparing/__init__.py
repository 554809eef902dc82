"""Statements about several rows of a result: contrasts, simultaneous intervals and tests."""
