"""Singly imputed columns: which values were imputed, from whom, and how."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sppb.samples.design.variables import as_list
from sppb.samples.expressions.conditions import select_rows
from sppb.samples.table import Table, name_rows
from sppb.support.arguments import checked
from sppb.support.arrays import Bools, Floats, Ints, between, marked
from sppb.support.errors import InputError, UnreliableWarning, unknown_name, warn
from sppb.support.sorting import combine, sort_order

HOT_DECK = "hot-deck"
METHODS = (HOT_DECK, "mean", "ratio", "regression")
BY_CHANCE = 8  # The range of n values leaves out about 2/n of the donors by chance, and seldom more than this over n.
MOST_BY_CHANCE = 0.2

Range = tuple[float, float]


@checked
@dataclass(frozen=True)
class Imputed:
    """A column in which some values were imputed once, for `Sample(imputed=)`.

        sppb.Imputed("income", flag="income_flag", method="hot-deck", classes="region")

    Args:
        column: The column, with the imputed values filled in.
        flag: A column that is true or 1 where the value was imputed, or a condition such as "source in (2, 3)".
        method: "hot-deck" draws a random respondent's value. "mean", "ratio" and "regression" fill in a prediction.
        classes: The columns whose labels form the imputation classes. Left out, there is one class.
        auxiliary: The column to which a ratio is taken, or those of a regression, which has an intercept.
    """

    column: str
    _: KW_ONLY
    flag: str
    method: str = HOT_DECK
    classes: str | Sequence[str] | None = None
    auxiliary: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(unknown_name("method of imputation", self.method, METHODS))
        if not isinstance(self.column, str | int) or not isinstance(self.flag, str):
            raise InputError("An imputed column and its `flag=` are each given by name. Describe one column at a time.")
        count = len(as_list(self.auxiliary))
        if self.method == "ratio" and count != 1:
            raise InputError("Ratio imputation needs exactly one column as `auxiliary=`.")
        if self.method == "regression" and not count:
            raise InputError("Regression imputation needs its columns as `auxiliary=`.")
        if self.method in (HOT_DECK, "mean") and count:
            raise InputError(f"The method {self.method!r} takes no `auxiliary=`. Choose ratio or regression.")


@dataclass(frozen=True, eq=False)
class Nonresponse:
    """An imputed column, row by row.

    Attributes:
        method: How it was imputed.
        values: Its values, or NaN.
        recipient: Whether each value was imputed.
        respondent: Whether it was observed, and has all that a donor needs.
        group: The imputation class, numbered from 0.
        predictors: A column for each coefficient of the prediction. The hot deck has none.
    """

    method: str
    values: Floats
    recipient: Bools
    respondent: Bools
    group: Ints
    predictors: Floats

    def of_rows(self, rows: Ints) -> "Nonresponse":
        parts = self.values, self.recipient, self.respondent, self.group, self.predictors
        return Nonresponse(self.method, *(part.take(rows, axis=0) for part in parts))

    @property
    def keys(self) -> list[np.ndarray]:
        """All that tells one row from another."""
        return [self.recipient, self.respondent, self.group, *self.predictors.T]

    @cached_property
    def n_classes(self) -> int:
        return int(self.group.max()) + 1

    @cached_property
    def class_sizes(self) -> Ints:
        """How many respondents each class has."""
        return np.bincount(self.group[self.respondent], minlength=self.n_classes)

    @cached_property
    def _ascending(self) -> tuple[Ints, Floats, Ints]:
        """The respondents in ascending order of value, with their values and classes."""
        rows = self.respondent.nonzero()[0]
        rows = rows[sort_order(self.values[rows])]
        return rows, self.values[rows], self.group[rows]

    def of_function(self, name: Any, values: Floats) -> "Nonresponse":
        """The imputation of a function of the column. A hot deck's donors give their values of that too."""
        if self.method != HOT_DECK:
            refuse_imputed([name])
        return replace(self, values=values, respondent=self.respondent & ~np.isnan(values))

    def recipients(self, rows: Ints) -> Ints:
        return rows.compress(self.recipient[rows])  # Far quicker than indexing, with a scattered mask.

    def classes_of(self, rows: Ints) -> Bools:
        """The classes in which some of the rows were imputed."""
        return marked(self.group[self.recipients(rows)], self.n_classes)

    def limits(self, ascending: Ints) -> Range | None:
        """The values that may be imputed to a domain's rows, which come in ascending order of value. None if any may.

        A hot deck's lie within the rows' range, since a domain may be defined by the value itself. That is not so if
        the range leaves out no more donors than chance would.
        """
        if self.method != HOT_DECK:
            return None
        own = float(self.values[ascending[0]]), float(self.values[ascending[-1]])
        (_, values, group), classes = self._ascending, self.classes_of(ascending)
        inside = between(values, own)
        left_out = classes[group[: inside.start]].sum() + classes[group[inside.stop :]].sum()
        by_chance = BY_CHANCE * self.class_sizes[classes].sum() / max(len(ascending), BY_CHANCE / MOST_BY_CHANCE)
        return None if left_out <= by_chance else own

    def donors(self, classes: Bools) -> Ints:
        """The respondents of some classes, in ascending order of value."""
        rows, _, group = self._ascending
        return rows.compress(classes[group])


def refuse_imputed(names: Sequence[Any]) -> None:
    """Refuse a figure that needs more of some imputed columns than their own distribution."""
    if names:
        raise InputError(
            f"The column {names[0]!r} was imputed once, and sppb can repeat that only for figures of the column alone, "
            "or of a function of it after a hot deck. This figure would need to know how its imputed values relate to "
            "the rest. To take them as observed, which understates the standard error, leave out `imputed=`."
        )


def imputation_of(imputed: Mapping[Any, Nonresponse], table: Table, name: Any) -> Nonresponse | None:
    """How a column was imputed, or the column from which it was derived."""
    if name in imputed or not (sources := sorted(table.sources(name) & imputed.keys())):
        return imputed.get(name)
    if len(table.sources(name)) > 1:
        refuse_imputed(sources)
    return imputed[sources[0]].of_function(sources[0], table.numbers(name))


def _flags(table: Table, flag: str) -> tuple[Bools, Bools]:
    """The rows that the flag marks, and those where it is missing."""
    flagged, undecided, doubts = select_rows(table, flag, "flag")
    for doubt in doubts:
        warn(doubt, UnreliableWarning)
    return flagged, undecided


def _predictors(table: Table, imputed: Imputed) -> Floats:
    columns = [table.numbers(name) for name in as_list(imputed.auxiliary)]
    if imputed.method == "ratio" and len(negative := np.flatnonzero(columns[0] < 0)):
        raise InputError(f"{imputed.auxiliary!r} is negative in {name_rows(negative)}. Choose the method regression.")
    intercept = [np.ones(table.size)] * (imputed.method in ("mean", "regression"))
    return np.array([*intercept, *columns]).reshape(-1, table.size).T


def _read(table: Table, imputed: Imputed, weighted: Bools, period: Any) -> tuple[Nonresponse, str]:
    """One column by the table's rows, and a note of what was found."""
    name, values = imputed.column, table.numbers(imputed.column)
    present, (flagged, unflagged) = np.isfinite(values) & weighted, _flags(table, imputed.flag)
    codes = [table.labels(column).codes for column in [*as_list(period), *as_list(imputed.classes)]]
    predictors = _predictors(table, imputed)
    described = np.all([*(code >= 0 for code in codes), np.isfinite(predictors).all(axis=1)], axis=0)
    group = combine(*(code + 1 for code in codes)) if codes else np.zeros(table.size, np.int64)
    recipient, respondent = flagged & present, ~flagged & present & described
    if len(rows := np.flatnonzero(recipient & ~described)):
        raise InputError(
            f"{name!r} was imputed in {name_rows(rows)}, where a class or an auxiliary value is missing. Fill in what "
            "the imputation used."
        )
    informative = respondent & (predictors[:, 0] > 0) if imputed.method == "ratio" else respondent
    if len(rows := np.flatnonzero(recipient & (np.bincount(group, informative) == 0)[group])):
        raise InputError(
            f"{name!r} was imputed in {name_rows(rows)}, whose class has no respondent to impute from. Merge the "
            "classes as the imputation did, and check that `flag=` marks the imputed values and not the observed ones."
        )
    count, classes = int(recipient.sum()), len(np.unique(group[recipient]))
    note = f"{count:,} of {int(present.sum()):,} values of {name} imputed by {imputed.method}"
    note += f" in {classes:,} classes" if classes > 1 else ""
    note += f", and {blank:,} without a flag taken as observed" if (blank := int((unflagged & present).sum())) else ""
    return Nonresponse(imputed.method, values, recipient, respondent, group, predictors), note


def read_imputed(
    table: Table, imputed: Any, table_rows: Ints, period: Any
) -> tuple[Mapping[Any, Nonresponse], list[str]]:
    """Each column that has imputed values among the rows with weight, and a note on each that was described.

    Each period is taken as imputed on its own.
    """
    items = list(imputed) if isinstance(imputed, list | tuple) else [imputed]
    if not all(isinstance(item, Imputed) for item in items):
        raise InputError(
            "`imputed=` takes an sppb.Imputed, or a list of them, such as sppb.Imputed('y', flag='y_flag')."
        )
    if len({item.column for item in items}) < len(items):
        raise InputError("`imputed=` describes a column twice. Give each once.")
    weighted = marked(table_rows, table.size)
    found = {item.column: _read(table, item, weighted, period) for item in items}
    return {name: one for name, (one, _) in found.items() if one.recipient.any()}, [note for _, note in found.values()]
