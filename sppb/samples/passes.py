"""All that one pass over the replicate weights collects: totals in bins, a few rows, and which rows lack weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sppb.engine.supplied import AT_ONCE, add_to_bins, is_blank
from sppb.support.arrays import R_MISSING, Floats, Indices, Ints, read_only

KINDS = (np.float32, np.int64)  # Weights of these types are summed as they stand, and any others as float64.


def without_blanks(weights: np.ndarray) -> np.ndarray:
    """With NaN for R's missing integer."""
    return np.where(is_missing, np.nan, weights) if (is_missing := weights == R_MISSING).any() else weights


class Wanted(NamedTuple):
    """What a pass should collect from the rows of a table.

    Attributes:
        bins, values: Each row's bin in each layer, and what its weight is multiplied by there, unless all are 1.
        n_bins: The number of bins.
        rows: The rows whose weights are kept, in ascending order.
    """

    bins: Indices
    values: Floats
    n_bins: int
    rows: Ints

    @staticmethod
    def only(rows: Ints, size: int) -> "Wanted":
        return Wanted(np.empty((0, size), np.uint32), np.empty((0, 0)), 1, rows)


class Sums:
    """The state of a pass over `count` replicates. With the `main` weights, the columns multiply those.

    Attributes:
        totals: For each group of replicates and each bin, the bin's total under each replicate of the group.
        kept: The whole weights of the wanted rows, with a row for each replicate. Single precision tells their rank.
        blank: For each row, whether any of its replicate weights is missing.
        nonzero: For each row, whether any of them is not 0.
    """

    def __init__(self, wanted: Wanted, count: int, main: Floats | None = None) -> None:
        self.wanted, self.count, self._main = wanted, count, main
        self._values = wanted.values
        if main is not None:
            self._values = wanted.values * main if wanted.values.size else np.tile(main, (len(wanted.bins), 1))
        self.totals = np.zeros((-(-count // AT_ONCE), wanted.n_bins, AT_ONCE))
        self.kept = np.empty((count, len(wanted.rows)), np.float32, order="F")  # A row's weights are read together.
        self.blank, self.nonzero = np.zeros((2, wanted.bins.shape[1]), np.bool_)

    @property
    def groups(self) -> list[range]:
        """The replicates that are added together. Threads may add different groups at once."""
        return [range(first, min(first + AT_ONCE, self.count)) for first in range(0, self.count, AT_ONCE)]

    def _kept_in(self, span: slice) -> slice:
        return slice(*self.wanted.rows.searchsorted([span.start, span.stop]))

    @np.errstate(invalid="ignore")
    def add(self, start: int, group: range, columns: Sequence[np.ndarray]) -> None:
        """Add the columns of one group, in the rows from `start` on."""
        span, totals = slice(start, start + len(columns[0])), self.totals[group.start // AT_ONCE]
        kind = next((kind for kind in KINDS if all(column.dtype == kind for column in columns)), np.float64)
        four = tuple(read_only(column, kind) for column in [*columns, *[columns[0]] * (AT_ONCE - len(columns))])
        places = self._kept_in(span)
        rows, kept = self.wanted.rows[places] - start, np.empty((AT_ONCE, places.stop - places.start), np.float32)
        layers = list(zip(self.wanted.bins, self._values, strict=True)) or [(np.empty(0, np.uint32), np.empty(0))]
        for k, (layer, values) in enumerate(layers):
            has_blanks = add_to_bins(layer[span], values[span], four, totals, rows[: 0 if k else None], kept)
        for k, column in enumerate(columns if has_blanks else ()):
            self.blank[span][blank := is_blank(column)] = True
            totals[self.wanted.bins[:, span][:, blank], k] = kept[k, blank[rows]] = np.nan
        kept = kept[: len(group)]
        self.kept[group.start : group.stop, places] = kept if self._main is None else kept * self._main[span][rows]

        unseen = np.empty(0, np.int64) if self.nonzero[span].all() else (~self.nonzero[span]).nonzero()[0]
        for column in columns:
            is_zero = column == 0 if len(unseen) == len(column) else column[unseen] == 0
            self.nonzero[span][unseen[~is_zero]] = True
            unseen = unseen[is_zero]

    def part(self, span: slice) -> "tuple[Wanted, int, Floats | None]":
        """The arguments of a pass over some of the rows, which another machine can make."""
        bins, values, n_bins, rows = self.wanted
        own = Wanted(bins[:, span].copy(), values[:, span].copy(), n_bins, rows[self._kept_in(span)] - span.start)
        return own, self.count, None if self._main is None else self._main[span]

    def without_bins(self) -> "Sums":
        """The finished pass, without what it need not send back."""
        self.wanted, self._main, self._values = Wanted.only(self.wanted.rows, 0), None, np.empty((0, 0))
        return self

    def merge(self, span: slice, part: "Sums") -> None:
        self.totals += part.totals
        self.kept[:, self._kept_in(span)], self.blank[span], self.nonzero[span] = part.kept, part.blank, part.nonzero
