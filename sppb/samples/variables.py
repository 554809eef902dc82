"""The design variables that a user names, read from the table and checked one at a time."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sppb.samples.table import Labels, Table, label_text, name_rows
from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, combine, one_per_group
from sppb.support.errors import InputError, listing

NEGATIVE_WEIGHTS = (
    "A quantile needs weights of 0 or more. If these come from linear calibration, give the weights from before it, "
    "with the totals in `calibrate_to=`: that keeps them positive. Or set the negative ones to 0, which leaves "
    "those rows out."
)


def as_list(value: Any) -> list[Any]:
    """One name or several, as a list. A pandas or Polars Series is one thing: a column of data."""
    if value is None:
        return []
    several = isinstance(value, Sequence | np.ndarray) or type(value).__name__ == "Index"
    return list(value) if several and not isinstance(value, str) else [value]


@dataclass(frozen=True, eq=False)
class Variables:
    """The design variables of the rows that carry weight.

    Attributes:
        rows: Where those rows are in the table.
        units: For each stage, each row's sampling unit, numbered through all strata. Without clusters, the row.
        pi, sizes: For each of two stages, the inclusion probabilities and population sizes, where given.
        one_number: The first stage's population size is one finite number, and not a column.
        empty: For each of two stages, the sampled units in which no row carries weight. Each is given by a row that
            does, of the same stratum or, at the second stage, of the same cluster.
        missing_weights: How many rows of the table have no weight.
    """

    rows: Ints
    stratum: Ints
    stratum_names: list[str]
    clustered: bool
    units: list[Ints]
    weights: Floats | None
    pi: list[Floats | None]
    sizes: list[Floats | None]
    one_number: bool
    empty: list[Ints]
    missing_weights: int

    @property
    def one_total(self) -> bool:
        """Whether the population size is one number for several strata."""
        return self.one_number and len(self.stratum_names) > 1

    def taken(self, order: Ints) -> "Variables":
        """The same variables, with the rows in another order."""

        def take(values: Floats | None) -> Floats | None:
            return None if values is None else values[order]

        return replace(
            self,
            rows=self.rows[order],
            stratum=self.stratum[order],
            units=[units[order] for units in self.units] if self.clustered else self.units,
            weights=take(self.weights),
            pi=list(map(take, self.pi)),
            sizes=list(map(take, self.sizes)),
            empty=[np.argsort(order)[rows] if len(rows) else rows for rows in self.empty],
        )

    def keys(self) -> list[np.ndarray]:
        """All that the design says of a row, from the coarsest to the finest."""
        given = [values for values in (self.weights, *self.pi) if values is not None]
        return [self.stratum, *(self.units if self.clustered else []), *given]

    def name_strata(self, strata: Ints) -> str:
        """Name strata in a message."""
        if not self.stratum_names:
            return "the sample"
        names = [self.stratum_names[s] for s in np.unique(strata)]
        return f"{'stratum' if len(names) == 1 else 'strata'} {listing(names)}"


class _Reader:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.rows = np.arange(table.size)
        self.missing_weights = 0

    def refuse(self, bad: Bools, problem: str, remedy: str) -> None:
        if bad.any():
            raise InputError(f"{problem} in {name_rows(self.rows[bad])}. {remedy}")

    def refuse_missing(self, missing: Bools, name: Any) -> None:
        self.refuse(missing, f"The design column {name!r} is missing", "Fill it in, or remove those rows.")

    def numbers(self, name: Any) -> Floats:
        values = self.table.numbers(name)[self.rows]
        self.refuse_missing(np.isnan(values), name)
        return values

    def labels(self, name: Any) -> Labels:
        """The labels of all rows. Only those that carry weight must have one."""
        labels = self.table.labels(name)
        self.refuse_missing(labels.codes[self.rows] < 0, name)
        return labels

    def weights(self, name: Any) -> Floats:
        """Read the weights, and from then on leave out the rows whose weight is 0 or missing."""
        weights = self.table.numbers(name)
        self.refuse(np.isinf(weights), f"The weight {name!r} is infinite", "Weights must be finite.")
        self.refuse(weights < 0, f"The weight {name!r} is negative", NEGATIVE_WEIGHTS)
        if not (weights > 0).any():
            raise InputError(
                f"Every weight in {name!r} is 0 or missing, so no row stands for anyone. Check `weights=`."
            )
        self.rows, self.missing_weights = np.flatnonzero(weights > 0), int(np.isnan(weights).sum())
        return weights[self.rows]

    def pi(self, name: Any) -> Floats:
        pi = self.numbers(name)
        problem = f"The inclusion probability {name!r} is outside (0, 1]"
        self.refuse((pi <= 0) | (pi > 1 + 1e-9), problem, "If the column holds weights, name it with `weights=`.")
        limits.check(1 / max(float(pi.min()), 1e-300), limits.WEIGHT, "as a weight (1/π)", "Check `pi=`.")
        return np.minimum(pi, 1.0)

    def size(self, size: Any) -> Floats:
        if not isinstance(size, numbers.Real):
            return self.numbers(size)
        if np.isnan(float(size)):
            raise InputError("The population size is NaN. Give a number or a column to `population_size=`.")
        return np.full(len(self.rows), float(size))


def _empty_units(rows: Ints, size: int, groups: list[Ints], units: Ints) -> Ints:
    """For each unit with none of `rows` in it, the position among them of one in the same group.

    `groups` and `units` are the codes of all `size` rows. A row that lacks one of them belongs to no unit.
    """
    if len(rows) == size:
        return np.empty(0, np.int64)
    group, unit = combine(np.zeros(size, np.int64), *groups), combine(*groups, units)
    member = np.full(size, -1)
    member[group[rows]] = np.arange(len(rows))
    weightless = np.all([codes >= 0 for codes in (*groups, units)], axis=0) & ~np.isin(unit, unit[rows])
    _, first_of_unit = np.unique(unit[weightless], return_index=True)
    neighbours = member[group[weightless][first_of_unit]]
    return neighbours[neighbours >= 0]


def read_weights(table: Table, name: Any) -> tuple[Ints, Floats, int]:
    """The rows that carry weight, their weights, and how many rows have none."""
    read = _Reader(table)
    weights = read.weights(name)
    return read.rows, weights, read.missing_weights


def read_variables(table: Table, weights: Any, pi: Any, population_size: Any, strata: Any, clusters: Any) -> Variables:
    """Read and check what `Sample` was told."""
    if table.size == 0:
        raise InputError("The data have no rows. A standard error needs at least two.")
    pis, sizes, cluster_names = as_list(pi), as_list(population_size), as_list(clusters)
    if weights is None and all(item is None for item in pis[:1] + sizes[:1]):
        raise InputError(
            "Say how the sample was drawn with one of `weights=`, `pi=` and `population_size=`. For an unweighted "
            "sample of a very large population, set `population_size=` to inf."
        )
    if max(len(pis), len(sizes)) > min(max(len(cluster_names), 1), 2):
        raise InputError(
            "`pi=` and `population_size=` take one entry for each stage in `clusters=`, and at most two. With more "
            "stages, give the first two and the final `weights=`."
        )
    read = _Reader(table)
    final = None if weights is None else read.weights(weights)
    if len(read.rows) == 1:
        raise InputError("The sample has only one row that carries weight. A standard error needs at least two.")

    rows, layers = read.rows, [read.labels(name) for name in as_list(strata)]
    stratum, names = np.zeros(len(rows), np.int64), []
    if layers:
        stratum = combine(*(layer.codes[rows] for layer in layers))
        examples = one_per_group(rows, stratum)
        names = [repr("/".join(label_text(levels[codes[i]]) for codes, levels in layers)) for i in examples]
    stages, units = [read.labels(name).codes for name in cluster_names[:2]], [stratum]
    for codes in stages:
        units.append(combine(units[-1], codes[rows]))

    # Where weights alone give the rows' probabilities, a row of weight 0 has none, and so is no unit of the design.
    described = bool(stages or pis or sizes)
    outer, empty = [layer.codes for layer in layers], [np.empty(0, np.int64)] * 2
    for stage, codes in enumerate(stages or [np.arange(table.size)] * described):
        empty[stage] = _empty_units(rows, table.size, outer + stages[:stage], codes)
    return Variables(
        rows=rows,
        stratum=stratum,
        stratum_names=names,
        clustered=bool(cluster_names),
        units=units[1:] or [np.arange(len(stratum))],
        weights=final,
        pi=[None if name is None else read.pi(name) for name in [*pis, None, None][:2]],
        sizes=[None if size is None else read.size(size) for size in [*sizes, None, None][:2]],
        one_number=bool(sizes) and isinstance(sizes[0], numbers.Real) and math.isfinite(sizes[0]),
        empty=empty,
        missing_weights=read.missing_weights,
    )
