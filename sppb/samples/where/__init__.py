"""The conditions of `where=`."""
