"""What a `Sample` holds."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sppb.contracts import Design, Sampling
from sppb.samples.brackets import Coded
from sppb.samples.design.stages import Stages
from sppb.samples.labels import Labels
from sppb.samples.replicate_weights.supplied import Supplied
from sppb.samples.single_imputation import Nonresponse
from sppb.samples.table import Table
from sppb.support.arrays import Bools, Floats, Ints, offsets, run_starts
from sppb.support.sorting import renumber, sort_order


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey(ABC):
    """A table and its design. "Rows" from here on are those that carry weight, in the order of `table_rows`.

    Attributes:
        table: The user's data, or one imputation of them.
        table_rows: Where each row is in the table.
        weights: The final weight of each row.
        alike: Whether the design cannot tell a row from the one before it. None under replicate weights.
        notes: What was assumed about the design.
        caution: What is wrong with every standard error, if anything.
        imputed: The columns that were singly imputed, by the rows of the table.
        brackets, detection_limits: Those of the columns that have any.
        period: The column that tells stacked waves apart, if there are any.
        multiples: In a call with `weight_by`, how many times each row counts. They change no probability.
    """

    table: Table
    table_rows: Ints
    weights: Floats
    alike: Bools | None = None
    notes: tuple[str, ...] = ()
    caution: str | None = None
    imputed: Mapping[Any, Nonresponse] = field(default_factory=dict)
    brackets: Mapping[Any, Coded] = field(default_factory=dict)
    detection_limits: Mapping[Any, float | str] = field(default_factory=dict)
    period: str | None = None
    multiples: Floats | None = None

    @cached_property
    def counted_weights(self) -> Floats:
        """The weights by which the figures of a call are estimated."""
        return self.weights if self.multiples is None else self.weights * self.multiples

    @property
    def in_table_order(self) -> bool:
        """Whether its rows are known to be those of the table, as they stand."""
        return self.alike is None and len(self.table_rows) == self.table.size

    @property
    def period_of_rows(self) -> Ints:
        """It numbers from 0 the periods that have any weight."""
        if self.period is None:
            return np.broadcast_to(0, len(self.weights))
        codes, levels = self.table.labels(self.period)
        return renumber(codes[self.table_rows].astype(np.int64), len(levels))[0]

    @cached_property
    def sampling(self) -> Sampling:
        return self._sampling()

    @abstractmethod
    def _sampling(self) -> Sampling: ...

    @abstractmethod
    def _description(self) -> list[str]: ...

    def __str__(self) -> str:
        return "; ".join([", ".join(self._description()), *self.notes])


class WithinClusters(NamedTuple):
    """A `step` of calibration that met the totals of some variables in each unit of a `stage`. Each is a column."""

    step: int
    stage: int
    values: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class StagedSurvey(Survey):
    """A survey whose `stages` are known.

    The labels in its `cluster_columns` name a cluster: those of the strata, and then that of the first stage.
    If its own design is `approximated`, the stages have a plain one in its place, and may divide the `n_strata`.
    In each period, a weight of 1 stands for `units_per_weight` units of the population that the stages give.
    The regression on the calibration variables has the final weights, unless there are `calibration_weights` for all
    its steps or for each.
    """

    stages: Stages
    n_strata: int
    units_per_weight: Floats
    approximated: Design | None = None
    calibration_weights: tuple[Floats, ...] = ()
    within_clusters: tuple[WithinClusters, ...] = ()
    cluster_columns: tuple[Any, ...] = ()

    def cluster_labels(self) -> dict[Any, Labels]:
        """Those of each cluster that has rows, in their order."""
        rows = self.table_rows[run_starts(self.stages.row_unit)[:-1]]
        whole = {name: self.table.labels(name) for name in self.cluster_columns}
        return {name: Labels(codes[rows], levels) for name, (codes, levels) in whole.items()}

    def _sampling(self) -> Sampling:
        stages = self.stages
        return Sampling(
            design=stages.design,
            clustered=stages.clustered,
            stratum=stages.stratum,
            unit=stages.row_unit,
            cluster=stages.overlap.cluster[stages.row_unit] if stages.overlap else stages.row_unit,
            start=stages.first.start,
            pi=stages.first.pi,
            by_chance=stages.sampled,
            period=self.period_of_rows,
            units_per_weight=self.units_per_weight * (np.inf if stages.with_replacement else 1.0),
        )

    def _description(self) -> list[str]:
        stages, strata, units = self.stages, self.n_strata, len(self.stages.first.pi) - len(self.stages.adjusted)
        if stages.overlap:  # What periods share is counted once.
            cluster, family = stages.overlap
            strata = strata if self.approximated else len(np.unique(family))
            units = len(np.bincount(cluster).nonzero()[0]) - len(np.unique(cluster[stages.adjusted]))
        replaced = stages.with_replacement
        parts = [(self.approximated or stages.design).name] if self.approximated or not replaced else []
        parts += ["drawn with replacement (no finite population correction)"] * replaced
        parts += [f"{strata:,} strata"] if strata > 1 else []
        if stages.clustered:
            later = sum(one.units.pi.min() < 1 for one in stages.later)
            count = {1: "two", 2: "three", 3: "four"}.get(later, later + 1)
            parts.append(f"{units:,} clusters" + (f" in {count} stages" if later else ""))
        parts.append(f"n = {len(self.weights):,}")
        return parts if replaced else [*parts, f"N = {self.weights.sum():,.0f}"]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReplicatedSurvey(Survey):
    """A survey whose design is hidden behind `supplied` replicate weights."""

    supplied: Supplied

    def _sampling(self) -> Sampling:
        size = len(self.weights)
        unit, start, period = np.arange(size), np.array([0, size]), self.period_of_rows
        if self.period:  # Each period is a stratum.
            unit[sort_order(period)], start = np.arange(size), offsets(np.bincount(period))
        return Sampling(
            design=None,
            clustered=False,
            stratum=period,
            unit=unit,
            cluster=unit,
            start=start,
            pi=np.broadcast_to(0.0, size),
            by_chance=np.broadcast_to(True, size),
            period=period,
            units_per_weight=np.full(len(start) - 1, np.inf),
        )

    def _description(self) -> list[str]:
        return [self.supplied.description, f"n = {len(self.weights):,}", f"N = {self.weights.sum():,.0f}"]
