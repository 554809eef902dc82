"""Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999)."""

import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates, Figures
from sppb.inference.intervals import on_logarithms
from sppb.inference.texts import joined, methods_of
from sppb.support.arrays import Floats, offsets
from sppb.support.columns import first_text, keys_of, places_in, text_where
from sppb.support.critical_values import Level, students
from sppb.variance.independent import of_pooled

NOT_IN_EVERY = "the domain does not occur in every imputation"
UNEQUAL_GAPS = "the imputations have different numbers of missing values; leave out the incomplete original data"


def barnard_rubin(share: Any, count: int, complete_df: Floats) -> Floats:
    """The degrees of freedom, where `share` of the variance is due to `count` imputations."""
    observed = np.maximum(complete_df, 1.0) * (1 - share) * (complete_df + 1) / (complete_df + 3)
    return 1 / (share**2 / (count - 1) + np.where(observed > 0, 1 / observed, 0.0))


def _each(parts: Sequence[Estimates], column: str) -> Any:
    """A column, with a row for each imputation."""
    return np.array(list(map(attrgetter(column), parts)))


def _root_mean_square(each: Floats) -> Floats:
    return np.hypot.reduce(each) / math.sqrt(len(each))


def _headings(parts: Sequence[Estimates], share: Floats, df: Floats) -> Headings:
    """The first imputation's, with the mean of each detail that is a number."""
    details = {
        name: np.mean([part.headings.details[name] for part in parts], axis=0) if own.dtype == float else own
        for name, own in parts[0].headings.details.items()
    }
    size = _each(parts, "headings.size").mean(axis=0)
    return parts[0].headings.changed(size=size, details=details | {"df": df, "imputation_share": share})


def _offsets(parts: Sequence[Estimates], mean: Floats, between: Floats, share: Floats, level: Level) -> tuple[Any, Any]:
    """What is added to the means for the two ends of their intervals, and the degrees of freedom that those allow for.

    Rubin's interval is Student's t times the root of the total variance. Where each imputation's own interval allows
    for skewness or uneven clusters, its length on each side stands for the sampling variance there.
    """
    count, have_paths = len(parts), _each(parts, "figures.has_path").all(axis=0)
    complete_df = np.where(have_paths, _each(parts, "figures.interval_df"), _each(parts, "figures.df")).mean(axis=0)
    estimates, critical = _each(parts, "figures.estimate"), students(barnard_rubin(0.0, count, complete_df), level)
    sides = [_root_mean_square(_each(parts, f"figures.{end}") - estimates) / critical for end in ("low", "high")]
    within = np.where(have_paths, sides, _root_mean_square(_each(parts, "figures.standard_error")))
    df = barnard_rubin(share, count, complete_df)
    found = np.array([[-1.0], [1.0]]) * students(df, level) * np.hypot(within, between)
    on_logs = parts[0].headings.is_logarithmic & ~parts[0].figures.has_path
    return np.where(on_logs, on_logarithms(mean, found), found), df


@np.errstate(all="ignore")
def pool(parts: Sequence[Estimates], level: Level) -> Estimates:
    """One table from those of each imputation, which have the same rows."""
    first, count, estimates = parts[0].figures, len(parts), _each(parts, "figures.estimate")
    mean = first.estimate + (estimates - first.estimate).mean(axis=0)
    distances = (estimates - mean) * math.sqrt((count + 1) / (count - 1))
    between = _root_mean_square(distances)
    standard_error = np.hypot(_root_mean_square(_each(parts, "figures.standard_error")), between)
    share = np.where(standard_error == 0, 0.0, (between / standard_error) ** 2)

    # The imputations agree in everything for a figure that reads no imputed value. It stands as it is.
    each = np.stack([_each(parts, f"figures.{name}") for name in ("estimate", "standard_error", "low", "high")], 1)
    agree = np.isclose(each, each[0], rtol=1e-12, atol=0).all(axis=(0, 1))
    (below, above), interval_df = _offsets(parts, mean, between, share, level)
    least, most = _each(parts, "figures.least").min(axis=0), _each(parts, "figures.most").max(axis=0)

    has_gaps, reason = _each(parts, "headings.n_missing") > 0, first_text(*_each(parts, "figures.reason"))
    unequal = has_gaps.any(axis=0) & ~has_gaps.all(axis=0) & (not parts[0].headings.labels)
    pooled = Figures.of(
        len(mean),
        estimate=mean,
        errors=of_pooled([part.figures.errors for part in parts], distances, standard_error),
        method=methods_of(*_each(parts, "figures.method")),
        bandwidth=_each(parts, "figures.bandwidth").mean(axis=0),
        warning=joined(text_where(unequal, UNEQUAL_GAPS), first_text(*_each(parts, "figures.warning"))),
        diagnostics=first.diagnostics,
        df=np.where(agree, first.df, barnard_rubin(share, count, _each(parts, "figures.df").mean(axis=0))),
        design_effect=np.where(share < 1, _each(parts, "figures.design_effect").mean(axis=0) / (1 - share), np.nan),
        interval_df=np.where(agree, first.interval_df, interval_df),
        least=least,
        most=most,
        low=np.where(agree, first.low, np.maximum(mean + below, least)),
        high=np.where(agree, first.high, np.minimum(mean + above, most)),
        floor=_each(parts, "figures.floor").max(axis=0),
        ceiling=_each(parts, "figures.ceiling").min(axis=0),
        side=np.trunc(_each(parts, "figures.side").mean(axis=0)),
    ).without_errors(reason, keeping=("estimate", "floor", "ceiling", "side"))
    return Estimates(_headings(parts, np.where(reason.astype(bool), np.nan, share), pooled.df), pooled, tuple(parts))


def _aligned(tables: Sequence[Estimates]) -> list[Estimates]:
    """The tables with the rows of the longest, and then any others. A row that one lacks has a reason there."""
    every = Headings.stack([table.headings for table in tables])
    keys = keys_of(every.variable, *every.labels.values(), every.statistic, every.category, every.p)
    start = offsets([len(table.headings) for table in tables])
    own_keys = list(map(keys.__getitem__, map(slice, start, start[1:])))
    longest = int(np.diff(start).argmax())
    others = places_in(keys, list(dict.fromkeys(keys)))
    others = others[places_in(own_keys[longest], keys)[others] < 0]
    rows = np.concatenate([np.arange(start[longest], start[longest + 1]), others])
    found = []
    for table, own, first in zip(tables, own_keys, start, strict=False):
        places = places_in(own, keys)[rows]
        figures = table.figures.take(places).without_errors(text_where(places < 0, NOT_IN_EVERY))
        found.append(Estimates(every.take(np.where(places < 0, rows, first + places)), figures))
    return found


def pool_tables(tables: Sequence[Estimates], level: Level) -> Estimates:
    """Pool the rows that are about the same thing. An imputed `by` column may give each table other domains."""
    return tables[0] if len(tables) == 1 else pool(_aligned(tables), level)
