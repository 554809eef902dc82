"""Woodruff's method (1952): an interval for the distribution function, read back through the sample's quantiles.

It smooths nothing. Its replicates serve only to correlate the estimates, and are scaled to its standard error.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from sppb.contracts import Problem, Replicates, Scale, Selection, Selector
from sppb.engine.rules import quantiles_by_rule
from sppb.support.critical_values import student
from sppb.support.errors import InputError

OUTSIDE = "the interval for the distribution function leaves [0, 1], so R's method has no standard error; use woodruff"


class Ranks(Scale):
    """The original scale, of which only the order is used."""

    name = "ranks"


def _select(problem: Problem) -> Selection:
    if problem.p is None or not isinstance(problem.scale, Ranks):
        raise InputError(
            "Woodruff's method serves only quantiles and what is made of them, and keeps `transform=` on. Choose "
            "another `bandwidth=`."
        )
    through = problem.original.searchsorted(problem.estimate, side="right")
    # The share through the largest value is 1 in every replicate, so the replicates follow the one below it.
    followed = through if through < len(problem.original) else problem.original.searchsorted(problem.original[-1])
    return Selection(0.0, linearised=True, cuts=np.array([followed, through]), textbook=True)


def _design_effect(problem: Problem, share: float, variance: float) -> float:
    assert problem.sampling is not None
    n = len(problem.weights)
    simple = share * (1 - share) * (1 - n / problem.sampling.population(problem.weights)) / max(n - 1, 1)
    return variance / simple if simple > 0 else math.nan


def _finish(as_in_r: bool, problems: Sequence[Problem], replicates: Sequence[Replicates]) -> list[Replicates]:
    resampler, finished = problems[0].resampler, []
    assert resampler is not None
    for problem, drawn in zip(problems, replicates, strict=True):
        count, share_error = drawn.cuts[1], math.sqrt(drawn.share_variances[1])
        df = resampler.degrees_of_freedom(problem, exactly=True)
        t, share = student(df, resampler.confidence_level), problem.weights[:count].sum() / problem.weights.sum()
        levels = (share if as_in_r else problem.p) + t * share_error * np.array([-1, 1])
        ends = quantiles_by_rule(problem.original, problem.weights, np.clip(np.nan_to_num(levels), 0, 1), problem.rule)
        low, high = np.where(np.isnan(levels) | (as_in_r & (np.abs(levels - 0.5) > 0.5)), np.nan, ends).tolist()
        standard_error, errors = (high / 2 - low / 2) / t, drawn.estimates
        size = resampler.standard_errors(errors[np.newaxis])[0]
        finished.append(
            Replicates(
                errors * (standard_error / size if size > 0 else standard_error),
                np.zeros(len(errors)),
                origin=problem.estimate,
                ends=(low, high),
                standard_error=standard_error,
                df=df,
                design_effect=_design_effect(problem, share, share_error**2),
                warning=OUTSIDE if math.isnan(standard_error) else None,
            )
        )
    return finished


def _woodruff(name: str, as_in_r: bool, description: str) -> Selector:
    return Selector(
        name,
        _select,
        scale=_ranks,
        finish=partial(_finish, as_in_r),
        transform=True,
        small_sample=True,
        interval="t",
        description=description,
    )


def _ranks(problem: Problem) -> Scale:
    return Ranks()


WOODRUFF = _woodruff("woodruff", False, "Woodruff's formula, centred at p")
WOODRUFF_R = _woodruff("woodruff-r", True, "Woodruff's formula, centred as in R's survey and svy")
