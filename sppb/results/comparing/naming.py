"""Which rows of a result the user names: by a level, a label, an indicator or a column, or by a mapping of those."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.samples.labels import label_text
from sppb.support.arrays import Ints
from sppb.support.columns import Objects, for_distinct, keys_of
from sppb.support.errors import InputError

Names = dict[str, Objects]


def _names(headings: Headings) -> Names:
    """The columns of text that set the rows apart."""
    own = {"variable": headings.variable, "p": np.char.mod("%.12g", headings.p).astype(object)}
    own |= {"statistic": headings.statistic} if len(set(headings.statistic)) > 1 else {}
    own |= {"category": for_distinct(label_text, headings.category)} if headings.has_categories else {}
    labels = headings.labels.items()
    return own | {f"by_{key}" if key in own else key: for_distinct(label_text, column) for key, column in labels}


def _text(key: str, value: Any) -> str:
    if key == "p" and isinstance(value, str):  # As on the command line.
        with suppress(ValueError):
            value = float(value)
    return f"{value:.12g}" if key == "p" and isinstance(value, float) else label_text(value)


def _matching(names: Names, wanted: dict[str, str]) -> dict[tuple[str, ...], int]:
    """The rows that have the wanted names, each under its other names."""
    if not wanted or not wanted.keys() <= names.keys():
        return {}
    rows = np.all([names[key] == text for key, text in wanted.items()], axis=0).nonzero()[0]
    others = [column[rows] for key, column in names.items() if key not in wanted]
    return dict(zip(keys_of(*others) if others else [()] * len(rows), rows.tolist(), strict=True))


def _wanted(names: Names, name: Any) -> dict[str, str]:
    if isinstance(name, Mapping):
        wanted = {
            "category" if key in ("term", "median_share") and key not in names else key: _text(key, value)
            for key, value in name.items()
        }
    else:
        wanted = {key: _text(key, name) for key, column in names.items() if _text(key, name) in column}
        if len(wanted) > 1:
            raise InputError(
                f"{name!r} could be a value of {sorted(wanted)}. Say which, as in {{{min(wanted)!r}: {name!r}}}."
            )
    if not _matching(names, wanted):
        raise InputError(
            f"No row of the result matches {name!r}. Name a level p, a domain's label, an indicator or a study column."
        )
    return wanted


def rows_named(headings: Headings, name: Any) -> Ints:
    names = _names(headings)
    return np.array(list(_matching(names, _wanted(names, name)).values()))


def pair_rows(headings: Headings, first: Any, second: Any) -> Ints:
    """The rows that `first` names, and below them their counterparts that `second` names."""
    names = _names(headings)
    left, right = _wanted(names, first), _wanted(names, second)
    if left.keys() != right.keys() or left == right:
        raise InputError(f"{first!r} and {second!r} must be different values of the same thing, such as two levels.")
    counterparts = _matching(names, right)
    pairs = [(k, counterparts[rest]) for rest, k in _matching(names, left).items() if rest in counterparts]
    if not pairs:
        raise InputError(f"{first!r} and {second!r} have no domain in common. Name both rows in full.")
    return np.array(pairs).T
