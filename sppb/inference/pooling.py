"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppb.contracts import Replicates
from sppb.estimands.records import Heading
from sppb.inference.cautions import joined
from sppb.inference.estimates import Estimate
from sppb.inference.figures import Figure, without_replicates
from sppb.support.distributions import student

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


@np.errstate(all="ignore")
def pool(parts: Sequence[Estimate], confidence_level: float) -> Estimate:
    """One estimate from those of each imputation."""
    figures, count = [part.figure for part in parts], len(parts)
    estimates = np.array([figure.estimate for figure in figures])
    mean = float(estimates[0] + np.mean(estimates - estimates[0]))
    # Each imputation's errors come twice: once plus, and once minus, its distance from the mean. The mean square of
    # them all is then Rubin's total variance, and the same goes for the products of two estimates' errors.
    distances = (estimates - mean) * math.sqrt((count + 1) / (count - 1))
    errors = np.concatenate([f.errors + sign * d for sign in (1, -1) for f, d in zip(figures, distances, strict=True)])
    if reason := next((figure.reason for figure in figures if figure.reason), None):
        blank = without_replicates(reason, len(errors), mean)
        return Estimate(_heading(parts, math.nan, math.nan), blank, math.nan, math.nan, math.nan, tuple(parts))

    within = math.hypot(*(part.standard_error for part in parts)) / math.sqrt(count)
    between = math.hypot(*distances) / math.sqrt(count)
    standard_error = math.hypot(within, between)
    share = (between / standard_error) ** 2 if standard_error else 0.0
    df = barnard_rubin(share, count, float(np.mean([figure.df for figure in figures])))
    widening = float(np.mean([figure.replicates.widening for figure in figures]))
    reach = student(df, confidence_level) * math.hypot(widening * within, between)
    low = max(mean - reach, min(figure.replicates.bounds[0] for figure in figures))
    high = min(mean + reach, max(figure.replicates.bounds[1] for figure in figures))

    warning = next((figure.warning for figure in figures if figure.warning), None)
    gaps = {len(part.heading.missing) > 0 for part in parts}
    effect = float(np.mean([figure.design_effect for figure in figures])) / (1 - share) if share < 1 else math.nan
    pooled = Figure(
        mean,
        Replicates(errors, np.zeros(len(errors)), origin=mean, design_effect=effect),
        bandwidth=float(np.mean([figure.bandwidth for figure in figures])),
        warning=joined(UNEQUAL_GAPS if len(gaps) > 1 and not parts[0].heading.labels else None, warning),
        diagnostics=figures[0].diagnostics,
        df=df,
        interval_df=df,
    )
    return Estimate(_heading(parts, share, df), pooled, standard_error, low, high, tuple(parts))


def pool_tables(tables: Sequence[Sequence[Estimate]], confidence_level: float) -> list[Estimate]:
    """Pool the rows that are about the same thing. An imputed `by` column may give each table other domains."""
    if len(tables) == 1:
        return list(tables[0])

    def key(row: Estimate) -> tuple[object, ...]:
        heading = row.heading
        return heading.variable, *heading.labels.values(), heading.statistic, repr(heading.p)

    def absent(row: Estimate) -> Estimate:
        blank = without_replicates(NOT_IN_EVERY, len(row.figure.errors))
        return Estimate(row.heading, blank, math.nan, math.nan, math.nan)

    keyed = [{key(row): row for row in table} for table in tables]
    rows = list(tables[int(np.argmax([len(table) for table in tables]))])
    listed = set(map(key, rows))
    rows += {key(row): row for table in tables for row in table if key(row) not in listed}.values()
    return [pool([table.get(key(row)) or absent(row) for table in keyed], confidence_level) for row in rows]
