"""The values of each domain, and where each smoothing puts their copies."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sppb.bootstrap.trials import Trial
from sppb.estimands.distributions import Distribution
from sppb.samples.design.stages import Stages
from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, over_runs
from sppb.support.blocks import once
from sppb.support.sorting import renumber

FEWER = "Ask for fewer levels, or a shorter grid."


class Smoothings(NamedTuple):
    """Step 3 for one domain, under several bandwidths: one for each of its levels, or for each that a selector tries.

    Under smoothing `t`, a copy of row `i`, which is in stratum `s`, takes the value

        values[i] + pull[s, t] · deviations[i] + carry[s, t] · earlier[i] + spread[s, t] · ε.

    In the paper, `spread` is the bandwidth, and `pull` and `carry` are 0.

    Attributes:
        values: The unsmoothed values, ascending, on the working scale.
        stratum: The stratum of each, numbered from 0. They are all 0 if the smoothings do not differ by stratum.
        deviations: The values less their strata's means, which `pull` undoes in part to keep the variances.
        earlier: At the second level of a double bootstrap, the ε that each value got at the first.
    """

    values: Floats
    stratum: Ints
    deviations: Floats
    earlier: Floats
    pull: Floats
    carry: Floats
    spread: Floats

    def only(self, wanted: Ints | Bools) -> "Smoothings":
        pull, carry, spread = (np.ascontiguousarray(one[:, wanted]) for one in (self.pull, self.carry, self.spread))
        return self._replace(pull=pull, carry=carry, spread=spread)

    def by_row(self, rows: Ints | slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """For each smoothing and row: its copies' mean, the factor on its own value in that mean, and their spread."""
        values, stratum = self.values[rows], self.stratum[rows]
        limits.check(self.spread.shape[1] * len(values), limits.STORED_VALUES, "smoothed values", FEWER)
        pull, carry, spread = (one.T.take(stratum, axis=1) for one in (self.pull, self.carry, self.spread))
        return values + pull * self.deviations[rows] + carry * self.earlier[rows], 1 + pull, spread

    def again(self, source: Ints, noise: Floats) -> "Smoothings":
        """Those of a smoothed resample, whose copies come from the rows `source`, and got the `noise`."""
        values, stratum, deviations = self.values[source], self.stratum[source], self.deviations[source]
        shrink = 1 + self.pull
        return Smoothings(values, stratum, deviations, noise, shrink * shrink - 1, shrink * self.spread, self.spread)


@dataclass(frozen=True, eq=False)
class SmoothedDomain:
    """One domain of a sample or, at the second level of a double bootstrap, of several samples end to end.

    Attributes:
        distribution: What is wanted of it, and its working scale.
        start: Where the rows of each sample begin.
        rows: Its rows in the design that is resampled, in the order of their values.
        origin: Those of the user's sample: the same or, at a second level, the ones that they copy.
        weights: The expected number of copies of each.
        multiples: How many times each copy counts, under `weight_by`.
        smoothings: See their record.
        p: The level of each smoothing's quantile, or NaN for a statistic.
        places: For each smoothing and sample, where its figures are among those of the bootstrap.
    """

    distribution: Distribution
    start: Ints
    rows: Ints
    origin: Ints
    weights: Floats
    multiples: Floats
    smoothings: Smoothings
    p: Floats
    places: Ints

    @property
    def n_samples(self) -> int:
        return len(self.start) - 1

    @once
    def copy_shares(self) -> Floats:
        """For each row, the share of its sample's expected weight that one of its copies has."""
        return self.multiples / over_runs(np.add.reduceat(self.weights * self.multiples, self.start[:-1]), self.start)

    @once
    def shares(self) -> Floats:
        return self.weights * self.copy_shares

    @once
    def one_copy(self) -> float:
        """The usual share of one copy."""
        return float(self.shares @ self.copy_shares) / self.n_samples

    @once
    def squares(self) -> float:
        """1 over Kish's effective size."""
        return float(self.shares @ self.shares) / self.n_samples

    @once
    def is_smoothed(self) -> Bools:
        return self.smoothings.spread.max(axis=0) > 0

    def only(self, wanted: Bools) -> "SmoothedDomain":
        """The domain with only some of its smoothings."""
        if wanted.all():
            return self
        return replace(self, smoothings=self.smoothings.only(wanted), p=self.p[wanted], places=self.places[wanted])

    def in_sample(self, k: int) -> "SmoothedDomain":
        if self.n_samples == 1:
            return self
        here = slice(self.start[k], self.start[k + 1])
        own = {name: getattr(self, name)[here] for name in ("rows", "origin", "weights", "multiples")}
        smoothings = Smoothings._make([*(one[here] for one in self.smoothings[:4]), *self.smoothings[4:]])
        start = self.start[k : k + 2] - self.start[k]
        return replace(self, start=start, smoothings=smoothings, places=self.places[:, k : k + 1], **own)


def mean_bandwidth(trial: Trial, stratum: Ints) -> float:
    """That of the trial's values, given the stratum of each row of the sample."""
    if not trial.selection.by_stratum_size:
        return trial.selection.bandwidth
    sizes = np.bincount(stratum[trial.distribution.rows])
    return trial.selection.bandwidth * float(np.sum(sizes**0.8) / sizes.sum())


def _smoothings(trials: list[Trial], stratum: Ints, weights: Floats, preserve_variance: bool) -> Smoothings:
    values = trials[0].distribution.scaled
    constants = np.array([trial.selection.bandwidth for trial in trials], np.float64)
    by_size = np.array([trial.selection.by_stratum_size for trial in trials])
    by_stratum = preserve_variance or by_size.any()
    stratum = renumber(stratum, stratum.max() + 1)[0] if by_stratum else np.zeros(len(values), np.int64)
    spread = constants * np.bincount(stratum)[:, np.newaxis] ** (-0.2 * by_size)
    nothing, shrink = np.zeros(len(values)), np.ones(spread.shape)
    deviations = nothing
    if preserve_variance:
        total = np.bincount(stratum, weights)
        deviations = values - (np.bincount(stratum, weights * values) / total)[stratum]
        variance = (np.bincount(stratum, weights * deviations**2) / total)[:, np.newaxis]
        np.sqrt(np.divide(variance, variance + spread**2, out=shrink, where=spread**2 > 0), out=shrink)
    return Smoothings(np.array(values), stratum, deviations, nothing, shrink - 1, 0 * shrink, spread * shrink)


def smoothed_domains(
    trials: Sequence[Trial], stages: Stages, multiples: Floats | None, preserve_variance: bool
) -> list[SmoothedDomain]:
    """The trials of each distribution together. Their figures keep the order of the trials."""
    domains, first = [], 0
    for distribution, group in groupby(trials, lambda trial: trial.distribution):
        own, rows = list(group), distribution.rows
        weights, times = stages.weights[rows], np.ones(len(rows)) if multiples is None else multiples[rows]
        smoothings = _smoothings(own, stages.stratum[rows], weights * times, preserve_variance)
        levels = np.array([np.nan if trial.p is None else trial.p for trial in own])
        places = first + np.arange(len(own) * own[0].width).reshape(len(own), 1, -1)
        domains.append(
            SmoothedDomain(
                distribution, np.array([0, len(rows)]), rows, rows, weights, times, smoothings, levels, places
            )
        )
        first += places.size
    return domains
