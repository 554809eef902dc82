"""Imputation, redone in each resample (Chen, Haziza, Léger and Mashreghi, 2019).

The copies of a non-respondent do not respond either. In a resample they are imputed from its respondents. In the
pseudo-population, which gives θ*, they have true values that are drawn from the imputation's model.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from sppb.contracts import Scale
from sppb.estimands.basic import quantiles_as_statistic
from sppb.estimands.distributions import Distribution
from sppb.estimands.records import Statistic
from sppb.resampling.imputation_model import ImputationModel
from sppb.resampling.source import Trial
from sppb.samples.domains import Domain
from sppb.samples.imputed import HOT_DECK, Nonresponse
from sppb.support.arrays import Bools, Floats, Ints, marked, read_only
from sppb.support.errors import InputError

SLICES = 8  # The true values of a non-respondent's copies are stood for by one from each of this many equal slices.
FEWEST_COPIES = 0.05
BY_CHANCE = 8  # The range of n values leaves out about 2/n of the donors by chance, and seldom more than this over n.
MOST_BY_CHANCE = 0.2


@dataclass(eq=False)
class Pool:
    """Some donors, and the rows of the domains that are imputed from them together. `key` names its random numbers."""

    nonresponse: Nonresponse
    is_donor: Bools
    is_inside: Bools
    key: int


class Reimputing:
    """The statistics of some domains as one `Redoing`, which is given their pool's donors beside their own rows."""

    def __init__(self, pool: Pool, parts: list[tuple[Ints, Statistic]], copies_per_weight: float) -> None:
        self._nonresponse, self._donor, self._inside = pool.nonresponse, pool.is_donor, pool.is_inside
        self._copies_per_weight, self._key = copies_per_weight, pool.key
        self._parts = [(marked(rows, len(self._donor)), statistic) for rows, statistic in parts]

    @property
    def rows(self) -> Ints:
        """All that it reads, in ascending order of value."""
        rows = np.flatnonzero(self._inside | self._donor)
        return rows[self._nonresponse.values[rows].argsort(kind="stable")]

    def _fitted(self, values: Floats, weights: Floats, rows: Ints) -> tuple[ImputationModel, np.ndarray]:
        """The model, and which of the rows it can impute. One whose class has no respondent keeps its value."""
        donor, nonresponse = self._donor[rows], self._nonresponse
        model = ImputationModel(nonresponse, rows[donor], values[donor], weights[donor])
        return model, nonresponse.recipient[rows] & (model.class_weights[nonresponse.group[rows]] > 0)

    def as_observed(self, values: Floats, weights: Floats, rows: Ints) -> Any:
        figures, weighs = [], weights > 0
        for inside, statistic in self._parts:
            kept = np.flatnonzero(inside[rows] & weighs)
            found = statistic.function(values[kept], weights[kept], rows[kept]) if len(kept) else statistic.of_nothing
            figures.append(np.full(statistic.width, found))
        return np.concatenate(figures)

    def of_resample(self, values: Floats, weights: Floats, rows: Ints, seed: int) -> Any:
        (model, imputed), values = self._fitted(values, weights, rows), values.copy()
        if self._nonresponse.method != HOT_DECK:
            values[imputed] = model.predictions(rows[imputed])
        elif imputed.any():
            levels = np.random.default_rng([seed, self._key, 0]).random(np.count_nonzero(imputed))
            values[imputed] = model.values_at(rows[imputed], levels)
        return self.as_observed(values, weights, rows)

    def of_population(self, values: Floats, weights: Floats, rows: Ints, seed: int) -> Any:
        rng = np.random.default_rng([seed, self._key, 1])
        # The population's own respondents leave the model uncertain too, as the Bayesian bootstrap of them shows.
        model, unknown = self._fitted(values, rng.standard_gamma(weights * self._copies_per_weight), rows)
        if not unknown.any():
            return self.as_observed(values, weights, rows)
        recipients, index = np.unique(rows[unknown], return_inverse=True)
        totals = np.bincount(index, weights[unknown])
        levels = (np.arange(SLICES)[:, np.newaxis] + rng.random((SLICES, len(totals)))) / SLICES
        # These shares vary as those of so many independent copies would.
        spare = np.maximum(totals * self._copies_per_weight - 1, FEWEST_COPIES)
        shares = rng.standard_gamma(spare / SLICES, levels.shape) + np.finfo(float).tiny
        return self.as_observed(
            np.append(values[~unknown], model.values_at(recipients, levels)),
            np.append(weights[~unknown], totals * (shares / shares.sum(axis=0))),
            np.append(rows[~unknown], np.tile(recipients, SLICES)),
        )


def _donors(nonresponse: Nonresponse, ascending: Ints) -> Bools:
    """A domain's. Where only chance keeps it from all the respondents of their classes, it takes those.

    That lets domains share one imputation in each resample. The first order has no such cost to save.
    """
    own = nonresponse.donors(ascending)
    whole = nonresponse.respondent & marked(nonresponse.group[own], nonresponse.n_classes)[nonresponse.group]
    left_out = 1 - len(own) / max(int(whole.sum()), 1)
    return marked(own, len(whole)) if left_out > min(BY_CHANCE / len(ascending), MOST_BY_CHANCE) else whole


def _pools(trials: Sequence[Trial]) -> list[Pool | None]:
    """That of each imputed trial. Domains with the same donors share one, unless noise gives each its own values."""
    shared: dict[Any, Pool] = {}
    of_domains: dict[tuple[Domain, bool], Pool] = {}

    def pool_of(trial: Trial) -> Pool | None:
        domain, is_smoothed = trial.distribution.domain, bool(trial.selection.bandwidth)
        if domain.nonresponse is None:
            return None
        if (domain, is_smoothed) not in of_domains:
            is_donor = _donors(domain.nonresponse, trial.distribution.rows)
            is_alone = is_smoothed or not is_donor.any()
            name = domain if is_alone else (domain.nonresponse, np.packbits(is_donor).tobytes())
            if name not in shared:
                shared[name] = Pool(domain.nonresponse, is_donor, np.zeros_like(is_donor), len(shared))
            shared[name].is_inside[domain.rows] = True
            of_domains[domain, is_smoothed] = shared[name]
        return of_domains[domain, is_smoothed]

    return list(map(pool_of, trials))


def _statistic_of(one: Distribution, trials: Iterable[Trial]) -> Statistic:
    if type(one.scale).forward is not Scale.forward:
        raise InputError(
            f"{one.domain.variable!r} is imputed again on its own scale, so it cannot be smoothed on another. Leave "
            "out `transform=`, or `bandwidth=`."
        )
    return one.statistic or quantiles_as_statistic([trial.p for trial in trials if trial.p is not None], one.unit)


def _with_donors(trials: list[Trial], pool: Pool, weights: Floats, copies_per_weight: float) -> Trial:
    """Some trials at one bandwidth, as one statistic of their domains and their donors."""
    parts = [(one.rows, _statistic_of(one, own)) for one, own in groupby(trials, lambda trial: trial.distribution)]
    redoing, one, selection = Reimputing(pool, parts, copies_per_weight), trials[0].distribution, trials[0].selection
    of_nothing = np.concatenate([np.full(statistic.width, statistic.of_nothing) for _, statistic in parts])
    rows, joint = redoing.rows, Statistic(redoing.as_observed, len(of_nothing), of_nothing=of_nothing, redoing=redoing)
    values, weights = read_only(pool.nonresponse.values[rows]), read_only(weights[rows])
    wider = replace(one, rows=rows, values=values, weights=weights, levels=[], statistic=joint, scale=Scale())
    return Trial(wider, None, replace(selection, bandwidth=selection.bandwidth * one.unit / wider.unit))


def reimputed(trials: Sequence[Trial], weights: Floats, copies_per_weight: float) -> list[Trial]:
    """Trials that give the same figures, in the same order, and redo any imputation. `weights` are the sample's."""
    found = []
    pooled = zip(_pools(trials), trials, strict=True)
    for (pool, _), group in groupby(pooled, lambda pair: (pair[0], pair[1].selection.bandwidth)):
        own = [trial for _, trial in group]
        found += own if pool is None else [_with_donors(own, pool, weights, copies_per_weight)]
    return found
