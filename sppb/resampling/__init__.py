"""The sources of replicates."""
