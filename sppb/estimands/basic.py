"""Quantiles, the mean and the total, and statistics of the user's own."""

from collections.abc import Callable
from functools import partial

import numpy as np

from sppb.engine.summaries import weighted_quantiles
from sppb.estimands.estimand import Estimand, Heading, Reading, Statistic
from sppb.samples.domains import Domain
from sppb.support.arrays import Floats, Ints, sorted_shares
from sppb.support.errors import InputError


def quantiles(domains: list[Domain], levels: Floats) -> list[Estimand]:
    return [
        Estimand(Heading.of(domain, "quantile", p), (Reading(domain, p),))
        for domain in domains
        for p in levels.tolist()
    ]


def mean(values: Floats, weights: Floats) -> float:
    return float(values[0] + (weights / weights.sum()) @ (values - values[0]))


def mean_influence(values: Floats, weights: Floats) -> Floats:
    return (values - mean(values, weights)) / weights.sum()


def total(values: Floats, weights: Floats) -> float:
    return float(weights @ values)


def total_influence(values: Floats, weights: Floats) -> Floats:
    return values


MEAN = Statistic.of(mean, mean_influence)._replace(is_linear=True)
TOTAL = Statistic.of(total, total_influence)._replace(of_nothing=0.0, is_linear=True)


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
    """A quantile in the form of a statistic, for a call that resamples both kinds of figure."""
    return Statistic(partial(_quantile, p), rests_on_quantiles=True)
