"""Compiled pure functions: arrays in, arrays out, with no names and no input or output."""
