"""How figures are found to first order: the totals that they need, and the step from those totals' errors to them."""

from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from sppb.estimands.distributions import Distribution
from sppb.inference.figures import Figure
from sppb.inference.readings import Figures
from sppb.support.arrays import Floats, Ints
from sppb.variance.linearised.first_order import Assessed, FirstOrder, Scored
from sppb.variance.sampling_error import SamplingError

LEVELS_AT_ONCE = 32  # So many quantiles share a tally, whose table grows with the square of their number.


class Plan(NamedTuple):
    """The weighted totals that one distribution's figures need, and the function that makes them from the errors."""

    scored: list[Scored]
    figures: Callable[[list[Assessed]], list[Figure]]


def carry_out(plans: Mapping[Distribution, Plan], first_order: FirstOrder) -> Figures:
    assessed = iter(first_order.assess([one for plan in plans.values() for one in plan.scored]))
    return {one: plan.figures(list(islice(assessed, len(plan.scored)))) for one, plan in plans.items()}


class Shares(NamedTuple):
    """The distribution function at the cuts of some quantiles. A cut is a count of the smallest values.

    Attributes:
        errors: For each quantile, the error of the share of the weight above it, which it follows.
        variances: The variance of the share at each cut, quantile by quantile.
        size_variance: The relative variance of the domain's estimated size.
        unscaled: Returns the replicates of the `errors` before the factors of the source's formula.
    """

    errors: list[SamplingError]
    variances: Floats
    size_variance: float
    unscaled: Callable[[], Floats]


def plan_of_shares(
    distribution: Distribution,
    cuts: Sequence[Ints] | Ints,
    figures: Callable[[Shares], list[Figure]],
    first_few: int = 1,
) -> Plan:
    """The plan of quantiles that are found from the shares at some `cuts` for each.

    A quantile follows the mean of the shares at its `first_few` cuts. More weight below it lowers it.
    """
    ranked, scored, places = distribution.ranked, [], []
    for first in range(0, len(cuts), LEVELS_AT_ONCE):
        some = cuts[first : first + LEVELS_AT_ONCE]
        distinct = np.array(sorted(set((flat := np.concatenate(some)).tolist())))
        places.append(distinct.searchsorted(flat))
        ((tally, table),) = ranked.share_scores(distinct).items()
        followed = -table[:, distinct.searchsorted([own[:first_few] for own in some])].mean(axis=2)
        with_size = np.column_stack([table, np.full(len(table), 1 / ranked.total_weight)])
        scored.append(Scored(distribution, {tally: followed}, {tally: with_size}))

    def from_totals(assessed: list[Assessed]) -> list[Figure]:
        errors = [error for one in assessed for error in one.errors]
        variances = np.concatenate([one.variances[own] for one, own in zip(assessed, places, strict=True)])
        size_variance = float(assessed[0].variances[-1])
        return figures(
            Shares(errors, variances, size_variance, lambda: np.vstack([one.unscaled() for one in assessed]))
        )

    return Plan(scored, from_totals)
