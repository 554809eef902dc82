"""Woodruff's method (1952): an interval for the distribution function, read back through the sample's quantiles."""

import math
from functools import partial

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.estimands.distributions import Distribution
from sppb.inference.figures import Figure, Interval
from sppb.inference.readings import Found
from sppb.methods.scoring import Shares, carry_out, plan_of_shares
from sppb.selectors.woodruff import Woodruff
from sppb.support.arrays import Ints
from sppb.support.critical_values import student
from sppb.support.errors import InputError
from sppb.variance.settings import WOODRUFF
from sppb.variance.source import Source

OUTSIDE = "the interval for the distribution function leaves [0, 1], so R's method has no standard error; use woodruff"


def _cuts(distribution: Distribution, estimate: float) -> Ints:
    """The count of values whose share the quantile's error follows, and the count through the estimate."""
    values = distribution.values
    through = values.searchsorted(estimate, side="right")
    # The share through the largest value is 1 in every replicate, so the replicates follow the one below it.
    return np.array([through if through < len(values) else values.searchsorted(values[-1]), through])


def _design_effect(source: Source, distribution: Distribution, share: float, variance: float) -> float:
    n = len(distribution.weights)
    simple = share * (1 - share) * (1 - n / source.sampling.population(distribution.weights)) / max(n - 1, 1)
    return variance / simple if simple > 0 else math.nan


def _figures(source: Source, distribution: Distribution, cuts: Ints, shares: Shares) -> list[Figure]:
    selector, ranked, figures = source.settings.selector, distribution.ranked, []
    as_in_r = isinstance(selector, Woodruff) and selector.as_in_r
    df = source.degrees_of_freedom(distribution.domain, exactly=True)
    t = student(df, source.settings.confidence_level)
    for k, (p, estimate) in enumerate(zip(distribution.levels, distribution.estimates.tolist(), strict=True)):
        share, variance = ranked.weights[: cuts[k][1]].sum() / ranked.weights.sum(), shares.variances[k, 1]
        levels = (share if as_in_r else p) + t * math.sqrt(variance) * np.array([-1, 1])
        ends = quantiles_by_rule(ranked.values, ranked.weights, np.clip(np.nan_to_num(levels), 0, 1), ranked.rule)
        low, high = np.where(np.isnan(levels) | (as_in_r & (np.abs(levels - 0.5) > 0.5)), np.nan, ends).tolist()
        standard_error = (high / 2 - low / 2) / t
        figure = Figure(
            estimate,
            shares.errors[k].resized(standard_error),
            WOODRUFF,
            Interval("t", df or source.interval_df(distribution.domain), ends=(low, high)),
            bandwidth=0.0,
            warning=OUTSIDE if math.isnan(standard_error) else None,
            diagnostics={"scale": "ranks"},
            df=df,
            design_effect=_design_effect(source, distribution, share, variance),
            of_quantiles=True,
        )
        figures.append(figure)
    return figures


def refuse_distorted(distributions: list[Distribution], source: Source) -> None:
    if any(one.is_distorted for one in distributions):
        raise InputError(
            f"The bandwidth {source.settings.selector.name!r} cannot measure the bias that mean, ratio or "
            "regression imputation gives to these figures. Leave out `bandwidth=`."
        )


def woodruff(distributions: list[Distribution], source: Source) -> Found:
    if any(one.statistic for one in distributions):
        raise InputError(
            "Woodruff's method serves only quantiles and what is made of them. Choose another `bandwidth=`."
        )
    refuse_distorted(distributions, source)
    cuts = {one: np.array([_cuts(one, estimate) for estimate in one.estimates]) for one in distributions}
    plans = {one: plan_of_shares(one, own, partial(_figures, source, one, own)) for one, own in cuts.items()}
    return Found(carry_out(plans, source.first_order(textbook=True)))
