"""Imputation, redone in each resample (Chen, Haziza, Léger and Mashreghi, 2019).

The copies of a non-respondent do not respond either. In a resample they are imputed from its respondents. In the
pseudo-population, which gives θ*, they have true values that are drawn from the imputation's model.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from sppb.contracts import Scale
from sppb.estimands.basic import quantiles_as_statistic
from sppb.estimands.distributions import Distribution
from sppb.estimands.records import Statistic
from sppb.resampling.imputation_model import ImputationModel
from sppb.resampling.source import Trial
from sppb.samples.imputed import HOT_DECK, Nonresponse
from sppb.support.arrays import Floats, Ints, read_only
from sppb.support.errors import InputError

SLICES = 8  # The true values of a non-respondent's copies are stood for by one from each of this many equal slices.
FEWEST_COPIES = 0.05


class Reimputing:
    """A domain's statistic as a `Redoing`, which is given the domain's donors beside its own rows.

    `key` gives the domain its own random numbers, which all its figures share.
    """

    def __init__(self, distribution: Distribution, statistic: Statistic, copies_per_weight: float, key: int) -> None:
        assert distribution.domain.nonresponse is not None
        self._nonresponse: Nonresponse = distribution.domain.nonresponse
        self._statistic, self._copies_per_weight, self._key = statistic, copies_per_weight, key
        self._inside, self._donor = np.zeros((2, len(self._nonresponse.values)), np.bool_)
        self._inside[distribution.rows], self._donor[self._nonresponse.donors(distribution.rows)] = True, True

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

    def _figures(self, values: Floats, weights: Floats, rows: Ints) -> Any:
        kept = self._inside[rows] & (weights > 0)
        if not kept.any():
            return self._statistic.of_nothing
        return self._statistic.function(values[kept], weights[kept], rows[kept])

    def of_resample(self, values: Floats, weights: Floats, rows: Ints, seed: int) -> Any:
        (model, imputed), values = self._fitted(values, weights, rows), values.copy()
        if self._nonresponse.method != HOT_DECK:
            values[imputed] = model.predictions(rows[imputed])
        elif imputed.any():
            levels = np.random.default_rng([seed, self._key, 0]).random(np.count_nonzero(imputed))
            values[imputed] = model.values_at(rows[imputed], levels)
        return self._figures(values, weights, rows)

    def of_population(self, values: Floats, weights: Floats, rows: Ints, seed: int) -> Any:
        rng = np.random.default_rng([seed, self._key, 1])
        # The population's own respondents leave the model uncertain too, as the Bayesian bootstrap of them shows.
        model, unknown = self._fitted(values, rng.standard_gamma(weights * self._copies_per_weight), rows)
        if not unknown.any():
            return self._figures(values, weights, rows)
        recipients, index = np.unique(rows[unknown], return_inverse=True)
        totals = np.bincount(index, weights[unknown])
        levels = (np.arange(SLICES)[:, np.newaxis] + rng.random((SLICES, len(totals)))) / SLICES
        # These shares vary as those of so many independent copies would.
        spare = np.maximum(totals * self._copies_per_weight - 1, FEWEST_COPIES)
        shares = rng.standard_gamma(spare / SLICES, levels.shape) + np.finfo(float).tiny
        return self._figures(
            np.append(values[~unknown], model.values_at(recipients, levels)),
            np.append(weights[~unknown], totals * (shares / shares.sum(axis=0))),
            np.append(rows[~unknown], np.tile(recipients, SLICES)),
        )


def _with_donors(trials: list[Trial], weights: Floats, copies_per_weight: float, key: int) -> Trial:
    """The trials of one distribution at one bandwidth, as one statistic of the domain and its donors."""
    one, selection = trials[0].distribution, trials[0].selection
    assert one.domain.nonresponse is not None
    if type(one.scale).forward is not Scale.forward:
        raise InputError(
            f"{one.domain.variable!r} is imputed again on its own scale, so it cannot be smoothed on another. Leave "
            "out `transform=`, or `bandwidth=`."
        )
    levels = [trial.p for trial in trials if trial.p is not None]
    statistic = one.statistic or quantiles_as_statistic(levels, one.unit)
    redoing = Reimputing(one, statistic, copies_per_weight, key)
    rows, statistic = redoing.rows, statistic._replace(redoing=redoing)
    values, weights = read_only(one.domain.nonresponse.values[rows]), read_only(weights[rows])
    wider = replace(one, rows=rows, values=values, weights=weights, levels=[], statistic=statistic, scale=Scale())
    return Trial(wider, None, replace(selection, bandwidth=selection.bandwidth * one.unit / wider.unit))


def reimputed(trials: Sequence[Trial], weights: Floats, copies_per_weight: float) -> list[Trial]:
    """Trials that give the same figures, in the same order, and redo any imputation. `weights` are the sample's."""
    keys = {domain: key for key, domain in enumerate(dict.fromkeys(trial.distribution.domain for trial in trials))}
    found = []
    for (one, _), group in groupby(trials, lambda trial: (trial.distribution, trial.selection.bandwidth)):
        if one.domain.nonresponse is None:
            found += list(group)
        else:
            found.append(_with_donors(list(group), weights, copies_per_weight, keys[one.domain]))
    return found
