"""Work that starts from a file: reading only what it needs, and whole releases."""
