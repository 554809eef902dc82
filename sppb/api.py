"""The functions that users call."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from sppb.calls import Call, in_words
from sppb.contracts import Indicator
from sppb.engine.rules import DEFAULT_RULE
from sppb.estimands.estimands import Estimands, end_to_end
from sppb.estimands.headings import Headings
from sppb.estimands.own import own_statistics, takes_columns_together
from sppb.estimands.proportions import proportions
from sppb.estimands.quantiles import quantiles
from sppb.estimands.spread import spreads
from sppb.estimands.statistics import ratios
from sppb.indicators import choosing
from sppb.indicators.built_in import BuiltIn, IndicatorCall
from sppb.indicators.poverty_lines import PovertyLines
from sppb.inference.figures import Estimates, Figures
from sppb.inference.pooling import pool_tables
from sppb.options import IndicatorOptions, Levels, Options, QuantileOptions, check_levels
from sppb.results.bands import with_band
from sppb.results.result import Result
from sppb.samples.brackets import Binning
from sppb.samples.categories import with_categories
from sppb.samples.cuts import Bands, Ntiles, columns_of
from sppb.samples.design.variables import as_list
from sppb.samples.partition import Partition
from sppb.samples.sample import Sample, from_one_reading, survey_of
from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.declarations import with_defaults
from sppb.support.errors import InputError

if TYPE_CHECKING:
    from sppb.regression.fit import Regression

CURVE_LEVELS = np.arange(5, 96) / 100


def _quantiles(levels: Floats, partition: Partition) -> list[Estimands]:
    return end_to_end([[quantiles(domains, levels)] for domains in partition.by_column])


def _in_bins(call: Call, column: Any, options: QuantileOptions) -> tuple[list[Partition], list[str]]:
    """The domains of a call for quantiles, and the note on any bins."""
    bins = Binning.of(options.get("bins"), options.get("bin_origin"))
    if bins and call.settings.rule != DEFAULT_RULE:
        raise InputError("`bins=` defines the quantile by linear interpolation. Leave out `rule=`.")
    imputations = [call.partition_of(one, column, bins=bins, takes_brackets=True) for one in call.surveys(column)]
    return imputations, [f"Quantiles: interpolated linearly within {bins}"] * bool(bins)


def _groups_in_words(between: Any) -> str:
    pair = between if isinstance(between, list | tuple) and len(between) == 2 else (between, None)
    first, second = (in_words(condition, "between") or "the others" for condition in pair)
    return f"Groups: {first}, against {second}"


@checked
@from_one_reading
def quantile(
    sample: Sample, column: str | Sequence[str], p: Levels = 0.5, **options: Unpack[QuantileOptions]
) -> Result:
    """Estimate quantiles, with standard errors and intervals by the smoothed bootstrap or its first-order form.

        sample = sppb.Sample(schools, strata="stype", population_size="fpc")
        result = sppb.quantile(sample, "api00", [0.25, 0.5, 0.75])

    Args:
        sample: The data and their design.
        column: The study column, or several. Missing values lie outside the domain.
        p: The level, or several, from 0 to 1. The minimum and the maximum get no standard error. The words
            "quartiles", "quintiles", "deciles" and "percentiles" stand for theirs.

    Raises:
        SppbError: The input cannot be used. The message names the cause and the remedy.
    """
    levels, call = check_levels(p, ends=True), Call.of(sample, options)
    imputations, notes = _in_bins(call, column, options)
    return call.result(imputations, partial(_quantiles, levels), call.is_single(column, p), notes)


@checked
@from_one_reading
def quantile_curve(
    sample: Sample,
    column: str | Sequence[str],
    p: Levels | None = None,
    **options: Unpack[QuantileOptions],
) -> Result:
    """Estimate the whole quantile curve.

        sppb.quantile_curve(sample, "income", by="region").plot("curve.png")

    `low` and `high` make a band that holds at all the levels at once, for each column and domain.

    Args:
        p: The levels. By default they are the percentiles from 5 to 95.
    """
    levels = CURVE_LEVELS if p is None else np.unique(check_levels(p))
    call = Call.of(sample, options)
    imputations, notes = _in_bins(call, column, options)

    def at_level(curves: Headings, k: int, level: float) -> Estimates:
        def of_curve(partition: Partition) -> list[Estimands]:
            domains = next(one for one in partition.by_column if one.variable == curves.variable[k])
            is_own = np.ones(len(domains), bool)
            for name, labels in domains.facts.labels.items():
                is_own &= labels == curves.labels[name][k]
            return [quantiles(domains.take(is_own.nonzero()[0]), levels)]

        runs = replace(call, settings=replace(call.settings, confidence_level=level)).runs(imputations, of_curve)
        return pool_tables([run.estimates for run in runs], level)

    def at_levels(curves: Headings, higher: Floats) -> Estimates:
        each = [at_level(curves, k, level) for k, level in enumerate(higher.tolist())]
        return Estimates(Headings.stack([one.headings for one in each]), Figures.stack([one.figures for one in each]))

    pointwise = call.result(imputations, partial(_quantiles, levels), False, notes)
    return with_band(pointwise, at_levels)


@checked
@from_one_reading
def indicator(
    sample: Sample,
    column: str | Sequence[str],
    name: str | Indicator | Sequence[str | Indicator],
    **options: Unpack[IndicatorOptions],
) -> Result:
    """Estimate named indicators. Those of one call share their replicates.

        sppb.indicator(sample, "income", ["poverty-rate", "gini"], by="region")

    Args:
        name: One or several of "iqr", a ratio of percentiles such as "p90/p10", "poverty-threshold", "poverty-rate",
            "poverty-gap", "median-of-poor", "quintile-share-ratio", "palma", "gini", a share of the total such as
            "share-p90-p100", "median-ratio", "median-gap", "fgt0", "fgt1", "fgt2", "theil", "mld", "atkinson", "mean",
            "total", "median", a percentile such as "p95", "geometric-mean" and "sd", or a plugin's `Indicator`.
            "lorenz" stands for nine ordinates of the Lorenz curve.
    """
    asked, call = with_defaults(IndicatorOptions, options), Call.of(sample, options)
    between, chosen = asked["between"], choosing.check_indicators(name, asked["between"])
    lines = PovertyLines.of([one.name for one in chosen], asked)
    reads = lines.reads(survey_of(sample).period)
    takes_brackets = all(isinstance(one, BuiltIn) and one.takes_brackets for one in chosen)
    imputations = call.partitions(column, between=between, takes_brackets=takes_brackets, **reads)

    def estimands_of(partition: Partition) -> list[Estimands]:
        return choosing.estimands(chosen, IndicatorCall(partition, lines))

    notes = [
        *lines.notes(reads["within"], in_words(lines.poor_if, "poor_if")),
        *([] if between is None else [_groups_in_words(between)]),
    ]
    return call.result(imputations, estimands_of, call.is_single(column, name, asked["median_share"]), notes)


@checked
@from_one_reading
def proportion(sample: Sample, of: str | Bands | Ntiles | Sequence[str | Bands], **options: Unpack[Options]) -> Result:
    """Estimate proportions, with Korn and Graubard's interval.

        sppb.proportion(sample, "bmi >= 30", by="sex")
        sppb.proportion(sample, sppb.cut("bmi", [18.5, 25, 30]))

    Args:
        of: A condition, as in `where`, or a column of true and false. Any other column, its bands or its
            groups at quantiles give the proportion of each label. Give one or several. Rows in which it is not known
            are missing.
    """
    call, items = Call.of(sample, options), as_list(of)
    if not items:
        raise InputError("Name at least one condition, such as 'bmi >= 30', or a column.")
    surveys, imputations = call.surveys(columns_of(items)), []
    if len(items) == 1 and isinstance(cut := items[0], Ntiles):
        imputations = [call.partition_of(one, cut.column, spread_over=items, takes_brackets=True) for one in surveys]
        return call.result(imputations, spreads, False)
    for survey in surveys:
        table, categories, doubts = with_categories(survey.table, [one.table for one in surveys], items)
        imputations.append(call.partition_of(replace(survey, table=table), [one.column for one in categories]))
        imputations[-1].doubts += doubts

    def estimands_of(partition: Partition) -> list[Estimands]:
        pairs = zip(partition.by_column, categories, strict=True)
        return end_to_end(
            [[proportions("proportion", own, one.labels).with_headings(variable=one.variable)] for own, one in pairs]
        )

    return call.result(imputations, estimands_of, call.is_single(of) and categories[0].labels is None)


@checked
@from_one_reading
def ratio(sample: Sample, numerator: str | Sequence[str], denominator: str, **options: Unpack[Options]) -> Result:
    """Estimate the ratio of two columns' totals, over the rows that have both.

        sppb.ratio(sample, "rent", "income", by="region")

    For the median of each row's own ratio, derive that column in `Sample` instead.

    Args:
        numerator: The column above the line, or several.
        denominator: The column below the line.
    """
    call = Call.of(sample, options)
    imputations = call.partitions(numerator, further=[denominator])

    def estimands_of(partition: Partition) -> list[Estimands]:
        return end_to_end([[ratios(partition, numerators, denominator)] for numerators in partition.by_column])

    return call.result(imputations, estimands_of, call.is_single(numerator))


@checked
@from_one_reading
def quantile_regression(sample: Sample, formula: str, p: Levels = 0.5, **options: Unpack[Options]) -> "Regression":
    """Fit a quantile regression at one level or several.

        fit = sppb.quantile_regression(sample, "log(wage) ~ education + C(region)", [0.1, 0.5, 0.9])

    The result has a row for each level and term, with a p-value. It can also `predict`, `test_term` and
    `test_equal_slopes`. Rows that lack a column of the formula are missing.

    Args:
        formula: The outcome, a ~ and the terms. Text is taken as categories, and `C(x)` or `factor(x)` makes numbers
            so. `a:b` and `a*b` are interactions, `I(x^2)` is arithmetic, and `bs(x, df=4)` a spline.
        p: The level, or several, as in `quantile`.
    """
    from sppb.regression.estimating import regress
    from sppb.regression.formulas import Formula

    return regress(Call.of(sample, options), Formula.of(formula), np.unique(check_levels(p)))


@checked
@from_one_reading
def bootstrap(
    sample: Sample, column: str | Sequence[str], statistic: Callable[..., Any], **options: Unpack[Options]
) -> Result:
    """Estimate any `statistic(values, weights)`, compiled or plain Python.

        result = sppb.bootstrap(sample, "api00", lambda values, weights: np.average(values, weights=weights))

    Given several columns, it is estimated for each. But a statistic with an argument for each column, such as
    `statistic(x, y, weights)`, gets them together, in the rows that have them all.

    The statistic must treat a weight as a number of copies. It returns one number, or a list or a dict of several. It
    may be called from several threads at once. Under "auto" it is not smoothed, since noise would bias a share or a
    count. To smooth a statistic that rests on quantiles of its first column, name another `bandwidth`.
    """
    if not callable(statistic):
        raise InputError(f"The statistic must be a function of values and weights, not {statistic!r}.")
    call, further = Call.of(sample, options), []
    if takes_columns_together(statistic, len(as_list(column))):
        column, *further = as_list(column)
    imputations = call.partitions(column, further=further)
    return call.result(imputations, partial(own_statistics, statistic, further), call.is_single(column))
