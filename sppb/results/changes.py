"""The change between the results of two independent samples."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sppb.estimands.estimand import Heading
from sppb.inference.estimates import Estimate
from sppb.inference.figures import Figure, Interval, methods_of, without_error
from sppb.inference.p_values import with_p_value
from sppb.results.comparing.contrasts import common_details
from sppb.results.comparing.joint import Units, cautious_errors, complete_errors, fewest_df, has_error
from sppb.results.comparing.overlap import are_related, shared_clusters
from sppb.results.reliability import Flag, merged, withheld
from sppb.results.result import Result
from sppb.results.writing.columns import figure_name
from sppb.samples.table import label_text
from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.critical_values import student
from sppb.support.errors import InputError, UnreliableWarning, listing, warn
from sppb.variance.loadings import apart, sum_of
from sppb.variance.sampling_error import SamplingError

Side = tuple[Estimate, Flag]


def _variables(result: Result) -> list[str]:
    return list(dict.fromkeys(row.heading.variable for row in result._rows))


def _keyed(result: Result, by: list[Any], by_variable: bool) -> dict[tuple[Any, ...], Side]:
    def key(heading: Heading) -> tuple[Any, ...]:
        labels = (None if heading.labels[name] is None else label_text(heading.labels[name]) for name in by)
        return heading.variable if by_variable else None, figure_name(heading), *labels

    return {key(row.heading): (row, flag) for row, flag in zip(result._rows, result._every_flag, strict=True)}


def _absent(other: Side, which: str, n_errors: int) -> Side:
    """A stand-in for the row that only the other result has."""
    heading = other[0].heading
    nobody = replace(heading, rows=heading.rows[:0], missing=heading.missing[:0], details={})
    blank = without_error(f"the {which} result has no such row", n_errors)
    return Estimate(nobody, blank, math.nan, math.nan, math.nan), ()


def _heading(a: Heading, b: Heading, by: list[Any], offset: int) -> Heading:
    """The earlier sample's rows are numbered from `offset`, after the later one's."""
    details = {key: value for key, value in common_details(a, b).items() if key not in ("df", "imputation_share")}
    return Heading(
        variable=a.variable,
        labels={name: a.labels[name] for name in by},
        statistic=a.statistic,
        p=a.p,
        rows=np.concatenate([a.rows, b.rows + offset]),
        missing=np.concatenate([a.missing, b.missing + offset]),
        details=details,
        category=a.category,
    )


@np.errstate(over="ignore", invalid="ignore")
def _side_by_side(later: Estimate, earlier: Estimate) -> Floats:
    """Replicates of a change's error, whose mean products are the sums of the two covariances.

    The two sets of errors are never paired, since one seed would make them alike.
    """
    sides = [sign * complete_errors([row])[0] for sign, row in ((1, later), (-1, earlier))]
    return np.concatenate([side * math.sqrt(sum(map(len, sides)) / len(side)) for side in sides])


@np.errstate(over="ignore", invalid="ignore")
def _change(a: Estimate, b: Estimate, heading: Heading, level: float) -> Estimate:
    estimate, count = float(a.figure.estimate - b.figure.estimate), a.figure.error.count + b.figure.error.count
    warning = a.figure.warning or b.figure.warning
    if not (has_error(a) and has_error(b)):
        reason = a.figure.reason or b.figure.reason or "one of the estimates has no standard error"
        blank = replace(without_error(reason, count, estimate), warning=warning)
        return Estimate(heading, blank, math.nan, math.nan, math.nan)
    error = math.hypot(a.standard_error, b.standard_error)
    below, above = cautious_errors([a, b])
    lower, upper = [below[0], above[1]], [above[0], below[1]]
    arms, each = (math.hypot(*lower), math.hypot(*upper)), lower if estimate > 0 else upper
    cautious = math.hypot(*each)
    noise = sum((one / (cautious or 1.0)) ** 4 / fewest_df(row) for one, row in zip(each, (a, b), strict=True))
    df = float(1 / noise) if noise else math.inf  # Welch's.
    low, high = estimate - student(df, level) * arms[0], estimate + student(df, level) * arms[1]
    sides = [
        (a.standard_error, apart(a.figure.error.loading, 0)),
        (-b.standard_error, apart(b.figure.error.loading, 1)),
    ]
    figure = Figure(
        estimate,
        SamplingError(error, count, partial(_side_by_side, a, b), loading=sum_of(sides, error)),
        methods_of(a.figure, b.figure),
        Interval("t", df, cautious / error if error else 1.0, arms=arms if arms[0] != arms[1] else None),
        bandwidth=a.figure.bandwidth / 2 + b.figure.bandwidth / 2,
        warning=warning,
        df=df,
    )
    return Estimate(heading, figure, error, low, high)


def _in_percent(a: Estimate, b: Estimate, heading: Heading, level: float) -> Estimate:
    """To first order, the error of 100 (a/b − 1) is that of a, times 100/b, less that of b, times 100 a/b²."""
    base, top = b.figure.estimate, a.figure.estimate
    if base <= 0 or top < 0:
        blank = without_error("a change in percent needs positive figures", a.figure.error.count + b.figure.error.count)
        return Estimate(heading, blank, math.nan, math.nan, math.nan)
    a, b = (
        row._replace(figure=row.figure.times(factor), standard_error=row.standard_error * factor)
        for row, factor in [(a, 100 / base), (b, 100 * top / base / base)]
    )
    row, estimate = _change(a, b, heading, level), 100 * (top / base - 1)
    shift = estimate - row.figure.estimate
    return row._replace(figure=replace(row.figure, estimate=estimate), low=row.low + shift, high=row.high + shift)


def _overlap(later: Result, earlier: Result, pair: tuple[Estimate, Estimate]) -> list[str]:
    """The warning that the samples do not look independent, if so. `pair` is one figure in both."""
    if later._clusters and earlier._clusters and (count := shared_clusters(later._clusters, earlier._clusters)):
        sign = f"{count:,} clusters have the same label and like values in both"
    elif later._units.of_row is None is earlier._units.of_row and later.n_resamples == earlier.n_resamples:
        errors = [(row.imputations[0] if row.imputations else row).figure.errors for row in pair]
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
    first, second = (list(result._rows[0].heading.labels) for result in (later, earlier))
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
    last_row = max(rows.max(initial=0) for row in later._rows for rows in (row.heading.rows, row.heading.missing))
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
    by = list(later._rows[0].heading.labels)
    by_variable = len(_variables(later)) > 1 or len(_variables(earlier)) > 1
    new, old = _keyed(later, by, by_variable), _keyed(earlier, by, by_variable)
    if not new.keys() & old.keys():
        raise InputError(
            f"The two results have no row in common: they start with ({later._rows[0].heading}) and "
            f"({earlier._rows[0].heading}). Make both for the same columns, domains and levels."
        )
    offset, units = _joined_units(later, earlier)
    rows, flags = [], []
    for key in new | old:
        a, first_flag = new.get(key) or _absent(old[key], "later", later._rows[0].figure.error.count)
        b, second_flag = old.get(key) or _absent(new[key], "earlier", earlier._rows[0].figure.error.count)
        heading = _heading(a.heading, b.heading, by, offset)
        if not by_variable:
            heading = replace(heading, variable=" - ".join(dict.fromkeys(_variables(later) + _variables(earlier))))
        row = (_in_percent if percent else _change)(a, b, heading, later.confidence_level)
        rows.append(with_p_value(row, later.confidence_level))
        flags.append(merged(first_flag, second_flag))
    doubts = _overlap(later, earlier, next((new[key][0], old[key][0]) for key in new if key in old))
    for doubt in doubts:
        warn(doubt, UnreliableWarning)
    note = f"Change: the later estimate less the earlier, {'in percent of it, ' * percent}from independent samples"
    note += (
        "" if earlier.seed in (None, later.seed) or not earlier._is_random else f"; the earlier seed is {earlier.seed}"
    )
    return later._plain(
        _rows=tuple(withheld(rows, flags)),
        _single=later._single and len(rows) == 1,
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
        _flags=tuple(flags),
        _simultaneous=None,
        _neutral=0.0,
        _procedures=later._procedures + earlier._procedures,
    )
