"""The tallies of some scores, packed so that one pass over the rows serves them all."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain, zip_longest

import numpy as np

from sppb.engine.bundles import Margins
from sppb.estimands.scores import Scores, Tally
from sppb.support.arrays import Floats, Indices, Ints, ranges, read_only, run_sizes
from sppb.support.jit import compiled

LAYERS_TRIED = 2  # A tally looks for room in this many of the latest layers.
ROW_COST = 8  # A row of a tally costs about as much as this many covariances of bins.
LEAST_SAVING = 4  # A tally gives way only to this many times fewer bins.


def tallies_of(scores: Iterable[Scores]) -> list[Tally]:
    """The first of each, then the second of each, and so on. Domains' tallies of one kind can then share a layer."""
    return [tally for tally in dict.fromkeys(chain.from_iterable(zip_longest(*scores))) if tally is not None]


def count_bins(scores: Iterable[Scores]) -> int:
    return sum(tally.n_bins for tally in tallies_of(scores))


def width(scores: Scores) -> int:
    """How many figures they stand for. Those without a tally stand for one that never changes."""
    return next((table.shape[1] for table in scores.values()), 1)


def _coarsened(figures: Sequence[Scores]) -> list[Scores]:
    """The same scores, with neighbouring bins merged wherever no figure tells them apart."""
    differs = {tally: np.arange(tally.n_bins) == 0 for tally in tallies_of(figures)}
    for scores in figures:
        for tally, table in scores.items():
            differs[tally][1:] |= (table[1:] != table[:-1]).any(axis=1)
    merged = {
        tally: Tally(tally.rows, tally.start[np.append(new, True)], tally.values) for tally, new in differs.items()
    }
    return [{merged[tally]: table[differs[tally]] for tally, table in scores.items()} for scores in figures]


def _rows_in_use(tally: Tally, table: Floats) -> Ints:
    """How many rows each bin has, or 0 if no figure uses it."""
    return run_sizes(tally.start) * table.any(axis=1)


def _one_for_each_figure(tally: Tally, table: Floats) -> Scores:
    """The same scores in tallies of one bin, whose rows carry their coefficients."""
    places = ranges(tally.start[:-1], sizes := _rows_in_use(tally, table))
    rows, values = tally.rows[places], 1.0 if tally.values is None else tally.values[places]
    largest, whole = np.abs(table).max(axis=0), np.array([0, len(rows)])
    return {
        Tally(rows, whole, values * (column / (size or 1.0)).repeat(sizes)): of_figures[np.newaxis]
        for column, size, of_figures in zip(table.T, largest, np.diag(largest), strict=True)
    }


def in_fewer_bins(figures: Sequence[Scores]) -> list[Scores]:
    """The same scores. Bins are merged, and a tally that still has very many gives way to one for each figure."""
    figures, uses, rows = _coarsened(figures), Counter[Tally](), Counter[Tally]()
    for scores in figures:
        for tally, table in scores.items():
            uses[tally] += width(scores)
            rows[tally] += width(scores) * int(_rows_in_use(tally, table).sum())
    total = count_bins(figures)

    def narrowed(tally: Tally, table: Floats) -> Scores:
        pays = tally.n_bins > LEAST_SAVING * uses[tally] and tally.n_bins * total > ROW_COST * rows[tally]
        return _one_for_each_figure(tally, table) if pays else {tally: table}

    return [{new: own for pair in scores.items() for new, own in narrowed(*pair).items()} for scores in figures]


@compiled
def _placed(layer: Indices, rows: Ints, start: Ints, first: int) -> bool:
    """Number the bins of a tally's rows from `first` on, unless one of the rows is taken."""
    for row in rows:
        if layer[row]:
            return False
    for k in range(len(start) - 1):
        for i in range(start[k], start[k + 1]):
            layer[rows[i]] = first + k
    return True


class Bins:
    """The arrays of `engine.covariance`. Tallies whose rows do not overlap share a layer.

    The calibration variables come last, a layer for each. `place` puts the sample's rows in another order, and
    `multiples` says how many times each of them counts in a tally.

    Attributes:
        numbers: For each layer and row, its bin.
        values: What it adds there.
        first_margin: The bin of the first calibration total.
        size: The number of bins, with bin 0.
    """

    def __init__(
        self,
        scores: Iterable[Scores],
        n_rows: int,
        margins: Margins | None = None,
        place: Ints | None = None,
        multiples: Floats | None = None,
    ) -> None:
        self._spans: dict[Tally, slice] = {}
        layers: list[np.ndarray] = []
        valued: list[tuple[int, Ints | slice, Floats]] = []
        size = 1
        for tally in tallies_of(scores):
            rows = tally.rows if place is None else place[tally.rows]
            layer, rows, start = max(len(layers) - LAYERS_TRIED, 0), read_only(rows, np.int64), tally.start
            while layer == len(layers) or not _placed(layers[layer], rows, start, size):
                if layer == len(layers):
                    layers.append(np.zeros(n_rows, np.uint32))
                else:
                    layer += 1
            self._spans[tally], size = slice(size, size + tally.n_bins), size + tally.n_bins
            if multiples is not None:
                valued.append((layer, rows, multiples[tally.rows] * (1.0 if tally.values is None else tally.values)))
            elif tally.values is not None:
                valued.append((layer, rows, tally.values))
        self.first_margin = self.size = size
        if margins is not None:
            self.size += margins.size
            for column, value in zip(margins.column.T, margins.value.T, strict=True):
                layers.append((column + size).astype(np.uint32))
                if (value != 1).any():
                    valued.append((len(layers) - 1, slice(None), value))
        self.numbers = (
            layers[0][np.newaxis] if len(layers) == 1 else np.array(layers, np.uint32).reshape(len(layers), n_rows)
        )
        self.values = np.ones((len(layers), n_rows if valued else 0))
        for layer, where, values in valued:
            self.values[layer, where] = values

    def span(self, tally: Tally) -> slice:
        return self._spans[tally]

    def figures(self, scores: Scores, totals: Floats) -> Floats:
        """A row for each figure, from an array that has one for each bin."""
        found = np.zeros((width(scores), totals.shape[1]))
        for tally, table in scores.items():
            found += table.T @ totals[self._spans[tally]]
        return found
