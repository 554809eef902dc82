"""Quantiles, the mean and the total."""

from functools import partial

from sppb.engine.rules import DEFAULT_RULE, quantiles_by_rule
from sppb.estimands.estimand import Estimand, Heading, Reading, Statistic
from sppb.samples.domain import Domain
from sppb.support.arrays import Floats, Ints, sorted_shares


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


def _quantile(p: float, rule: str, values: Floats, weights: Floats, rows: Ints) -> float:
    return float(quantiles_by_rule(*sorted_shares(values, weights), [p], rule)[0])


def quantile_as_statistic(p: float, rule: str = DEFAULT_RULE) -> Statistic:
    """A quantile in the form of a statistic, for a call that resamples both kinds of figure."""
    return Statistic(partial(_quantile, p, rule), rests_on_quantiles=True)
