"""Finite populations to draw from: the paper's four, or the user's own."""

import hashlib
import numbers
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sppb.options import whole_number
from sppb.samples.calibration.already_met import margin_values
from sppb.samples.labels import Labels, label_text
from sppb.samples.table import Table, name_rows
from sppb.studies.clustering import simulated_clusters
from sppb.studies.models import MODELS, generate
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, one_per_group
from sppb.support.errors import InputError, listing, unknown_name
from sppb.support.sorting import combine

PAPER_SIZE = 7142
CLUSTER_SIZE = 20  # The mean size of a model's clusters, unless the population's size is given.
MODEL_COLUMN = "size"  # The one column of a model that a design can draw by.


def _digest(*arrays: np.ndarray | None) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays if array is not None)).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class Population:
    """The rows of a population. Its sampling units are its clusters, or else the rows.

    Attributes:
        name: What the table of results calls it.
        values: The study column.
        size: The measure that unequal designs follow.
        stratum: Each row's stratum, numbered from 0.
        stratum_names: Their labels.
        cluster: Each row's cluster, numbered from 0 through all strata.
        weights: How many people each row stands for, where the population is itself a survey.
        minus: A second study column, whose figure is subtracted from that of the first.
        by: The columns that form domains.
        margins: The columns that samples are calibrated on: codes of categories as integers, or else floats.
        frame: The columns that a design may draw by.
    """

    name: str
    values: Floats
    size: Floats | None
    stratum: Ints
    stratum_names: tuple[str, ...] = ("1",)
    cluster: Ints | None = None
    weights: Floats | None = None
    minus: Floats | None = None
    by: Mapping[str, Labels] = field(default_factory=dict)
    margins: Mapping[str, np.ndarray] = field(default_factory=dict)
    frame: Mapping[str, Floats] = field(default_factory=dict)

    @cached_property
    def frame_digest(self) -> str:
        """Identifies what decides the samples."""
        return _digest(self.values, self.stratum, self.size, self.cluster)

    @cached_property
    def digest(self) -> str:
        """Identifies the content, so that a saved study is never resumed on other data."""
        further = [self.weights, self.minus, *(labels.codes for labels in self.by.values()), *self.margins.values()]
        return _digest(self.values, self.stratum, self.size, self.cluster, *further, *self.frame.values())

    @cached_property
    def row_weights(self) -> Floats:
        return np.ones(len(self.values)) if self.weights is None else self.weights

    @cached_property
    def unit(self) -> Ints:
        """Each row's sampling unit."""
        return np.arange(len(self.values)) if self.cluster is None else self.cluster

    @cached_property
    def unit_size(self) -> Floats | None:
        """The size of each sampling unit. That of a cluster is its rows' total, unless they all repeat one number."""
        if self.cluster is None or self.size is None:
            return self.size
        repeated = one_per_group(self.size, self.cluster)
        return repeated if (repeated[self.cluster] == self.size).all() else np.bincount(self.cluster, self.size)

    @cached_property
    def unit_columns(self) -> Floats:
        """The design's columns for each sampling unit. A cluster has the mean of its rows, or their one value."""
        columns, counts = [], np.bincount(self.unit)
        for column in self.frame.values():
            repeated = one_per_group(column, self.unit)
            columns.append(
                repeated if (repeated[self.unit] == column).all() else np.bincount(self.unit, column) / counts
            )
        return np.array(columns).reshape(len(columns), len(counts)).T

    @cached_property
    def domain(self) -> Ints:
        """Each row's domain, numbered from 0. Rows without a label form the last."""
        codes = [labels.codes % (len(labels.levels) + 1) for labels in self.by.values()]
        return combine(*codes) if codes else np.zeros(len(self.values), np.int64)

    @cached_property
    def domain_labels(self) -> list[dict[str, Any]]:
        return [
            {name: None if codes[row] < 0 else levels[codes[row]] for name, (codes, levels) in self.by.items()}
            for row in one_per_group(np.arange(len(self.values)), self.domain)
        ]

    def taken(self, rows: Ints) -> "Population":
        """Some of the rows, with strata and clusters numbered anew."""

        def take(column: Any) -> Any:
            return None if column is None else column[rows]

        present, stratum = np.unique(self.stratum[rows], return_inverse=True)
        return Population(
            self.name,
            self.values[rows],
            take(self.size),
            stratum,
            tuple(self.stratum_names[s] for s in present),
            None if self.cluster is None else combine(stratum, self.cluster[rows]),
            take(self.weights),
            take(self.minus),
            {name: Labels(codes[rows], levels) for name, (codes, levels) in self.by.items()},
            {name: column[rows] for name, column in self.margins.items()},
            {name: column[rows] for name, column in self.frame.items()},
        )


class Roles(NamedTuple):
    """The columns of a table that a study reads, under the names of its arguments."""

    column: str | None = None
    size: str | None = None
    strata: str | None = None
    clusters: str | None = None
    weights: str | None = None
    minus: str | None = None
    by: Sequence[str] = ()
    calibrate_to: Mapping[str, str | None] = {}
    design_columns: Sequence[str] = ()


def _from_table(name: str, table: Table, roles: Roles) -> Population:
    """Rows without a study value or a weight are not part of the population."""
    assert roles.column is not None
    values = table.numbers(roles.column)
    size, weights, minus = (None if c is None else table.numbers(c) for c in (roles.size, roles.weights, roles.minus))
    strata = Labels(np.zeros(table.size, np.int64), [1]) if roles.strata is None else table.labels(roles.strata)
    cluster = None if roles.clusters is None else table.labels(roles.clusters).codes
    margins = {column: margin_values(table, column, kind) for column, kind in roles.calibrate_to.items()}

    frame = {column: table.numbers(column) for column in roles.design_columns}

    known = ~np.isnan(values)
    problems = {f"{roles.column!r} is infinite": np.isinf(values)}
    problems[f"the stratum {roles.strata!r} is missing"] = strata.codes < 0
    if size is not None:
        problems[f"the size {roles.size!r} is missing or not positive"] = ~((size > 0) & (size < np.inf))
    if cluster is not None:
        problems[f"the cluster {roles.clusters!r} is missing"] = cluster < 0
    if weights is not None:
        known &= ~np.isnan(weights) & (weights != 0)
        problems[f"the weight {roles.weights!r} is negative or infinite"] = (weights < 0) | np.isinf(weights)
    if minus is not None:
        known &= ~np.isnan(minus)
        problems[f"{roles.minus!r} is infinite"] = np.isinf(minus)
    for column, cells in margins.items():
        unusable = cells < 0 if cells.dtype.kind == "i" else ~np.isfinite(cells)
        problems[f"the calibration column {column!r} is missing or infinite"] = unusable
    problems |= {f"the design column {name!r} is missing or infinite": ~np.isfinite(x) for name, x in frame.items()}
    for problem, bad in problems.items():
        if (bad & known).any():
            raise InputError(
                f"In the population, {problem} in {name_rows(np.flatnonzero(bad & known))}. Correct or remove them."
            )
    if known.sum() < 3:
        raise InputError(f"The population has {known.sum()} usable rows, and needs at least 3. Check `column=`.")
    by, names = {column: table.labels(column) for column in roles.by}, tuple(map(label_text, strata.levels))
    whole = Population(name, values, size, strata.codes, names, cluster, weights, minus, by, margins, frame)
    return whole.taken(np.flatnonzero(known))


def _from_source(source: Any, roles: Roles, reading: Mapping[str, Any]) -> Population:
    is_file = isinstance(source, str | os.PathLike)
    if is_file and not Path(source).suffix and not Path(source).exists() and source != "-":
        raise InputError(unknown_name("population", source, MODELS) + " Or give the path of a file.")
    if roles.column is None:
        raise InputError("Name the population's study column with `column=`.")
    name = str(roles.column) if roles.minus is None else f"{roles.column} - {roles.minus}"
    if is_file:
        from sppb.files import read_columns

        name, numeric = f"{Path(source).name}:{name}", [roles.column, roles.size, roles.weights, roles.minus]
        numeric += roles.design_columns
        source = read_columns(
            source,
            [c for c in (*roles.by, *roles.calibrate_to) if c not in numeric],
            numbers=[c for c in numeric if c],
            text=[c for c in (roles.strata, roles.clusters) if c and c not in numeric],
            **reading,
        )
    return _from_table(name, Table(source), roles)


def _cut_by_size(population: Population, strata: Any) -> Population:
    """Strata of whole sampling units: a number of equal ones, or those between some bounds of the size."""
    size, count = population.unit_size, int(population.unit.max()) + 1
    if np.ndim(strata) == 0:
        codes, layers = np.empty(count, np.int64), min(whole_number("strata", strata, 1), count)
        order = np.arange(count) if size is None else np.argsort(size, kind="stable")
        codes[order] = np.arange(count) * layers // count
    elif size is None or not all(isinstance(bound, numbers.Real) for bound in strata):
        raise InputError("`strata=` is one column, a number of strata, or their bounds on the column `size=`.")
    else:
        codes, layers = np.sort(strata).searchsorted(size, side="right"), len(strata) + 1
    cut = replace(population, stratum=codes[population.unit], stratum_names=tuple(str(s + 1) for s in range(layers)))
    return cut.taken(np.arange(len(cut.values)))  # Strata without a unit are dropped.


def load_population(
    source: Any,
    *,
    units: int | None = None,
    strata: Any = None,
    seed: int = 0,
    clusters: Any = None,
    icc: float | None = None,
    cluster_sizes: str | None = None,
    saved: Collection[str] = (),
    reading: Mapping[str, Any] | None = None,
    **columns: Any,
) -> Population:
    """A model's name, a file or a table as a population of `units` rows.

    `saved` has the digests of the populations in a saved study, and `columns` are the other `Roles`. The rest
    are arguments of `sppb.study`.
    """
    if np.ndim(clusters):
        raise InputError("`clusters=` is one column, or a number. To draw within them, add `second_stage_size=`.")
    columns |= {role: name for role, name in [("strata", strata), ("clusters", clusters)] if isinstance(name, str)}
    roles = Roles(**columns)
    if roles.minus is not None and roles.minus == roles.column:
        raise InputError("`minus=` must name another column than `column=`.")
    simulated, is_model = clusters is not None and roles.clusters is None, isinstance(source, str) and source in MODELS
    if not simulated and (icc is not None or cluster_sizes is not None):
        raise InputError("`icc=` and `cluster_sizes=` describe simulated clusters. Give `clusters=` their number.")
    if simulated and roles.strata:
        raise InputError("Simulated clusters would cut across a column of strata. Give `strata=` a number.")
    if units is None and is_model:
        units = CLUSTER_SIZE * whole_number("clusters", clusters, 3) if simulated else PAPER_SIZE
    if units is not None:
        units = whole_number("population_size", units, 3)
        limits.check(units, limits.BUILT_POPULATION, "units", "Lower `population_size=`.")

    def arranged(population: Population) -> Population:
        """With as many rows as were asked for, and any simulated clusters and strata."""
        if units is not None and units != (rows := len(population.values)):
            if units > rows:
                raise InputError(f"The population has {rows:,} units, not {units:,}. Leave out `population_size=`.")
            population = population.taken(np.sort(np.random.default_rng(seed).permutation(rows)[:units]))
        if simulated:
            alike, kind = 0.0 if icc is None else icc, cluster_sizes or "even"
            cluster = simulated_clusters(population.values, clusters, alike, kind, seed)
            population = replace(population, name=f"{population.name}, {kind} clusters, icc {alike:g}", cluster=cluster)
        return population if strata is None or roles.strata else _cut_by_size(population, strata)

    def modelled(portable: bool) -> Population:
        values, sizes = generate(source, units or PAPER_SIZE, seed, portable=portable)
        frame: dict[str, Any] = dict.fromkeys(roles.design_columns, sizes)
        return arranged(Population(source, values, sizes, np.zeros(len(values), np.int64), frame=frame))

    if not is_model:
        return arranged(_from_source(source, roles, reading or {}))
    if given := [
        f"`{role}=`"
        for role in Roles._fields[2:]
        if getattr(roles, role) not in (None, (), [], {}, [MODEL_COLUMN] * (role == "design_columns"))
    ]:
        raise InputError(
            f"The population {source!r} has no columns for {listing(given)}. Give a table or a file. `strata=` "
            f"and `clusters=` may also be numbers, and a design may draw by the column {MODEL_COLUMN!r}."
        )
    population = modelled(portable=True)
    # A file from a release that used NumPy's exponential goes on with the population that it began with.
    if saved and population.digest not in saved and (former := modelled(portable=False)).digest in saved:
        return former
    return population
