"""The default for a quantile: a steadied error of the distribution function, times a fitted slope."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sppb.contracts import PATH
from sppb.engine.rules import ACROSS_TIES
from sppb.engine.tuning import TUNING
from sppb.estimands.distributions import Distribution
from sppb.inference.figures import Figure, Interval
from sppb.inference.readings import plain_interval
from sppb.methods.allowances import Widening, clusters_of, degrees_of_freedom, factor_of, widening
from sppb.methods.scoring import Plan, Shares, plan_of_shares
from sppb.smoothing.level_errors import FOLLOWED, cuts_round, level_variance
from sppb.smoothing.normal import normal_scores
from sppb.smoothing.slopes import at_level, fitted_width, local_lines
from sppb.smoothing.spacings import Sorted, spacings
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.critical_values import NORMAL_SLICES, student
from sppb.support.jit import compiled
from sppb.variance.settings import LINEARISED
from sppb.variance.source import Source

SPIKE = 0.05  # A tie is worth a warning if it holds this share of the weight, and the level's error is small beside it.
IN_A_SPIKE = "the quantile lies in or beside a spike of tied values, so trust the interval and not the standard error"


class Allowed(NamedTuple):
    """What the quantiles of one domain allow for.

    Attributes:
        size_variance: The relative variance of the domain's estimated size.
        widened: How far the intervals are widened.
        simple: The variance of a level in a simple random sample of as many rows, over p(1 − p).
    """

    size_variance: float
    widened: Widening
    simple: float


def _paths(distribution: Distribution, errors: Floats, standard_errors: Floats, most: Floats, tied: Bools) -> Floats:
    """An interval reaches at `most` some multiple of the standard error.

    Each end lies halfway between that and Woodruff's end, but holds Woodruff's at nearly the same reach. Among ties it
    is Woodruff's. The `errors` are those of the levels.
    """
    reach = most[:, np.newaxis] * PATH
    shifts = reach * errors[:, np.newaxis]
    moves, held = np.hsplit(_moves(distribution, np.hstack([shifts, TUNING.held * shifts])), 2)
    halfway = moves / 2 + reach * standard_errors[:, np.newaxis] / 2
    steadied = np.where(reach > 0, np.maximum(halfway, held), np.minimum(halfway, held))
    return np.where(shifts == 0, 0.0, np.where(tied[:, np.newaxis], moves, steadied))


def _moves(distribution: Distribution, shifts: Floats) -> Floats:
    """How far each quantile moves, by the user's own rule, as its level moves by a row of `shifts`."""
    levels = (distribution.level_array[:, np.newaxis] + shifts).clip(0, 1)
    moved = distribution.ranked.quantiles(levels.ravel()).reshape(levels.shape)
    return moved / distribution.unit - distribution.estimates[:, np.newaxis] / distribution.unit


def _between_ties(distribution: Distribution) -> Floats:
    """For a rule that interpolates across a tie, the share of each level's variance that its quantile does not have.

    It follows the mean of the shares on the tie's two sides, weighted by 1 − λ and λ. With f the tie's share of the
    weight, that has a variance of p(1 − p) − λ(1 − λ)f for each row.
    """
    p, (below, through) = distribution.level_array, distribution.ties_at_levels()
    return (p - below) * (through - p) / np.maximum(through - below, 1e-300) / (p * (1 - p))


@compiled
def _from_shares(
    sample: Sorted, lines: Floats, levels: Floats, lacking: Floats, cuts: Ints, variances: Floats, allowed: Allowed
) -> Floats:
    """A row of numbers for each quantile, which `_figures` names."""
    found = np.empty((len(levels), 7))
    for k, p in enumerate(levels):
        # 1. The variance of the level. A share's residuals lack as much of it as the domain's size varies by its rows.
        variance, independent = level_variance(sample, p, cuts[k], variances[k])
        variance /= 1 - min(allowed.size_variance, sample.squares[-1], TUNING.most_leverage)
        variance, independent = variance - lacking[k] * min(variance, independent), (1 - lacking[k]) * independent
        error, simple = math.sqrt(variance), allowed.simple * p * (1 - p) * (1 - lacking[k])

        # 2. From the level to the value.
        near = at_level(sample, lines[k], p, error)

        # 3. The interval.
        factor = factor_of(allowed.widened, independent / variance if variance > 0 else 0.0)

        row = found[k]
        row[0], row[1], row[2], row[3] = error, factor, variance / simple if simple > 0 else np.nan, near.standard_error
        row[4], row[5], row[6] = near.fitted_slope * fitted_width(sample), near.doubt, near.largest_tie
    return found


def _figures(source: Source, distribution: Distribution, sample: Sorted, cuts: Ints, shares: Shares) -> list[Figure]:
    domain, unit, n, values = distribution.domain, distribution.unit, len(sample.values), sample.values
    clusters, design_df = clusters_of(source, domain, shares.size_variance), source.interval_df(domain)
    df, fraction = degrees_of_freedom(design_df, clusters), n / (domain.size * source.sampling.units_per_weight)
    allowed = Allowed(
        shares.size_variance,
        widening(source, design_df, clusters),
        max(1 - float(fraction), 0.0) / max(n - 1, 1),
    )
    lines = local_lines(sample, spacings(sample), normal_scores(distribution.level_array))
    interpolates = distribution.ranked.rule in ACROSS_TIES
    lacking = _between_ties(distribution) if interpolates else np.zeros(len(cuts))
    found = _from_shares(sample, lines, distribution.level_array, lacking, cuts, shares.variances, allowed)
    errors, factors, _, standard_errors, *_, ties = found.T
    tied = ties >= TUNING.heap * errors
    if interpolates:  # Then the quantile follows a line between the ties, whose slope is known.
        standard_errors[tied] = _moves(distribution, np.outer(errors, NORMAL_SLICES)).std(axis=1)[tied]
    paths = _paths(distribution, errors, standard_errors, factors * student(df, source.settings.confidence_level), tied)

    # No interval crosses zero unless the values do.
    bounds = (0.0 if values[0] >= 0 else -math.inf, 0.0 if values[-1] <= 0 else math.inf)
    figures, kind, reported_df = [], source.interval, source.degrees_of_freedom(domain)
    paths = paths if unit == 1 else paths * unit
    for k, (estimate, own) in enumerate(zip(distribution.estimates.tolist(), found.tolist(), strict=True)):
        (error, factor, effect, standard_error, bandwidth, doubt, tie), of_share = own, shares.errors[k]
        jumps = not (interpolates and standard_error > 0)
        among_ties = jumps and tie >= TUNING.heap * error > 0
        figure = Figure(
            estimate,
            of_share if math.isnan(of_share.size) else of_share.resized(standard_error * unit),
            LINEARISED,
            Interval(kind, df, factor, paths[k], None, bounds, not among_ties),
            bandwidth * unit,
            warning=IN_A_SPIKE if jumps and tie >= max(SPIKE, TUNING.contradicts * error) else clusters.warning,
            diagnostics={
                "scale": "normal scores",
                "effective_size": domain.effective_size,
                "tied_share": tie,
                "ends_observed": among_ties and kind in ("percentile", "t"),
                "woodruff": doubt > 0.5,
            },
            df=reported_df,
            design_effect=effect,
            of_quantiles=True,
        )
        figures.append(figure)
    return figures


def _of_equal_values(source: Source, distribution: Distribution, shares: Shares) -> list[Figure]:
    interval = plain_interval(source, distribution, distribution.domain)
    diagnostics = {"scale": "normal scores", "effective_size": distribution.domain.effective_size}
    return [
        Figure(estimate, error, LINEARISED, interval, 0.0, diagnostics=diagnostics, of_quantiles=True)
        for estimate, error in zip(distribution.estimates.tolist(), shares.errors, strict=True)
    ]


def plan_of_quantiles(source: Source, distribution: Distribution) -> Plan:
    values, ranked, sampling = distribution.in_units, distribution.ranked, source.sampling
    if values[0] == values[-1]:
        nothing = np.zeros((len(distribution.levels), 1), np.int64)
        return plan_of_shares(distribution, nothing, partial(_of_equal_values, source, distribution))
    sample = Sorted(values, ranked.cumulative, ranked.squares)
    if sampling.clustered or sampling.design is None:
        # The rank of replicate weights is known only after the pass over them, so their number stands in for it.
        df = source.interval_df(distribution.domain) if sampling.design else source.n_replicates - 1
        spread = TUNING.pooling / math.sqrt(max(min(df, len(values)), 1))
    else:
        spread = TUNING.nearby * math.sqrt(sample.squares[-1])
    cuts = cuts_round(sample, distribution.level_array, spread)
    return plan_of_shares(distribution, cuts, partial(_figures, source, distribution, sample, cuts), FOLLOWED)
