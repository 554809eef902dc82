"""How figures are found to first order: the totals that they need, and the step from those totals' errors to them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from sppb.engine.summaries import count_below
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Tally
from sppb.inference.figures import Figure
from sppb.inference.readings import Figures
from sppb.smoothing.spacings import before
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled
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
        variances: The variance of the share at each cut, with a row for each quantile.
        size_variance: The relative variance of the domain's estimated size.
        unscaled: Returns the replicates of the `errors` before the factors of the source's formula.
    """

    errors: list[SamplingError]
    variances: Floats
    size_variance: float
    unscaled: Callable[[], Floats]


@compiled
def _bins_between(cuts: Ints, n: int) -> tuple[Ints, Ints]:
    """Equals `unique([0, *cuts.flat, n])`, which are the edges of the bins, and each cut's place among those."""
    edges, places, count = np.empty(cuts.size + 2, np.int64), np.empty(cuts.shape, np.int64), 2
    edges[0], edges[1] = 0, n
    for cut in cuts.ravel():
        place = count_below(edges[:count], cut, np.bool_(False))
        if edges[place] != cut:
            for k in range(count, place, -1):
                edges[k] = edges[k - 1]
            edges[place], count = cut, count + 1
    for k in range(cuts.shape[0]):
        for j in range(cuts.shape[1]):
            places[k, j] = count_below(edges[:count], cuts[k, j], np.bool_(False))
    return edges[:count], places


@compiled
def _followed(cumulative: Floats, edges: Ints, places: Ints, first_few: int) -> Floats:
    """For each quantile, the scores of the mean share of the weight above its first few cuts."""
    table, total = np.empty((len(edges) - 1, len(places))), cumulative[-1]
    for k in range(len(places)):
        for b in range(len(table)):
            score = 0.0
            for place in places[k, :first_few]:
                score += before(cumulative, edges[place]) / total - (b < place)
            table[b, k] = score / first_few / total
    return table


@compiled
def _at_edges(cumulative: Floats, edges: Ints) -> Floats:
    """The scores of the share of the weight below each edge, and then those of the size as a multiple of itself."""
    table, total = np.empty((len(edges) - 1, len(edges) + 1)), cumulative[-1]
    for place in range(len(edges)):
        share = before(cumulative, edges[place]) / total
        table[:place, place], table[place:, place] = (1 - share) / total, -share / total
    table[:, -1] = 1 / total
    return table


class _SharesAtEdges(Mapping[Tally, Floats]):
    """Scores that are made whenever they are read, since the tables of thousands of domains would fill the memory."""

    def __init__(self, tally: Tally, cumulative: Floats) -> None:
        self._tally, self._cumulative = tally, cumulative

    def __getitem__(self, tally: Tally) -> Floats:
        return _at_edges(self._cumulative, tally.start)

    def __iter__(self) -> Iterator[Tally]:
        return iter((self._tally,))

    def __len__(self) -> int:
        return 1


def plan_of_shares(
    distribution: Distribution, cuts: Ints, figures: Callable[[Shares], list[Figure]], first_few: int = 1
) -> Plan:
    """The plan of quantiles that are found from the shares at a row of `cuts` for each.

    A quantile follows the mean of the shares at its `first_few` cuts. More weight below it lowers it.
    """
    rows, cumulative, scored, places = distribution.rows, distribution.ranked.cumulative, [], []
    for first in range(0, len(cuts), LEVELS_AT_ONCE):
        edges, own = _bins_between(cuts[first : first + LEVELS_AT_ONCE], len(rows))
        tally, followed = Tally(rows, edges), _followed(cumulative, edges, own, first_few)
        scored.append(Scored(distribution, {tally: followed}, _SharesAtEdges(tally, cumulative)))
        places.append(own)
    return Plan(scored, partial(_from_totals, figures, places))


def _from_totals(
    figures: Callable[[Shares], list[Figure]], places: list[Ints], assessed: list[Assessed]
) -> list[Figure]:
    errors = [error for one in assessed for error in one.errors]
    variances = np.concatenate([one.variances[own] for one, own in zip(assessed, places, strict=True)])
    size_variance = float(assessed[0].variances[-1])
    return figures(Shares(errors, variances, size_variance, lambda: np.vstack([one.unscaled() for one in assessed])))
