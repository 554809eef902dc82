"""How a domain's weight is spread over its rows and its clusters, and how noisy that leaves a variance."""

from typing import NamedTuple

import numpy as np

from sppb.contracts import Sampling
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Ranked
from sppb.support.arrays import Floats, Ints, read_only
from sppb.support.jit import compiled
from sppb.variance.source import Source

LEAST_CORRELATION = 0.02  # Of the rows in a cluster.
# Clusters are uneven if they leave fewer degrees of freedom than this, and than this share of the design's.
FEW_DEGREES, FEW_OF_DESIGNS = 25.0, 1 / 3
HIDDEN_LEVERAGE = 2.0  # A cluster's leverage is about this many times the excess of the squared shares over even ones.
TOO_FEW_DEGREES = 8  # Of the design, for a figure that far values move. The NCHS flags estimates with fewer, too.

UNEVEN = "a few clusters hold much of the weight, so the standard error is very uncertain, and more often too small"
FEW_CLUSTERS = (
    "the clusters are so few that they may lack a skewed population's far values, and the interval then misses often"
)


class Spread(NamedTuple):
    """How a domain's weight is spread over the first-stage units.

    Attributes:
        df: Satterthwaite's degrees of freedom, with the rows of a cluster as alike as the variance suggests.
        leverage: The factor by which the variance is too low, because a large cluster hides its own residual.
        largest: The largest cluster's share of the weight.
        runner_up: The second largest's.
        units: How many clusters it reaches.
    """

    df: float
    leverage: float = 1.0
    largest: float = 0.0
    runner_up: float = 0.0
    units: float = 0.0

    def is_uneven(self, design_df: float) -> bool:
        return self.df < min(FEW_DEGREES, FEW_OF_DESIGNS * min(self.units, design_df))


@compiled
def independent_rows(weights: Floats, total: float, population: float) -> tuple[Floats, float]:
    """The running sum of what each row would add to a relative variance, and Satterthwaite's degrees of freedom."""
    squares, running, fourth = np.empty(len(weights)), 0.0, 0.0
    per_weight, per_unit = 1 / total, 1 / population
    for i in range(len(weights)):
        share = weights[i] * per_weight
        square = share * max(share - per_unit, 0.0)
        running, fourth = running + square, fourth + square * square
        squares[i] = running
    return squares, running * running / fourth if fourth > 0 else np.inf


@compiled
def _spread(
    weights: Floats, total: float, running: Floats, rows: Ints, unit: Ints, start: Ints, pi: Floats, relative: float
) -> tuple[float, float, float, float, float]:
    """The fields of `Spread`, given the mean relative variance."""
    shares, squares = np.empty(len(pi)), np.empty(len(pi))
    for c in range(len(pi)):
        shares[c] = squares[c] = 0.0
    for i in range(len(weights)):
        shares[unit[rows[i]]] += weights[i] / total
        squares[unit[rows[i]]] += running[i] - (running[i - 1] if i else 0.0)
    most = largest = runner_up = reached = 0.0
    for c in range(len(pi)):
        most += (1 - pi[c]) * max(shares[c] ** 2 - squares[c], 0.0)
        if pi[c] < 1 and shares[c] > 0:
            reached, runner_up, largest = reached + 1, max(runner_up, min(largest, shares[c])), max(largest, shares[c])
    correlation = min(max((relative - running[-1]) / most, LEAST_CORRELATION), 1.0) if most > 0 else 0.0
    expected = noise = leverage = 0.0
    for s in range(len(start) - 1):
        first = second = 0.0
        for c in range(start[s], start[s + 1]):
            part = squares[c] + (1 - pi[c]) * correlation * max(shares[c] ** 2 - squares[c], 0.0)
            first, second, leverage = first + part, second + part * part, leverage + part * shares[c] * (1 - pi[c])
        size = max(start[s + 1] - start[s], 2)
        expected, noise = expected + first, noise + (second * size * (size - 2) + first * first) / (size - 1) ** 2
    if not noise > 0:
        return np.inf, 1.0, 0.0, 0.0, 0.0
    hidden = (1 - 1 / max(reached, 2.0)) / max(1 - leverage / expected, 0.25)
    return expected * expected / noise, max(hidden, 1.0), largest, runner_up, reached


def spread_of(sampling: Sampling, ranked: Ranked, squares: Floats, relative: float) -> Spread:
    """The spread of a clustered sample's domain, given the answer of `independent_rows`."""
    design = sampling.unit, sampling.start, read_only(sampling.pi)
    return Spread(*_spread(read_only(ranked.weights), ranked.total_weight, squares, ranked.rows, *design, relative))


def hidden_spread(size_variance: float, units: float, n_replicates: int) -> Spread:
    """What replicate weights show of the hidden clusters, of which a domain reaches about so many `units`.

    The relative variance of its size is the sum of their squared shares, less the inverse of the number of all
    clusters. The number of replicates stands in for that.
    """
    squares = max(size_variance + 1 / n_replicates, 1 / units)
    return Spread(1 / squares, 1 / max(1 - HIDDEN_LEVERAGE * (squares - 1 / units), 0.25), units=units)


def warning_for_a_statistic(source: Source, distribution: Distribution) -> str | None:
    """Whether a domain's clusters are too few, or are uneven even if their rows are hardly alike."""
    sampling, ranked, statistic = source.sampling, distribution.ranked, distribution.statistic
    if not (sampling.clustered or sampling.design is None):
        return None
    df = source.interval_df(distribution.domain)
    if df < TOO_FEW_DEGREES and statistic and not statistic.rests_on_quantiles:
        return FEW_CLUSTERS
    if not sampling.clustered:
        return None
    squares, _ = independent_rows(read_only(ranked.weights), ranked.total_weight, sampling.population(ranked.weights))
    return UNEVEN if spread_of(sampling, ranked, squares, 0.0).is_uneven(df) else None
