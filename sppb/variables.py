"""The design variables that a user names, read from the table and checked one at a time."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sppb import limits
from sppb.arrays import Bools, Floats, Ints, combine
from sppb.errors import InputError, listing
from sppb.table import Labels, Table, label_text, name_rows


def as_list(value: Any) -> list[Any]:
    """One name or several, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Sequence | np.ndarray) and not isinstance(value, str) else [value]


@dataclass(frozen=True, eq=False)
class Variables:
    """The design variables of the rows that carry weight.

    Attributes:
        rows: Where those rows are in the table.
        units: For each stage, each row's sampling unit, numbered through all strata. Without clusters, the row.
        pi, sizes: For each of two stages, the inclusion probabilities and population sizes, where given.
        one_total: The population size is one number for several strata.
    """

    rows: Ints
    stratum: Ints
    stratum_names: list[str]
    clustered: bool
    units: list[Ints]
    weights: Floats | None
    pi: list[Floats | None]
    sizes: list[Floats | None]
    one_total: bool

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
        codes, levels = self.table.labels(name)
        self.refuse_missing(codes[self.rows] < 0, name)
        return Labels(codes[self.rows], levels)

    def weights(self, name: Any) -> Floats:
        """Read the weights, and from then on leave out the rows whose weight is 0."""
        weights = self.numbers(name)
        self.refuse(np.isinf(weights), f"The weight {name!r} is infinite", "Weights must be finite.")
        self.refuse(weights < 0, f"The weight {name!r} is negative", "Weights must be 0 or more.")
        if not weights.any():
            raise InputError(f"Every weight in {name!r} is 0, so no row stands for anyone. Check `weights=`.")
        self.rows = self.rows[weights > 0]
        return weights[weights > 0]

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

    stratum, names = np.zeros(len(read.rows), np.int64), []
    if columns := [read.labels(name) for name in as_list(strata)]:
        stratum = combine(*(column.codes for column in columns))
        example = np.empty(stratum.max() + 1, np.int64)
        example[stratum] = np.arange(len(stratum))
        names = [repr("/".join(label_text(levels[codes[i]]) for codes, levels in columns)) for i in example]
    units = [stratum]
    for name in cluster_names[:2]:
        units.append(combine(units[-1], read.labels(name).codes))
    return Variables(
        rows=read.rows,
        stratum=stratum,
        stratum_names=names,
        clustered=bool(cluster_names),
        units=units[1:] or [np.arange(len(stratum))],
        weights=final,
        pi=[None if name is None else read.pi(name) for name in [*pis, None, None][:2]],
        sizes=[None if size is None else read.size(size) for size in [*sizes, None, None][:2]],
        one_total=len(names) > 1
        and bool(sizes)
        and isinstance(sizes[0], numbers.Real)
        and np.isfinite(float(sizes[0])),
    )
