"""From a path to a plain file of a known format."""
