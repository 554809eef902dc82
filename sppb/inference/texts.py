"""Columns of warnings. Each is some cautions, joined by semicolons."""

import numpy as np

from sppb.support.columns import Objects, for_distinct, text_where

ALL_EQUAL = "all values are equal, so the sample shows no variation to measure"
UNMOVED = "the standard error is 0 because no resample changed the estimate, as when many values are tied"


def _joined(caution: str | None, earlier: str | None) -> str | None:
    if not caution or caution in (earlier or ""):
        return earlier
    return f"{caution}; {earlier}" if earlier else caution


def joined(cautions: Objects | str | None, earlier: Objects) -> Objects:
    """Each row's warning, with a caution before it: its own, or one for all the rows."""
    if not isinstance(cautions, np.ndarray):
        return joined(text_where(np.ones(len(earlier), bool), cautions), earlier) if cautions else earlier
    return for_distinct(_joined, cautions, earlier) if np.count_nonzero(cautions) else earlier


def without(warnings: Objects, *cautions: str) -> Objects:
    """The warnings, less some of the cautions that were joined in them."""

    def rest(warning: str | None) -> str | None:
        return "; ".join(part for part in (warning or "").split("; ") if part not in cautions) or None

    return for_distinct(rest, warnings)


def method_of(*methods: str) -> str:
    """The method of a figure that is made of others."""
    return " and ".join(dict.fromkeys(name for one in methods if one for name in one.split(" and ")))


def methods_of(*methods: Objects) -> Objects:
    return for_distinct(method_of, *methods)
