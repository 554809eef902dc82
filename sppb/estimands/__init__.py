"""What is estimated: which distributions it reads, what it needs of them, and how it combines that."""
