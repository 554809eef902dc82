"""The design variables that a user names, read from the table and checked one at a time."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sppb.contracts import Design
from sppb.samples.labels import Labels, label_text
from sppb.samples.suspect_values import stand_ins_for_missing
from sppb.samples.table import Table, name_rows
from sppb.support import limits
from sppb.support.arrays import (
    Bools,
    Floats,
    Ints,
    count_in_runs,
    one_per_group,
    over_runs,
    run_index,
    run_sizes,
    run_starts,
)
from sppb.support.errors import InputError, listing
from sppb.support.sorting import combine, is_constant, sort_order

NEGATIVE_WEIGHTS = (
    "A quantile needs weights of 0 or more. If these come from linear calibration, give the weights from before it, "
    "with the totals in `calibrate_to=`: that keeps them positive. Or set the negative ones to 0, which leaves "
    "those rows out."
)


def as_list(value: Any) -> list[Any]:
    """One name or several, as a list. A pandas or Polars Series is one thing: a column of data."""
    if value is None:
        return []
    if isinstance(value, str):
        return [value]
    several = isinstance(value, Sequence | np.ndarray) or type(value).__name__ == "Index"
    return list(value) if several else [value]


@dataclass(frozen=True, eq=False)
class Variables:
    """The design variables of the rows that carry weight, sorted by all that the design says of them.

    Attributes:
        rows: Where those rows are in the table.
        starts: The rows at which the strata start, then the same for each stage of clusters that was named.
        periods: The rows at which stacked periods start. Each has strata of its own.
        alike: Whether the design cannot tell a row from the one before it.
        layers: The columns whose labels name the strata, for all rows of the table.
        pi, sizes: For each stage, and at least two, the inclusion probabilities and population sizes, where given.
        one_number: The first stage's population size is one finite number, and not a column.
        empty: For each of those stages, the sampled units in which no row carries weight. Each is given by a row that
            does, of the same stratum or, after the first stage, of the same unit of the stage before. They ascend.
        missing_weights: How many rows of the table have no weight.
        columns: The design's own columns, each under its name.
    """

    rows: Ints
    starts: list[Ints]
    periods: Ints
    alike: Bools
    layers: list[Labels]
    weights: Floats | None
    pi: list[Floats | None]
    sizes: list[Floats | None]
    one_number: bool
    empty: list[Ints]
    missing_weights: int
    columns: Mapping[Any, Floats] = field(default_factory=dict)

    @property
    def clustered(self) -> bool:
        return len(self.starts) > 1

    @property
    def one_total(self) -> bool:
        """Whether the population size is one number for several strata."""
        return self.one_number and len(self.starts[0]) > 2

    def described(self, stage: int) -> bool:
        """Whether the user said how the units of a stage were drawn."""
        return self.pi[stage] is not None or self.sizes[stage] is not None

    def per_unit(self, values: np.ndarray, stage: int = 0) -> np.ndarray:
        """The value in the first row of each of a stage's units. Where no units were named, they are the rows."""
        return values[self.starts[stage + 1][:-1]] if stage + 1 < len(self.starts) else values

    def unit_starts(self, stage: int = 0) -> Ints:
        """The units at which the strata start or, after the first stage, the units of the stage before."""
        start = self.starts[stage]
        return self.starts[stage + 1].searchsorted(start) if stage + 1 < len(self.starts) else start

    def _in_rows(self, chosen: Ints | slice, **changes: Any) -> "Variables":
        """The variables of some rows, with other `changes`."""
        return replace(
            self,
            rows=self.rows[chosen],
            alike=self.alike[chosen],
            weights=_take(self.weights, chosen),
            pi=[_take(pi, chosen) for pi in self.pi],
            sizes=[_take(size, chosen) for size in self.sizes],
            columns={name: column[chosen] for name, column in self.columns.items()},
            **changes,
        )

    def of_period(self, first: int, last: int) -> "Variables":
        """Those of the rows from `first` up to `last`, as a sample of their own."""
        starts = [start[(first <= start) & (start <= last)] - first for start in self.starts]
        empty = [rows[(first <= rows) & (rows < last)] - first for rows in self.empty]
        return self._in_rows(slice(first, last), starts=starts, periods=np.array([0, last - first]), empty=empty)

    def regrouped(self, order: Ints, stratum: Ints) -> "Variables":
        """The same variables in other strata, which have no names. `order` sorts the rows by those."""
        starts = [run_starts(group[order]) for group in (stratum, *map(run_index, self.starts[1:]))]
        return self._in_rows(order, starts=starts, layers=[], empty=[_moved(rows, order) for rows in self.empty])

    def name_strata(self, chosen: Bools) -> str:
        """Name the strata of some rows in a message."""
        if not self.layers:
            return "the sample"
        examples = self.rows[self.starts[0][np.unique(run_index(self.starts[0])[chosen])]]
        names = [repr("/".join(label_text(levels[codes[i]]) for codes, levels in self.layers)) for i in examples]
        return f"{'stratum' if len(names) == 1 else 'strata'} {listing(names)}"


def _take(values: Any, order: Ints | slice | None) -> Any:
    return values if values is None or order is None else values[order]


def _moved(positions: Ints, order: Ints | None) -> Ints:
    """Where some rows are once all are put in an order, ascending."""
    if order is None or not len(positions):
        return positions
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return np.sort(place[positions])


class _Reader:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.rows = np.arange(table.size)
        self.missing_weights = 0

    def carried(self, values: np.ndarray) -> np.ndarray:
        """The part of a column that is in the rows that carry weight."""
        return values if len(self.rows) == len(values) else values[self.rows]

    def refuse(self, bad: Bools, problem: str, remedy: str) -> None:
        if np.count_nonzero(bad):
            raise InputError(f"{problem} in {name_rows(self.rows[bad])}. {remedy}")

    def refuse_missing(self, missing: Bools, name: Any) -> None:
        self.refuse(missing, f"The design column {name!r} is missing", "Fill it in, or remove those rows.")

    def numbers(self, name: Any) -> Floats:
        values = self.carried(self.table.numbers(name))
        self.refuse_missing(np.isnan(values), name)
        return values

    def labels(self, name: Any) -> Labels:
        """The labels of all rows. Only those that carry weight must have one."""
        labels = self.table.labels(name, keep=True)
        self.refuse_missing(self.carried(labels.codes) < 0, name)
        for code in stand_ins_for_missing(labels.levels):
            problem = f"The design column {name!r} holds {labels.levels[code]!r}, which marks a missing value,"
            self.refuse(self.carried(labels.codes) == code, problem, "Fill it in, or remove those rows.")
        return labels

    def weights(self, name: Any) -> Floats:
        """Read the weights, and from then on leave out the rows whose weight is 0 or missing."""
        weights = self.table.numbers(name)
        if len(weights) and weights.min() > 0 and weights.max() < np.inf:
            return weights
        self.refuse(np.isinf(weights), f"The weight {name!r} is infinite", "Weights must be finite.")
        self.refuse(weights < 0, f"The weight {name!r} is negative", NEGATIVE_WEIGHTS)
        if not (weights > 0).any():
            raise InputError(
                f"Every weight in {name!r} is 0 or missing, so no row stands for anyone. Check `weights=`."
            )
        self.rows, self.missing_weights = np.flatnonzero(weights > 0), int(np.isnan(weights).sum())
        return weights[self.rows]

    def of_frame(self, name: Any, only_orders: bool) -> Floats:
        """One of the design's own columns. Labels will do where it only orders the units."""
        if only_orders and not self.table.holds_numbers(name):
            return self.carried(self.labels(name).codes).astype(np.float64)
        values = self.numbers(name)
        self.refuse(np.isinf(values), f"The design column {name!r} is infinite", "Correct those values.")
        return values

    def pi(self, name: Any, with_replacement: bool) -> Floats:
        pi = self.numbers(name)
        if with_replacement:
            self.refuse(~((pi > 0) & (pi < np.inf)), f"The expected count {name!r} is not positive", "Check `pi=`.")
            return pi
        problem = f"The inclusion probability {name!r} is outside (0, 1]"
        self.refuse((pi <= 0) | (pi > 1 + 1e-9), problem, "If the column holds weights, name it with `weights=`.")
        limits.check(1 / max(float(pi.min()), 1e-300), limits.WEIGHT, "as a weight (1/π)", "Check `pi=`.")
        return np.minimum(pi, 1.0)

    def size(self, size: Any) -> Floats:
        if not isinstance(size, numbers.Real):
            return self.numbers(size)
        if np.isnan(float(size)):
            raise InputError("A size is NaN. Give a number or a column to `population_size=` and `sample_size=`.")
        return np.full(len(self.rows), float(size))


def _empty_units(rows: Ints, size: int, groups: list[Ints], units: Ints) -> Ints:
    """For each unit with none of `rows` in it, the position among them of one in the same group.

    `groups` and `units` are the codes of all `size` rows. A row that lacks one of them belongs to no unit.
    """
    group, unit = combine(np.zeros(size, np.int64), *groups), combine(*groups, units)
    member = np.full(size, -1)
    member[group[rows]] = np.arange(len(rows))
    weightless = np.all([codes >= 0 for codes in (*groups, units)], axis=0) & ~np.isin(unit, unit[rows])
    _, first_of_unit = np.unique(unit[weightless], return_index=True)
    neighbours = member[group[weightless][first_of_unit]]
    return np.sort(neighbours[neighbours >= 0])


def _follows(values: Floats, group: Ints) -> bool:
    """Whether all the rows of a group have one value."""
    return np.array_equal(values, one_per_group(values, group)[group])


def _runs(groups: list[Ints], given: list[Floats], size: int) -> tuple[list[Ints], Bools]:
    """Where each of some nested groups of sorted rows starts, and which rows repeat the one before in everything."""
    alike, starts = np.ones(size + 1, np.bool_), []
    alike[0] = alike[-1] = False
    for group in groups:
        alike[1:-1] &= group[1:] == group[:-1]
        starts.append((~alike).nonzero()[0])
    for values in given:
        alike[1:-1] &= values[1:] == values[:-1]
    return starts, alike[:-1]


def read_weights(table: Table, name: Any) -> tuple[Ints, Floats, int]:
    """The rows that carry weight, their weights, and how many rows have none."""
    read = _Reader(table)
    weights = read.weights(name)
    return read.rows, weights, read.missing_weights


def _with_units_left_out(variables: Variables, stage: int, drawn: Floats) -> Variables:
    """The units of a stage that were `drawn` but are not in the table count as units without weight."""
    start, empty = variables.starts[stage], list(variables.empty)
    counts = drawn[start[:-1]]
    left_out = counts - run_sizes(variables.unit_starts(stage)) - count_in_runs(empty[stage], start)
    if (bad := (drawn != over_runs(counts, start)) | over_runs((left_out < 0) | (left_out % 1 != 0), start)).any():
        raise InputError(
            f"The sample size of stage {stage + 1} is wrong in {name_rows(variables.rows[bad])}. `sample_size=` is "
            f"one whole number for each {'cluster' if stage else 'stratum'}, and at least the units that the data "
            "have of it."
        )
    limits.check_rows(int(left_out.sum()))
    empty[stage] = np.sort(np.append(empty[stage], start[:-1].repeat(left_out.astype(np.int64))))
    return replace(variables, empty=empty)


def read_variables(
    table: Table,
    design: Design | None,
    weights: Any,
    pi: Any,
    population_size: Any,
    sample_size: Any,
    strata: Any,
    clusters: Any,
    design_columns: Any,
    period: Any,
) -> Variables:
    """Read and check what `Sample` was told."""
    if table.size == 0:
        raise InputError("The data have no rows. A standard error needs at least two.")
    pis, sizes, cluster_names = as_list(pi), as_list(population_size), as_list(clusters)
    if weights is None and all(item is None for item in pis[:1] + sizes[:1]):
        raise InputError(
            "Say how the sample was drawn with one of `weights=`, `pi=` and `population_size=`. For an unweighted "
            "sample of a very large population, set `population_size=` to inf."
        )
    has_only_weights = not pis and not sizes
    if has_only_weights and design is None:
        sizes = [math.inf]  # Weights may have any unit, so alone they give no finite population correction.
    if max(described := max(len(pis), len(sizes)), len(as_list(sample_size))) > max(len(cluster_names), 1):
        raise InputError(
            "`pi=`, `sample_size=` and `population_size=` take one entry for each stage in `clusters=`. Name the "
            "units of every stage there, those of the last one too."
        )
    # The weights may show one stage more than was described, but cannot be shared out among several.
    depth = max(min(described + 1, len(cluster_names)), 2)
    read = _Reader(table)
    final = None if weights is None else read.weights(weights)
    if len(read.rows) == 1:
        raise InputError("The sample has only one row that carries weight. A standard error needs at least two.")

    rows, layers = read.rows, [read.labels(name) for name in dict.fromkeys([*as_list(period), *as_list(strata)])]
    stages = [read.labels(name).codes for name in cluster_names[:depth]]
    replaced, only_orders = (
        bool(design and design.with_replacement),
        bool(design and design.neighbours == "ordered" and not design.balanced),
    )
    probabilities = [
        None if name is None else read.pi(name, replaced and not stage)
        for stage, name in enumerate(pis + [None] * (depth - len(pis)))
    ]
    columns = {name: read.of_frame(name, only_orders) for name in as_list(design_columns)}
    populations = [None if size is None else read.size(size) for size in sizes + [None] * (depth - len(sizes))]

    # Where weights are all that is known of the rows, one of weight 0 cannot have been drawn, and is no unit.
    outer, empty = [layer.codes for layer in layers], [np.empty(0, np.int64)] * depth
    if len(rows) < table.size and (stages or not has_only_weights):
        for stage, codes in enumerate(stages or [np.arange(table.size)]):
            empty[stage] = _empty_units(rows, table.size, outer + stages[:stage], codes)

    # Rows are put in an order of their own before anything is summed, so the file's order never changes a result.
    stratum = [combine(*map(read.carried, outer))] if len(outer) > 1 else list(map(read.carried, outer))
    groups = [*stratum, *map(read.carried, stages)]
    keys = [key for key in (final, *probabilities, *columns.values()) if key is not None and not is_constant(key)]
    keys = groups + [key for key in keys if not (groups and _follows(key, groups[-1]))]
    order = sort_order(*keys) if keys else None
    final, probabilities = _take(final, order), [_take(pi, order) for pi in probabilities]
    columns = {name: _take(column, order) for name, column in columns.items()}
    given = [values for values in (final, *probabilities, *columns.values()) if values is not None]
    starts, alike = _runs([_take(group, order) for group in groups], given if keys else [], len(rows))
    rows = order if order is not None and len(rows) == table.size else _take(rows, order)
    variables = Variables(
        rows=rows,
        starts=starts if layers else [np.array([0, len(rows)]), *starts],
        periods=np.array([0, len(rows)]) if period is None else run_starts(layers[0].codes[rows]),
        alike=alike,
        layers=layers,
        weights=final,
        pi=probabilities,
        sizes=[size if size is None or is_constant(size) else _take(size, order) for size in populations],
        one_number=bool(sizes) and isinstance(sizes[0], numbers.Real) and math.isfinite(sizes[0]),
        empty=[_moved(positions, order) for positions in empty],
        missing_weights=read.missing_weights,
        columns=columns,
    )
    for stage, drawn in enumerate(as_list(sample_size)[:depth]):
        if drawn is not None:
            variables = _with_units_left_out(variables, stage, _take(read.size(drawn), order))
    return variables
