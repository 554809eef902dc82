"""A release: all the tables of a publication, from one file that describes them. docs/releases.md has its form."""
