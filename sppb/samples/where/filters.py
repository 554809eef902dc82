"""The rows that `where=` keeps. A comparison with a missing value is undecided, and so is what hangs on it."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.table import Table, is_missing, label_text
from sppb.samples.where.conditions import (
    GRAMMAR,
    ORDERINGS,
    Comparison,
    Compound,
    Condition,
    Value,
    as_one_comparison,
    columns_needed,
    parse,
)
from sppb.samples.where.typed_values import Column, as_number
from sppb.support.arrays import Bools
from sppb.support.errors import InputError, listing, unknown_name

MISSING_WORDS = ("na", "nan", ".", "none", "null", "missing")


class Verdict(NamedTuple):
    """The rows for which a condition is known to hold, and those for which it is known not to."""

    true: Bools
    false: Bools


class Subset(NamedTuple):
    """The rows kept, those left out only because a value is missing, and what looks like a mistake."""

    kept: Bools
    undecided: Bools
    doubts: list[str]


class _Judge:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.doubts: list[str] = []

    def verdict(self, condition: Condition) -> Verdict:
        if isinstance(condition, Comparison):
            return self.comparison(condition)
        trues, falses = zip(*map(self.verdict, condition.parts), strict=True)
        if condition.connective == "not":
            return Verdict(falses[0], trues[0])
        if condition.connective == "and":
            return Verdict(np.all(trues, axis=0), np.any(falses, axis=0))
        return Verdict(np.any(trues, axis=0), np.all(falses, axis=0))

    def comparison(self, comparison: Comparison) -> Verdict:
        name, sign, values = comparison
        if sign == "true" and name not in self.table.names:
            raise InputError(f"In `where=`: {unknown_name('column', name, map(str, self.table.names))} {GRAMMAR}")
        column = Column(self.table, name)
        if sign == "missing":
            return Verdict(~column.known, column.known)
        if sign == "true":
            holds = column.is_true()
        elif sign in ORDERINGS:
            holds = column.compares(sign, values[0])
        else:
            holds = np.zeros(self.table.size, np.bool_)
            for value in values:
                holds |= self.equal(column, value)
            holds = ~holds if sign == "!=" else holds
        return Verdict(holds & column.known, ~holds & column.known)

    def equal(self, column: Column, value: Value) -> Bools:
        rows, text = column.equals(value), label_text(value.item)
        if rows.any() or column.could_hold(value):
            return rows
        if not value.quoted and text.lower() in MISSING_WORDS:
            raise InputError(f"In `where=`, nothing equals {text}. Write {column.name} is missing, or is not missing.")
        words = text.split()
        if not value.quoted and len(words) > 1 and (column.numeric or as_number(words[0]) is not None):
            raise InputError(f"In `where=`, {text!r} is not a value of {column.name!r}. {GRAMMAR}")
        labels = [label_text(level) for level in column.labels().levels]
        folded = {label.casefold(): label for label in labels[:1000]}
        nearest = [] if column.numeric else get_close_matches(text.casefold(), folded, n=1)
        suggestion = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
        self.doubts.append(
            f"In `where=`, {text!r} matches no label of {column.name!r}.{suggestion} Its labels are "
            f"{listing([repr(label) for label in labels], 20)}."
        )
        return rows


def _from_text(table: Table, text: str) -> Condition:
    """A column's name or a label may hold any character without quotes, where the text is that one comparison."""
    if text in table.names:
        return Comparison(text, "true")
    plain = as_one_comparison(text)
    if plain.column in table.names:
        if as_number(plain.values[0].item) is not None:
            return plain
        if plain.sign not in ORDERINGS and Column(table, plain.column).equals(plain.values[0]).any():
            return plain
    return parse(text)


def _from_labels(name: Any, wanted: Any) -> Condition:
    """One entry of a mapping. None among the labels stands for a missing value."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes) and getattr(wanted, "ndim", 1) > 0
    items = list(wanted.to_pylist() if hasattr(wanted, "to_pylist") else wanted) if several else [wanted]
    if any(isinstance(item, Iterable) and not isinstance(item, str | bytes) for item in items):
        raise InputError(f"In `where=`, {name!r} must map to one label or a list of labels.")
    values = {Value(item, quoted=isinstance(item, str)): None for item in items if not is_missing(item)}
    listed = Comparison(name, "==", tuple(values))
    return Compound("or", (listed, Comparison(name, "missing"))) if any(map(is_missing, items)) else listed


def _subset(table: Table, where: Any) -> Subset:
    conditions: list[Condition]
    if where is None:
        conditions = []
    elif isinstance(where, Mapping):
        conditions = [_from_labels(name, wanted) for name, wanted in where.items()]
    elif isinstance(where, str):
        conditions = [_from_text(table, where)]
    elif isinstance(where, list | tuple) and all(isinstance(item, str) for item in where):
        conditions = [_from_text(table, text) for text in where]
    else:
        if np.ndim(where) == 0:
            raise InputError(
                "`where=` takes a condition such as 'age >= 18', a mapping of columns to labels, or a flag for "
                "each row."
            )
        table, conditions = table.outside_column(where, "`where=`"), [Comparison("`where=`", "true")]
    if not conditions:
        return Subset(np.ones(table.size, np.bool_), np.zeros(table.size, np.bool_), [])
    judge = _Judge(table)
    true, false = judge.verdict(Compound("and", tuple(conditions)))
    return Subset(true, ~true & ~false, list(dict.fromkeys(judge.doubts)))


def columns_in(table: Table, where: Any) -> list[Any]:
    """The columns that some conditions read. An array of flags reads none."""
    if isinstance(where, Mapping):
        return list(where)
    texts = [text for text in (where if isinstance(where, list | tuple) else [where]) if isinstance(text, str)]
    return [name for text in texts for name in columns_needed(text, table.names.__contains__)]


def select_rows(table: Table, conditions: Any, option: str = "where") -> Subset:
    """The rows that meet every condition. Errors and doubts name the `option` that the conditions were given as."""

    def reworded(message: str) -> str:
        return message.replace("`where=`", f"`{option}=`")

    try:
        subset = _subset(table, conditions)
    except InputError as error:
        error.args = (reworded(str(error)),)
        raise
    return subset._replace(doubts=list(map(reworded, subset.doubts)))
