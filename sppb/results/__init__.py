"""The answer, as an object, a table and a picture."""
