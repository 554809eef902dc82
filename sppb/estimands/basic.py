"""Quantiles, the mean and the total, and statistics of the user's own."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sppb.engine.summaries import weighted_quantiles
from sppb.estimands.estimand import Estimand, Heading, Reading, Statistic
from sppb.estimands.scores import Aids, Influence, Ranked, influence_of_values
from sppb.samples.domains import Domain
from sppb.support.arrays import Floats, Ints, sorted_shares
from sppb.support.errors import InputError


def quantiles(domains: list[Domain], levels: Floats) -> list[Estimand]:
    return [
        Estimand(Heading.of(domain, "quantile", p), (Reading(domain, p),))
        for domain in domains
        for p in levels.tolist()
    ]


def _mean(values: Floats, weights: Floats, rows: Ints) -> float:
    return float(values[0] + (weights / weights.sum()) @ (values - values[0]))


def _mean_influence(ranked: Ranked, aids: Aids) -> list[Influence]:
    return [influence_of_values(ranked, ranked.values - _mean(ranked.values, ranked.weights, ranked.rows))]


def _total(values: Floats, weights: Floats, rows: Ints) -> float:
    return float(weights @ values)


def _total_influence(ranked: Ranked, aids: Aids) -> list[Influence]:
    return [influence_of_values(ranked, ranked.values, ranked.total_weight)]


MEAN = Statistic(_mean, influence=_mean_influence, is_linear=True)
TOTAL = Statistic(_total, influence=_total_influence, of_nothing=0.0, is_linear=True)


def mean_or_total(domain: Domain, name: str) -> Estimand:
    """Its interval does not cross 0 unless the values do. That of a share, the mean of 0s and 1s, stops at 1 too."""
    values = domain.values
    least, most = 0.0 if (values >= 0).all() else -math.inf, math.inf if (values > 0).any() else 0.0
    if name == "mean" and ((values == 0) | (values == 1)).all():
        most = 1.0
    reading = Reading(domain, statistic=MEAN if name == "mean" else TOTAL)
    return Estimand(Heading.of(domain, name), (reading,), bounds=(least, most))


def own_statistics(domains: list[Domain], statistic: Callable[[Floats, Floats], float]) -> list[Estimand]:
    def function(values: Floats, weights: Floats, rows: Ints) -> float:
        figure = statistic(values, weights)
        if isinstance(figure, float) or (np.ndim(figure) == 0 and np.asarray(figure).dtype.kind in "biuf"):
            return float(figure)
        raise InputError(f"The statistic must return one number, but returned {figure!r}. Bootstrap one at a time.")

    name = getattr(statistic, "__name__", "statistic").replace("<lambda>", "statistic")
    return [Estimand(Heading.of(domain, name), (Reading(domain, statistic=Statistic(function)),)) for domain in domains]


def _quantile(p: float, values: Floats, weights: Floats, rows: Ints) -> float:
    return float(weighted_quantiles(*sorted_shares(values, weights), [p])[0])


def quantile_as_statistic(p: float) -> Statistic:
    """For where only a statistic can be resampled."""
    return Statistic(partial(_quantile, p), rests_on_quantiles=True)
