"""The default for a quantile: a steadied error of the distribution function, times a fitted slope."""

import math
from functools import partial

import numpy as np

from sppb.contracts import PATH
from sppb.engine.summaries import quantile_at
from sppb.engine.tuning import TUNING
from sppb.estimands.distributions import Distribution
from sppb.inference.figures import Figure, Interval
from sppb.inference.readings import plain_interval
from sppb.methods.allowances import clusters_of, degrees_of_freedom, widening
from sppb.methods.scoring import Plan, Shares, plan_of_shares
from sppb.smoothing.level_errors import FOLLOWED, cuts_round, level_variance
from sppb.smoothing.slopes import at_level, fitted_width
from sppb.smoothing.spacings import Sorted, spacings
from sppb.support.arrays import Floats, Ints
from sppb.support.critical_values import student
from sppb.support.jit import compiled, lean_helper
from sppb.variance.settings import LINEARISED
from sppb.variance.source import Source

SPIKE = 0.05  # A tie is worth a warning if it holds this share of the weight, and the level's error is small beside it.
IN_A_SPIKE = "the quantile lies in or beside a spike of tied values, so trust the interval and not the standard error"


@compiled
def _level_variances(sample: Sorted, levels: Floats, cuts: Ints, variances: Floats) -> Floats:
    """Two rows: the variance at each level, and that of independent rows."""
    found = np.empty((2, len(levels)))
    for k in range(len(levels)):
        found[0, k], found[1, k] = level_variance(sample, levels[k], cuts[k], variances[k])
    return found


@lean_helper
def _observed_move(sample: Sorted, p: float, estimate: float, shift: float) -> float:
    return quantile_at(sample.values, sample.cumulative, p + shift) - estimate


@compiled
def _through_slopes(
    sample: Sorted, levels: Floats, estimates: Floats, errors: Floats, reaches: Floats
) -> tuple[Floats, Floats]:
    """Each quantile's standard error, bandwidth, doubt and largest tie, and the path of its interval.

    An interval reaches some multiple of the standard error. Each end lies halfway between that and Woodruff's end, but
    holds Woodruff's at nearly the same reach. Among ties it is Woodruff's.
    """
    table, found, paths = spacings(sample), np.empty((len(levels), 4)), np.empty((len(levels), len(PATH)))
    for k in range(len(levels)):
        near = at_level(sample, table, levels[k], errors[k])
        found[k, 0], found[k, 1] = near.standard_error, near.fitted_slope * fitted_width(sample)
        found[k, 2], found[k, 3] = near.doubt, near.largest_tie
        for j in range(len(PATH)):
            reach = PATH[j] * reaches[k]
            move = _observed_move(sample, levels[k], estimates[k], reach * errors[k])
            if near.largest_tie < TUNING.heap * errors[k]:
                held = _observed_move(sample, levels[k], estimates[k], TUNING.held * reach * errors[k])
                halfway = move / 2 + reach * near.standard_error / 2
                move = max(halfway, held) if reach > 0 else min(halfway, held)
            paths[k, j] = move if reach * errors[k] != 0 else 0.0
    return found, paths


def _figures(source: Source, distribution: Distribution, sample: Sorted, cuts: Ints, shares: Shares) -> list[Figure]:
    domain, unit, levels = distribution.domain, distribution.unit, np.array(distribution.levels)

    # 1. The variance of each level. A share's residuals lack as much of it as the domain's size varies by its rows.
    variances, independent = _level_variances(sample, levels, cuts, shares.variances.reshape(cuts.shape))
    variances /= 1 - min(shares.size_variance, sample.squares[-1], TUNING.most_leverage)
    errors = np.sqrt(variances)

    # 2. What the intervals allow for.
    clusters, design_df = clusters_of(source, domain, shares.size_variance), source.interval_df(domain)
    df = degrees_of_freedom(design_df, clusters)
    widenings = widening(source, design_df, clusters, independent / np.where(variances > 0, variances, np.inf))

    # 3. From the levels to the values.
    reaches = student(df, source.settings.confidence_level) * widenings
    found, paths = _through_slopes(sample, levels, distribution.estimates / unit, errors, reaches)

    n, values = len(sample.values), sample.values
    simple = levels * (1 - levels) * max(1 - n / source.sampling.population(domain.weights), 0.0) / max(n - 1, 1)
    effects = variances / np.where(simple > 0, simple, np.nan)
    # No interval crosses zero unless the values do.
    bounds = (0.0 if values[0] >= 0 else -math.inf, 0.0 if values[-1] <= 0 else math.inf)
    figures, kind, reported_df = [], source.interval, source.degrees_of_freedom(domain)
    columns = zip(distribution.estimates.tolist(), errors.tolist(), widenings.tolist(), effects.tolist(), strict=True)
    for (estimate, error, factor, effect), own, path, of_share in zip(
        columns, found.tolist(), paths * unit, shares.errors, strict=True
    ):
        standard_error, bandwidth, doubt, tie = own
        among_ties = tie >= TUNING.heap * error > 0
        figure = Figure(
            estimate,
            of_share if math.isnan(of_share.size) else of_share.resized(standard_error * unit),
            LINEARISED,
            Interval(kind, df, factor, path, bounds=bounds, is_ragged=not among_ties),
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
    cuts = cuts_round(sample, np.array(distribution.levels), spread)
    return plan_of_shares(distribution, cuts, partial(_figures, source, distribution, sample, cuts), FOLLOWED)
