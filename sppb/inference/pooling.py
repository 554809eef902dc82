"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sppb.estimands.estimand import Heading
from sppb.inference.cautions import joined
from sppb.inference.estimates import Estimate
from sppb.inference.figures import Figure, Interval, methods_of, without_error
from sppb.inference.intervals import on_logarithms
from sppb.support.arrays import Floats, root_mean_squares
from sppb.support.critical_values import student
from sppb.variance.loadings import Loading, Unrelated, apart, sum_of
from sppb.variance.sampling_error import SamplingError

IMPUTATIONS = Unrelated("imputations")
NOT_IN_EVERY = "the domain does not occur in every imputation"
UNEQUAL_GAPS = "the imputations have different numbers of missing values; leave out the incomplete original data"


def barnard_rubin(share: float, count: int, complete_df: float) -> float:
    """The degrees of freedom, where `share` of the variance is due to `count` imputations."""
    observed = math.inf
    if math.isfinite(complete_df):
        observed = max(complete_df, 1.0) * (1 - share) * (complete_df + 1) / (complete_df + 3)
    inverse = share**2 / (count - 1) + (1 / observed if observed > 0 else 0.0)
    return 1 / inverse if inverse else math.inf


def _heading(parts: Sequence[Estimate], share: float, df: float) -> Heading:
    """The first imputation's rows, with the mean of each detail that is a number."""
    details = {
        key: float(np.mean([part.heading.details[key] for part in parts])) if isinstance(value, float) else value
        for key, value in parts[0].heading.details.items()
    }
    size = float(np.mean([part.heading.size for part in parts]))
    return replace(parts[0].heading, size=size, details={**details, "df": df, "imputation_share": share})


def _reaches(parts: Sequence[Estimate], between: float, share: float, level: float) -> tuple[Floats, float]:
    """How far the interval reaches below and above the estimate, and the degrees of freedom that it allows for.

    Rubin's interval is Student's t times the root of the total variance. Where each imputation's own interval allows
    for skewness or uneven clusters, its length on each side stands for the sampling variance there.
    """
    figures, count = [part.figure for part in parts], len(parts)
    if all(figure.interval.path is not None for figure in figures):
        complete_df = float(np.mean([figure.interval.df for figure in figures]))
        sides = np.array([[part.figure.estimate - part.low, part.high - part.figure.estimate] for part in parts])
        within = root_mean_squares(sides.T) / student(barnard_rubin(0.0, count, complete_df), level)
    else:
        complete_df = float(np.mean([figure.df for figure in figures]))
        within = root_mean_squares(np.array([[part.standard_error for part in parts]] * 2))
    df = barnard_rubin(share, count, complete_df)
    return student(df, level) * np.hypot(within, between), df


def _are_the_same(parts: Sequence[Estimate]) -> bool:
    """Whether the imputations agree in everything, as they do for a figure that reads no imputed value."""
    figures = np.array([[part.figure.estimate, part.standard_error, part.low, part.high] for part in parts])
    return bool(np.allclose(figures, figures[0], rtol=1e-12, atol=0))


def _joined_replicates(figures: Sequence[Figure], distances: Floats) -> Floats:
    """Each imputation's errors twice: once plus, and once minus, its distance from the mean.

    The mean square of them all is Rubin's total variance, and the same goes for the products of two estimates' errors.
    """
    return np.concatenate([f.errors + sign * d for sign in (1, -1) for f, d in zip(figures, distances, strict=True)])


@np.errstate(all="ignore")
def pool(parts: Sequence[Estimate], confidence_level: float) -> Estimate:
    """One estimate from those of each imputation."""
    figures, count = [part.figure for part in parts], len(parts)
    estimates = np.array([figure.estimate for figure in figures])
    mean = float(estimates[0] + np.mean(estimates - estimates[0]))
    distances = (estimates - mean) * math.sqrt((count + 1) / (count - 1))
    n_replicates = 2 * sum(figure.error.count for figure in figures)
    if reason := next((figure.reason for figure in figures if figure.reason), None):
        blank = without_error(reason, n_replicates, mean)
        return Estimate(_heading(parts, math.nan, math.nan), blank, math.nan, math.nan, math.nan, tuple(parts))

    within = math.hypot(*(part.standard_error for part in parts)) / math.sqrt(count)
    between = math.hypot(*distances) / math.sqrt(count)
    standard_error = math.hypot(within, between)
    share = (between / standard_error) ** 2 if standard_error else 0.0
    bounds = min(one.interval.bounds[0] for one in figures), max(one.interval.bounds[1] for one in figures)
    if _are_the_same(parts):
        low, high, df, interval_df = parts[0].low, parts[0].high, figures[0].df, figures[0].interval.df
    else:
        (below, above), interval_df = _reaches(parts, between, share, confidence_level)
        if parts[0].heading.is_logarithmic and figures[0].interval.path is None:
            below, above = np.abs(on_logarithms(mean, np.array([-below, above])))
        low, high = float(max(mean - below, bounds[0])), float(min(mean + above, bounds[1]))
        df = barnard_rubin(share, count, float(np.mean([figure.df for figure in figures])))

    warning = next((figure.warning for figure in figures if figure.warning), None)
    gaps = {len(part.heading.missing) > 0 for part in parts}
    effect = float(np.mean([figure.design_effect for figure in figures])) / (1 - share) if share < 1 else math.nan
    sampling = [(part.standard_error, apart(part.figure.error.loading, m)) for m, part in enumerate(parts)]
    imputation = [(distance, Loading({(IMPUTATIONS, m): 1.0})) for m, distance in enumerate(distances.tolist())]
    loading = sum_of(sampling + imputation, standard_error * math.sqrt(count))
    pooled = Figure(
        mean,
        SamplingError(standard_error, n_replicates, partial(_joined_replicates, figures, distances), loading=loading),
        methods_of(*figures),
        Interval("t", interval_df, bounds=bounds),
        bandwidth=float(np.mean([figure.bandwidth for figure in figures])),
        warning=joined(UNEQUAL_GAPS if len(gaps) > 1 and not parts[0].heading.labels else None, warning),
        diagnostics=figures[0].diagnostics,
        df=df,
        design_effect=effect,
    )
    return Estimate(_heading(parts, share, df), pooled, standard_error, low, high, tuple(parts))


def pool_tables(tables: Sequence[Sequence[Estimate]], confidence_level: float) -> list[Estimate]:
    """Pool the rows that are about the same thing. An imputed `by` column may give each table other domains."""
    if len(tables) == 1:
        return list(tables[0])

    def key(row: Estimate) -> tuple[object, ...]:
        heading = row.heading
        return heading.variable, *heading.labels.values(), heading.statistic, heading.category, repr(heading.p)

    def absent(row: Estimate) -> Estimate:
        blank = without_error(NOT_IN_EVERY, row.figure.error.count)
        return Estimate(row.heading, blank, math.nan, math.nan, math.nan)

    keyed = [{key(row): row for row in table} for table in tables]
    rows = list(tables[int(np.argmax([len(table) for table in tables]))])
    listed = set(map(key, rows))
    rows += {key(row): row for table in tables for row in table if key(row) not in listed}.values()
    return [pool([table.get(key(row)) or absent(row) for table in keyed], confidence_level) for row in rows]
