"""What a fitted model keeps of its data, so that it can treat new rows as it did its own."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sppb.regression.groups import Groups
from sppb.samples.expressions.columns import Column
from sppb.samples.expressions.comparing import Matcher, Typed
from sppb.samples.labels import label_text
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, unknown_name


class Predictor(NamedTuple):
    """One column of the formula: its median or commonest value, its range, and the column itself without its rows."""

    typical: Any
    low: float
    high: float
    kind: Column

    @staticmethod
    def of(column: Column, rows: Ints) -> "Predictor":
        kind, cells = replace(column.take(rows[:0]), stored=None), column.cells[rows[column.known[rows]]]
        if column.levels is not None:
            return Predictor(column.levels[np.bincount(cells, minlength=1).argmax()], math.nan, math.nan, kind)
        low, middle, high = np.sort(cells)[[0, (len(cells) - 1) // 2, -1]].tolist() if len(cells) else [0.0] * 3
        return Predictor(middle, low, high, kind)

    def in_new_rows(self, table: Table) -> Column:
        """The column of some new rows, with the labels, the codes and the order that it had in the sample."""
        name, levels = self.kind.name, self.kind.levels
        new = Column.of(table, name)
        if not new.known.all():
            raise InputError(f"The column {name!r} is missing in some of the new rows. Fill it in.")
        if levels is None:
            cells = replace(new, codebook=self.kind.codebook).numbers()
            cells = cells.astype(np.float32) if self.kind.cells.dtype == np.float32 else cells
            return replace(self.kind, cells=cells, known=new.known, undefined=new.undefined)
        every, new = (
            replace(self.kind, cells=np.arange(len(levels)), known=np.ones(len(levels), np.bool_)),
            new.as_labels(),
        )
        matcher, places = Matcher(every), []
        for label in new.levels or []:
            if not len(found := np.flatnonzero(matcher.equals([Typed(label, isinstance(label, str))])[0])):
                raise InputError(unknown_name(f"category of {name}", label_text(label), map(label_text, levels)))
            places.append(found[0])
        return replace(self.kind, cells=new.spread(places), known=new.known, undefined=new.undefined)


class OfDomain(NamedTuple):
    """What the fit of one domain adds to its coefficients.

    Attributes:
        learned: Its knots and centres.
        aliases: For each column that has no coefficient, a sum of columns that is 0 in all its rows.
        groups: The sizes of the groups that its terms tell apart.
        steps: For each level, the step to which the outcome is rounded.
    """

    learned: dict[Any, Any]
    aliases: dict[int, Floats]
    groups: list[Groups]
    steps: Floats

    def estimable(self, matrix: Floats) -> Floats:
        """New rows, with 0 in each column without a coefficient wherever the other columns stand for it."""
        found = matrix.copy()
        for column, alias in self.aliases.items():
            found[np.abs(matrix @ alias) <= 1e-7 * (np.abs(matrix) @ np.abs(alias)), column] = 0.0
        return found
