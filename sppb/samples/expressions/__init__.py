"""The one language of conditions, derived columns and formulas. docs/expressions.md describes it.

Text is parsed once, and only the tree is evaluated. No part of the text reaches another interpreter.
"""
