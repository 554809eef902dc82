"""The rows that `where=` keeps, and likewise those of a proportion, of a group, and of an imputation's flag."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.expressions.columns import Column
from sppb.samples.expressions.comparing import Matcher, Typed
from sppb.samples.expressions.evaluating import Evaluator
from sppb.samples.expressions.syntax import columns_needed
from sppb.samples.expressions.tokens import blaming
from sppb.samples.labels import is_missing
from sppb.samples.table import Table
from sppb.support.arrays import Bools
from sppb.support.errors import InputError


class Subset(NamedTuple):
    """The rows kept, those left out only because a value is missing, and what looks like a mistake."""

    kept: Bools
    undecided: Bools
    doubts: list[str]


def _of_labels(evaluator: Evaluator, name: Any, wanted: Any) -> Column:
    """One entry of a mapping. None among the labels stands for a missing value."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes) and getattr(wanted, "ndim", 1) > 0
    items = list(wanted.to_pylist() if hasattr(wanted, "to_pylist") else wanted) if several else [wanted]
    if any(isinstance(item, Iterable) and not isinstance(item, str | bytes) for item in items):
        raise InputError("it must map to one label or a list of labels.")
    column, typed = (
        evaluator.column(name),
        [Typed(item, isinstance(item, str)) for item in items if not is_missing(item)],
    )
    found = evaluator.equal_to_typed(column, Matcher(column), list(dict.fromkeys(typed)))
    return (
        found
        if len(typed) == len(items)
        else replace(found, cells=found.cells | ~found.known, known=found.known | True)
    )


def _texts(where: Any) -> list[str] | None:
    texts = where if isinstance(where, list | tuple) else [where]
    return list(texts) if all(isinstance(text, str) for text in texts) else None


def columns_in(table: Table, where: Any) -> list[Any]:
    """The columns that some conditions read. An array of flags reads none."""
    if isinstance(where, Mapping):
        return list(where)
    exists = set(table.names).__contains__
    return [name for text in _texts(where) or [] for name in filter(exists, columns_needed(text, exists))]


def select_rows(table: Table, where: Any, option: str = "where") -> Subset:
    """The rows that meet every condition. Errors and doubts name the `option` that the conditions were given as."""
    place, texts = f"In `{option}=`,", [] if where is None else _texts(where)
    if texts is None and not isinstance(where, Mapping):
        if np.ndim(where) == 0:
            raise InputError(
                f"`{option}=` takes a condition such as 'age >= 18', a mapping of columns to labels, or a flag for "
                "each row."
            )
        table, texts = table.outside_column(where, f"`{option}=`"), [f"`{option}=`"]
    evaluator, true, false = Evaluator.of(table), np.ones(table.size, np.bool_), np.zeros(table.size, np.bool_)
    for item in where if texts is None else texts:
        with blaming(place, item):
            table.fetch([item] if texts is None else columns_in(table, item))
            found = (
                _of_labels(evaluator, item, where[item]) if texts is None else evaluator.condition(evaluator.read(item))
            )
        true, false = true & found.cells & found.known, false | (~found.cells & found.known)
    return Subset(true, ~true & ~false, [f"{place} {remark}" for remark in evaluator.remarks(with_absent_numbers=True)])
