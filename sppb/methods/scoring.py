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
    """What is known of the distribution function at one quantile's cuts. A cut is a count of the smallest values.

    Attributes:
        cuts: The cuts. The quantile's error follows that of the share of the weight above the first.
        error: The error of that share.
        variances: The variance of the share at each cut.
        size_variance: The relative variance of the domain's estimated size.
        unscaled: Returns the replicates of `error` before the factors of the source's formula.
    """

    cuts: Ints
    error: SamplingError
    variances: Floats
    size_variance: float
    unscaled: Callable[[], Floats]


def plan_of_shares(
    distribution: Distribution, cuts: Sequence[Ints], figures: Callable[[list[Shares]], list[Figure]]
) -> Plan:
    """The plan of quantiles that are found from the shares at their `cuts`."""
    ranked, scored, places = distribution.ranked, [], []
    for first in range(0, len(cuts), LEVELS_AT_ONCE):
        distinct = np.unique(np.concatenate(cuts[first : first + LEVELS_AT_ONCE]))
        places.append([distinct.searchsorted(own) for own in cuts[first : first + LEVELS_AT_ONCE]])
        ((tally, table),) = ranked.share_scores(distinct).items()
        followed = -table[:, [own[0] for own in places[-1]]]  # More weight below a quantile lowers it.
        with_size = np.column_stack([table, np.full(len(table), 1 / ranked.total_weight)])
        scored.append(Scored(distribution, {tally: followed}, {tally: with_size}))

    def shares(own_cuts: Ints, one: Assessed, k: int, place: Ints) -> Shares:
        variances = one.variances
        return Shares(own_cuts, one.errors[k], variances[place], float(variances[-1]), lambda: one.unscaled()[k])

    def from_totals(assessed: list[Assessed]) -> list[Figure]:
        each = [(one, k, place) for one, own in zip(assessed, places, strict=True) for k, place in enumerate(own)]
        return figures([shares(own_cuts, *rest) for own_cuts, rest in zip(cuts, each, strict=True)])

    return Plan(scored, from_totals)
