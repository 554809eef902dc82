"""Quicker ways to the quantiles of Algorithm 1. docs/engine.md says what each assumes, and where it is used."""
