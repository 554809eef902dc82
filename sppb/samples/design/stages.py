"""A sample's design as plain arrays, in the order that the engine uses: by stratum, then by cluster."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sppb.contracts import Design
from sppb.engine.bundles import Margins, Stage
from sppb.samples.design.calibration_parts import Part
from sppb.samples.design.overlap import Overlap
from sppb.support.arrays import Floats, Ints, count_in_runs, offsets, over_runs, ranges, run_index, run_sizes

WHOLE = 1e-9  # A number this close to a whole one, relatively, is taken as whole.


@dataclass(frozen=True, eq=False)
class Units:
    """The sampled units of one stage.

    Attributes:
        start: Stratum `s` holds the units `start[s]` to `start[s + 1]`.
        pi: The inclusion probability of each unit.
        fixed_size: The number of units drawn from a stratum is not random.
        corrected: Resamples get the small-sample correction.
    """

    start: Ints
    pi: Floats
    fixed_size: bool
    corrected: bool = False

    @cached_property
    def for_engine(self) -> Stage:
        """The stage with all that drawing it unit by unit needs."""
        stage = make_stage(self.start, self.pi, self.fixed_size)
        return stage._replace(one_fewer=_one_fewer(self)) if self.corrected else stage


def make_stage(start: Ints, pi: Floats, fixed_size: bool) -> Stage:
    """Split each weight 1/π into its whole copies and the chance of one more."""
    weights = 1 / pi
    whole = np.floor(weights + np.minimum(WHOLE * weights, 0.5))
    fraction = weights - whole
    fraction[fraction < WHOLE * weights] = 0.0
    phantom = -np.add.reduceat(fraction, start[:-1]) % 1.0 * fixed_size
    phantom[(phantom < 1e-10) | (phantom > 1 - 1e-10)] = 0.0
    completion = np.empty(len(pi) + len(phantom))
    completion[np.arange(len(pi)) + run_index(start)] = fraction
    completion[start[1:] + np.arange(len(phantom))] = phantom
    return Stage(start, pi, whole.astype(np.int64), completion, np.zeros(len(phantom)))


def uncertain_units(stage: Units) -> Floats:
    """The number of units in each stratum that were not certain to be selected."""
    return (run_sizes(stage.start) - count_in_runs((stage.pi >= 1).nonzero()[0], stage.start)).astype(np.float64)


def _one_fewer(stage: Units) -> Floats:
    """The chance of leaving a unit out of each stratum's resample that makes the variance of a mean unbiased.

    For simple random sampling the result is exact: it solves E[1/m − 1/N] · E[S*²] = (1/n − 1/N) · s² for the
    resample's size m, where S*² is the pseudo-population's variance. That chance is (1 − f)² when N/n is whole.
    """
    n = uncertain_units(stage)
    usable = n > 1
    big = np.add.reduceat(np.where(stage.pi < 1, 1 / stage.pi, 0.0), stage.start[:-1])[usable]
    n = n[usable]
    extra = big % n
    shrinkage = ((n - 1) / n - extra * (1 - extra / n) / big**2) * big / (big - 1)
    chance = np.zeros(len(usable))
    chance[usable] = np.clip((1 / n - 1 / big) * (1 / shrinkage - 1) * n * (n - 1), 0, 1)
    return chance


class Later(NamedTuple):
    """A stage after the first, and each row's unit in it. Its strata are the units of the stage before."""

    units: Units
    unit: Ints


@dataclass(frozen=True, eq=False)
class Stages:
    """How the rows were drawn, and what they weigh.

    Attributes:
        design: The design of the first stage.
        first: The first stage. Its units are clusters, or the rows themselves.
        clustered: The first stage's units are clusters.
        with_replacement: The first stage has no finite population correction.
        unit: Each row's first-stage unit, unless the two are the same. A unit may have no rows.
        later: The stages within the clusters, as far as they add variance.
        adjustment: What is left of each row's final weight after dividing by the stages' weights, unless that is 1.
        weight_scale: The engine's weights over the user's. It is large when a vast population stands for replacement.
        cells: The distinct rows of the variables on which each resample is calibrated.
        cell: Which of them each row has.
        parts: The parts of that calibration, each with its method and bounds.
        adjusted: The first stage's units that were alone in their strata, and now have an empty partner.
        averaged: The first stage's strata of one unit that get the average variance of the others.
        overlap: The clusters that periods share, if any.
    """

    design: Design
    first: Units
    clustered: bool
    with_replacement: bool
    unit: Ints | None = None
    later: tuple[Later, ...] = ()
    adjustment: Floats | None = None
    weight_scale: float = 1.0
    cells: Margins | None = None
    cell: Ints | None = None
    parts: tuple[Part, ...] = ()
    adjusted: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    averaged: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    overlap: Overlap | None = None

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        """For each row, the value of its first-stage unit."""
        return values if self.unit is None else values[self.unit]

    def levels(self) -> Iterator[tuple[Units, Ints, Floats]]:
        """Each stage, each row's unit in it, and the chance that each of its strata was reached.

        The spread between clusters shows all the variance within them, but for a share equal to that chance. So the
        whole variance is the sum of each stratum's own, at every stage, times its chance.
        """
        yield self.first, self.row_unit, np.ones(len(self.first.start) - 1)
        chance = self.first.pi
        for units, unit in self.later:
            yield units, unit, chance
            chance = over_runs(chance, units.start) * units.pi

    @cached_property
    def margins(self) -> Margins | None:
        """The calibration variables, row by row."""
        if self.cells is None or self.cell is None:
            return None
        return Margins(self.cells.column.take(self.cell, 0), self.cells.value.take(self.cell, 0), self.cells.size)

    @cached_property
    def weights(self) -> Floats:
        """Each row's final weight: the expected number of its copies in a pseudo-population."""
        weights = self._by_row(1 / self.first.pi)
        for units, unit in self.later:
            weights /= units.pi[unit]
        return weights if self.adjustment is None else weights * self.adjustment

    @cached_property
    def row_unit(self) -> Ints:
        return np.arange(len(self.first.pi)) if self.unit is None else self.unit

    @cached_property
    def stratum(self) -> Ints:
        return self._by_row(run_index(self.first.start))

    @cached_property
    def rows_in_strata(self) -> Floats:
        return np.maximum(np.bincount(self.stratum, minlength=len(self.first.start) - 1), 1.0)

    @cached_property
    def sampled(self) -> np.ndarray:
        """Which rows were selected by chance, and not with certainty."""
        sampled = self._by_row(self.first.pi < 1)
        for units, unit in self.later:
            sampled |= (units.pi < 1)[unit]
        return sampled

    @property
    def is_corrected(self) -> bool:
        return self.first.corrected or any(later.units.corrected for later in self.later)

    def corrected(self) -> "Stages":
        """The same design with the small-sample correction."""
        first = replace(self.first, corrected=self.design.fixed_size)
        later = tuple(Later(replace(units, corrected=True), unit) for units, unit in self.later)
        return replace(self, first=first, later=later)

    def alone(self, stage: int) -> "Stages":
        """A design that has only the variance which one stage adds: the stages before it take all their units."""
        levels = list(self.levels())[: stage + 1]
        last, last_unit, chance = levels.pop()
        kept = [Later(replace(units, pi=np.ones(len(units.pi))), unit) for units, unit, _ in levels]
        (first, _), *later = *kept, Later(last, last_unit)
        plain = replace(self, first=first, later=tuple(later), adjustment=None, overlap=None if stage else self.overlap)
        weights = self.weights * np.sqrt(over_runs(chance, last.start))[last_unit]
        return replace(plain, adjustment=weights / plain.weights)

    def resampled(self, counts: Ints, weights: Floats) -> tuple["Stages", Ints]:
        """Some first-stage resamples as strata of one sample, and for each of its rows the row that it copies.

        `counts` and `weights` have a row for each resample. A row keeps its adjustment, so its weight changes only by
        the factor by which its unit's probability was rescaled.
        """
        units = np.repeat(np.arange(counts.size), counts.ravel())
        sizes = np.add.reduceat(counts, self.first.start[:-1], axis=1).ravel()
        first = Units(offsets(sizes[sizes > 0]), np.minimum(1 / weights.ravel()[units], 1.0), self.design.fixed_size)
        units %= counts.shape[1]
        rows, unit, later = units, None, []
        if self.unit is not None:
            row_start = np.searchsorted(self.unit, np.arange(counts.shape[1] + 1))
            lengths = np.diff(row_start)[units]
            rows, unit = ranges(row_start[units], lengths), np.repeat(np.arange(len(units)), lengths)
        copied, cluster = units, unit  # For each new unit of the stage before the one that it copies, and each row's.
        for stage in self.later:
            starts, lengths = stage.units.start[copied], np.diff(stage.units.start)[copied]
            copied, start = ranges(starts, lengths), offsets(lengths)
            cluster = stage.unit[rows] + (start[:-1] - starts)[cluster]
            later.append(Later(Units(start, stage.units.pi[copied], True), cluster))
        cell, adjustment = (None if one is None else one[rows] for one in (self.cell, self.adjustment))
        stages = replace(self, first=first, unit=unit, later=tuple(later), adjustment=adjustment, cell=cell)
        stages = replace(stages, adjusted=self.adjusted[:0], averaged=self.averaged[:0], overlap=None)
        return stages.corrected() if self.is_corrected else stages, rows
