"""The default for a quantile: a steadied error of the distribution function, times a fitted slope."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from sppb.contracts import PATH
from sppb.engine.summaries import quantile_at
from sppb.engine.tuning import TUNING
from sppb.estimands.distributions import Distribution
from sppb.inference.figures import Figure, Interval
from sppb.inference.readings import plain_interval
from sppb.methods.allowances import Widening, clusters_of, degrees_of_freedom, factor_of, widening
from sppb.methods.scoring import Plan, Shares, plan_of_shares
from sppb.smoothing.level_errors import FOLLOWED, cuts_round, level_variance
from sppb.smoothing.normal import normal_scores
from sppb.smoothing.slopes import AtLevel, at_level, fitted_width, local_lines
from sppb.smoothing.spacings import Sorted, spacings
from sppb.support.arrays import Floats, Ints
from sppb.support.critical_values import student
from sppb.support.jit import compiled, lean_helper
from sppb.variance.settings import LINEARISED
from sppb.variance.source import Source

SPIKE = 0.05  # A tie is worth a warning if it holds this share of the weight, and the level's error is small beside it.
IN_A_SPIKE = "the quantile lies in or beside a spike of tied values, so trust the interval and not the standard error"


class Allowed(NamedTuple):
    """What the quantiles of one domain allow for.

    Attributes:
        size_variance: The relative variance of the domain's estimated size.
        critical: Student's critical value.
        widened: How far the intervals are widened.
        simple: The variance of a level in a simple random sample of as many rows, over p(1 − p).
    """

    size_variance: float
    critical: float
    widened: Widening
    simple: float


@lean_helper
def _observed_move(sample: Sorted, p: float, estimate: float, shift: float) -> float:
    return quantile_at(sample.values, sample.cumulative, p + shift) - estimate


@lean_helper
def _fill_path(
    sample: Sorted, p: float, estimate: float, error: float, near: AtLevel, most: float, path: Floats
) -> None:
    """An interval reaches at `most` some multiple of the standard error.

    Each end lies halfway between that and Woodruff's end, but holds Woodruff's at nearly the same reach. Among ties it
    is Woodruff's.
    """
    for j in range(len(PATH)):
        reach = PATH[j] * most
        move = _observed_move(sample, p, estimate, reach * error)
        if near.largest_tie < TUNING.heap * error:
            held = _observed_move(sample, p, estimate, TUNING.held * reach * error)
            halfway = move / 2 + reach * near.standard_error / 2
            move = max(halfway, held) if reach > 0 else min(halfway, held)
        path[j] = move if reach * error != 0 else 0.0


@compiled
def _from_shares(
    sample: Sorted, lines: Floats, levels: Floats, estimates: Floats, cuts: Ints, variances: Floats, allowed: Allowed
) -> tuple[Floats, Floats]:
    """A row of numbers for each quantile, which `_figures` names, and the path of its interval."""
    found, paths = np.empty((len(levels), 7)), np.empty((len(levels), len(PATH)))
    for k, p in enumerate(levels):
        # 1. The variance of the level. A share's residuals lack as much of it as the domain's size varies by its rows.
        variance, independent = level_variance(sample, p, cuts[k], variances[k])
        variance /= 1 - min(allowed.size_variance, sample.squares[-1], TUNING.most_leverage)
        error, simple = math.sqrt(variance), allowed.simple * p * (1 - p)

        # 2. From the level to the value.
        near = at_level(sample, lines[k], p, error)

        # 3. The interval.
        factor = factor_of(allowed.widened, independent / variance if variance > 0 else 0.0)
        _fill_path(sample, p, estimates[k], error, near, allowed.critical * factor, paths[k])

        row = found[k]
        row[0], row[1], row[2], row[3] = error, factor, variance / simple if simple > 0 else np.nan, near.standard_error
        row[4], row[5], row[6] = near.fitted_slope * fitted_width(sample), near.doubt, near.largest_tie
    return found, paths


def _figures(source: Source, distribution: Distribution, sample: Sorted, cuts: Ints, shares: Shares) -> list[Figure]:
    domain, unit, n, values = distribution.domain, distribution.unit, len(sample.values), sample.values
    clusters, design_df = clusters_of(source, domain, shares.size_variance), source.interval_df(domain)
    df, fraction = degrees_of_freedom(design_df, clusters), n / (domain.size * source.sampling.units_per_weight)
    allowed = Allowed(
        shares.size_variance,
        student(df, source.settings.confidence_level),
        widening(source, design_df, clusters),
        max(1 - float(fraction), 0.0) / max(n - 1, 1),
    )
    lines = local_lines(sample, spacings(sample), normal_scores(distribution.level_array))
    found, paths = _from_shares(
        sample, lines, distribution.level_array, distribution.estimates / unit, cuts, shares.variances, allowed
    )

    # No interval crosses zero unless the values do.
    bounds = (0.0 if values[0] >= 0 else -math.inf, 0.0 if values[-1] <= 0 else math.inf)
    figures, kind, reported_df = [], source.interval, source.degrees_of_freedom(domain)
    paths = paths if unit == 1 else paths * unit
    for k, (estimate, own) in enumerate(zip(distribution.estimates.tolist(), found.tolist(), strict=True)):
        (error, factor, effect, standard_error, bandwidth, doubt, tie), of_share = own, shares.errors[k]
        among_ties = tie >= TUNING.heap * error > 0
        figure = Figure(
            estimate,
            of_share if math.isnan(of_share.size) else of_share.resized(standard_error * unit),
            LINEARISED,
            Interval(kind, df, factor, paths[k], None, bounds, not among_ties),
            bandwidth * unit,
            warning=IN_A_SPIKE if tie >= max(SPIKE, TUNING.contradicts * error) else clusters.warning,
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
