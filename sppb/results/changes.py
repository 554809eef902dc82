"""The change between the results of two independent samples."""

import math
from itertools import repeat
from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates, Figures
from sppb.inference.p_values import with_p_values
from sppb.inference.texts import methods_of
from sppb.results.comparing.contrasts import common_details
from sppb.results.comparing.joint import Units, cautious_errors
from sppb.results.comparing.members import listed, paired
from sppb.results.comparing.overlap import are_related, shared_clusters
from sppb.results.flags import merged, withheld
from sppb.results.result import Result
from sppb.results.writing.columns import figure_names
from sppb.samples.labels import label_text
from sppb.support.arguments import checked
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import Objects, first_text, for_distinct, keys_of, objects, places_in, text_where
from sppb.support.critical_values import students
from sppb.support.errors import InputError, UnreliableWarning, listing, warn
from sppb.variance.independent import of_change

NO_ROWS = np.empty(0, np.int64)


def _keys(headings: Headings, by: list[Any], by_variable: bool) -> list[tuple[Any, ...]]:
    labels = (for_distinct(lambda one: None if one is None else label_text(one), headings.labels[name]) for name in by)
    return keys_of(*[headings.variable] * by_variable, figure_names(headings), *labels)


def _at(column: Any, places: Ints, blank: Any) -> Any:
    """A column's values at some places, with a blank for −1."""
    return np.append(column, objects([blank]) if column.dtype == object else blank)[places]


def _side(result: Result, places: Ints, which: str) -> Estimates:
    rows = result._rows.take(places)
    lacking = text_where(places < 0, f"the {which} result has no such row")
    return rows._replace(figures=rows.figures.without_errors(lacking))


def _headings(later: Headings, earlier: Headings, new: Ints, old: Ints, offset: int) -> Headings:
    """Those of the rows at some places in each result. The earlier sample's rows are numbered from `offset`."""
    both = Headings.stack([later, earlier])
    a, b = both.take(np.where(new < 0, len(later) + old, new)), both.take(np.where(old < 0, new, len(later) + old))
    details = common_details(a, b, (new >= 0) & (old >= 0))

    def together(first: Objects, second: Objects) -> Objects:
        shifted = objects(list(map(np.add, listed(second), repeat(offset))))
        return paired(_at(first, new, NO_ROWS), _at(shifted, old, NO_ROWS))

    return Headings.of(
        len(a),
        **{name: getattr(a, name) for name in ("variable", "labels", "statistic", "p", "category")},
        details={name: own for name, own in details.items() if name not in ("df", "imputation_share")},
        rows=together(later.rows, earlier.rows),
        missing=together(later.missing, earlier.missing),
        n=_at(later.n, new, 0) + _at(earlier.n, old, 0),
        n_missing=_at(later.n_missing, new, 0) + _at(earlier.n_missing, old, 0),
    )


@np.errstate(all="ignore")
def _changes(later: Estimates, earlier: Estimates, estimate: Floats, level: float) -> Figures:
    """Figures whose error is that of the later rows less that of the earlier."""
    a, b, errors = later.figures, earlier.figures, of_change(later.figures.errors, earlier.figures.errors)
    # A change is lower where the later figure is lower, and the earlier one higher.
    sides = np.array([cautious_errors(later), cautious_errors(earlier)[::-1]])
    arms, towards_zero = np.hypot(*sides), np.where(estimate > 0, sides[:, 0], sides[:, 1])
    cautious = np.hypot(*towards_zero)
    shares = towards_zero / np.where(cautious == 0, 1.0, cautious)
    df = 1 / (shares**4 / np.array([a.fewest_df, b.fewest_df])).sum(axis=0)  # Welch's.
    below, above = students(df, level) * arms
    figures = Figures.of(
        len(a),
        estimate=estimate,
        errors=errors,
        method=methods_of(a.method, b.method),
        bandwidth=a.bandwidth / 2 + b.bandwidth / 2,
        warning=first_text(a.warning, b.warning),
        df=df,
        interval_df=df,
        widening=np.where(errors.sizes == 0, 1.0, cautious / errors.sizes),
        arms=np.where(arms[0] == arms[1], math.nan, arms).T,
        low=estimate - below,
        high=estimate + above,
    )
    unknown = text_where(~(a.has_error & b.has_error), "one of the estimates has no standard error")
    return figures.without_errors(first_text(a.reason, b.reason, unknown), keeping=("estimate", "warning"))


@np.errstate(all="ignore")
def _figures(later: Estimates, earlier: Estimates, percent: bool, level: float) -> Figures:
    """To first order, the error of 100 (a/b − 1) is that of a, times 100/b, less that of b, times 100 a/b²."""
    a, b = later.figures.estimate, earlier.figures.estimate
    if not percent:
        return _changes(later, earlier, a - b, level)
    later = later._replace(figures=later.figures.times(100 / b))
    earlier = earlier._replace(figures=earlier.figures.times(100 * a / b / b))
    figures = _changes(later, earlier, 100 * (a / b - 1), level)
    return figures.without_errors(text_where((b <= 0) | (a < 0), "a change in percent needs positive figures"))


def _overlap(later: Result, earlier: Result, pair: tuple[Estimates, Estimates]) -> list[str]:
    """The warning that the samples do not look independent, if so. `pair` is one figure in both."""
    if later._clusters and earlier._clusters and (count := shared_clusters(later._clusters, earlier._clusters)):
        sign = f"{count:,} clusters have the same label and like values in both"
    elif later._units.of_row is None is earlier._units.of_row and later.n_resamples == earlier.n_resamples:
        errors = [(row.imputations[0] if row.imputations else row).figures.errors.replicates()[0] for row in pair]
        if len(errors[0]) != len(errors[1]) or not are_related(errors[0], errors[1], np.zeros(len(errors[0]), int)):
            return []
        sign = "their replicate weights err alike"
    else:
        return []
    return [
        f"The two samples seem to share clusters: {sign}. The standard errors of a change are then too large. Stack "
        "the samples, name their `period=`, and take the `difference=` of the two periods."
    ]


def _check(later: Any, earlier: Any) -> None:
    if not (isinstance(later, Result) and isinstance(earlier, Result)):
        raise InputError("A change is between two results, such as those of `sppb.quantile` for two years' samples.")
    if later.confidence_level != earlier.confidence_level:
        raise InputError("The two results differ in their `confidence_level=`. Make both with the same.")
    first, second = (list(result._rows.headings.labels) for result in (later, earlier))
    if set(first) != set(second):
        raise InputError(
            f"The later result is by {listing(first) or 'nothing'}, and the earlier by {listing(second) or 'nothing'}. "
            "Make both with the same `by=`, renaming a column if need be."
        )


def _joined_units(later: Result, earlier: Result) -> tuple[int, Units]:
    """The number from which the earlier sample's rows are counted, and the units of the two samples together."""
    first, second = later._units, earlier._units
    if first.of_row is not None and second.of_row is not None:
        return len(first.of_row), Units(np.concatenate([first.of_row, second.of_row + first.of_row.max() + 1]))
    headings = later._rows.headings
    last_row = max(rows.max(initial=0) for rows in listed(headings.rows) + listed(headings.missing))
    most_df = (units.most_df if units.of_row is None else units.of_row.max() for units in (first, second))
    return int(last_row) + 1, Units(None, float(sum(most_df)))


def _both(later: Any, earlier: Any) -> Any:
    return later if later == earlier else f"{later or 'all rows'}; earlier: {earlier or 'all rows'}"


@checked
def change(later: Result, earlier: Result, *, percent: bool = False) -> Result:
    """The later result less the earlier one, for two samples that were drawn independently.

        sppb.change(sppb.quantile(this_year, "income", by="region"), sppb.quantile(last_year, "income", by="region"))

    Rows are matched by their column, domain and level or indicator. If each result has one column, their names may
    differ. The designs, the seeds and the numbers of replicates may differ or not. A row carries the flags of both.

    With `percent`, the change is in percent of the earlier figure.

    For a panel, or samples that share clusters, stack both in one `Sample` with `period=`, and use `Result.difference`.
    A warning says when two samples seem to be such.
    """
    _check(later, earlier)
    first, second, level = later._rows.headings, earlier._rows.headings, later.confidence_level
    by_variable = len(set(first.variable)) > 1 or len(set(second.variable)) > 1
    keys = [_keys(headings, list(first.labels), by_variable) for headings in (first, second)]
    new, old = (places_in(own, list(dict.fromkeys(keys[0] + keys[1]))) for own in keys)
    if not len(common := ((new >= 0) & (old >= 0)).nonzero()[0]):
        raise InputError(
            f"The two results have no row in common: they start with ({first.in_words(0)}) and "
            f"({second.in_words(0)}). Make both for the same columns, domains and levels."
        )
    offset, units = _joined_units(later, earlier)
    headings = _headings(first, second, new, old, offset)
    if not by_variable:
        headings = headings.changed(variable=" - ".join(dict.fromkeys([first.variable[0], second.variable[0]])))
    a, b = _side(later, new, "later"), _side(earlier, old, "earlier")
    rows = with_p_values(Estimates(headings, _figures(a, b, percent, level)), level)
    flags = for_distinct(merged, _at(later._flags, new, ()), _at(earlier._flags, old, ()))
    doubts = _overlap(later, earlier, (a.take(common[:1]), b.take(common[:1])))
    for doubt in doubts:
        warn(doubt, UnreliableWarning)
    note = f"Change: the later estimate less the earlier, {'in percent of it, ' * percent}from independent samples"
    note += (
        "" if earlier.seed in (None, later.seed) or not earlier._is_random else f"; the earlier seed is {earlier.seed}"
    )
    return later._plain(
        _rows=withheld(rows, flags),
        _single=later._single and len(flags) == 1,
        design=f"{later.design}; earlier: {'the same' if earlier.design == later.design else earlier.design}",
        interval="t",
        n_resamples=later.n_resamples + earlier.n_resamples,
        n_uncalibrated=later.n_uncalibrated + earlier.n_uncalibrated,
        n_undecided=later.n_undecided + earlier.n_undecided,
        notes=(*later.notes, *(f"Earlier: {line}" for line in earlier.notes if line not in later.notes), note, *doubts),
        _clusters=None,
        _units=units,
        _subset=_both(later._subset, earlier._subset),
        _rules=later._rules + earlier._rules,
        _flags=flags,
        _simultaneous=None,
        _neutral=0.0,
        _in_percent=percent,
        _procedures=later._procedures + earlier._procedures,
    )
