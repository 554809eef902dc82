"""The functions that users call."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from sppb import pipeline
from sppb.contracts import Indicator, Kernel, Selector
from sppb.estimands import basic
from sppb.estimands.estimand import Estimand, Heading
from sppb.indicators import choosing, poverty
from sppb.indicators.built_in import IndicatorCall
from sppb.inference.estimates import Estimate
from sppb.inference.pooling import pool_tables
from sppb.options import Keywords, Options, check_levels, check_options
from sppb.results.bands import with_band
from sppb.results.result import Result, present
from sppb.samples.domains import Domains
from sppb.samples.sample import Sample, imputations_of
from sppb.support import limits
from sppb.support.arguments import Public, checked
from sppb.support.arrays import Floats
from sppb.support.errors import InputError
from sppb.support.progress import Report
from sppb.variance.settings import BOOTSTRAP

CURVE_LEVELS = np.arange(5, 96) / 100


def _with_keywords(function: Public) -> Public:
    return checked(function, Keywords.__annotations__)


def _domains(sample: Sample, column: Any, by: Any, where: Any, between: Any = None) -> list[Domains]:
    """The domains of a call, in each imputation that it reads."""
    conditions = [one for given in (where, between) for one in (given if isinstance(given, list | tuple) else [given])]
    surveys = imputations_of(sample).surveys_for(column, by, conditions)
    return [Domains(survey, column, by, where, between) for survey in surveys]


def _runs(
    imputations: list[Domains], estimands_of: Callable[[Domains], list[Estimand]], settings: Options
) -> list[pipeline.Run]:
    """Run the pipeline on each imputation."""
    runs = []
    for domains in imputations:
        estimands = estimands_of(domains)
        stored = len(estimands) * settings.n_resamples * len(imputations) * (settings.method == BOOTSTRAP)
        limits.check(stored, limits.STORED_VALUES, "replicates to keep", "Ask for fewer estimates or `n_resamples=`.")
        runs.append(pipeline.estimate(domains.survey, estimands, settings))
        domains.refuse_blank_replicates()
    return runs


def _subset(where: Any, option: str = "where") -> str | None:
    """`where` in words."""
    if where is None or isinstance(where, str):
        return where
    if isinstance(where, Mapping):
        return "; ".join(f"{name}: {labels}" for name, labels in where.items())
    if isinstance(where, list | tuple) and all(isinstance(item, str) for item in where):
        return "; ".join(where)
    return f"rows chosen by `{option}=`"


def _groups_in_words(between: Any) -> str:
    pair = between if isinstance(between, list | tuple) and len(between) == 2 else (between, None)
    first, second = (_subset(condition, "between") or "the others" for condition in pair)
    return f"Groups: {first}, against {second}"


def _estimate(
    imputations: list[Domains],
    estimands_of: Callable[[Domains], list[Estimand]],
    settings: Options,
    single: bool,
    where: Any,
    notes: tuple[str, ...] = (),
) -> Result:
    """Pool the answers of the imputations, and present them."""
    runs, domains = _runs(imputations, estimands_of, settings), imputations[0]
    estimates = pool_tables([run.estimates for run in runs], settings.confidence_level)
    used = replace(settings, n_resamples=runs[0].n_replicates, interval="t" if len(runs) > 1 else runs[0].interval)
    is_random, uncalibrated = any(run.is_random for run in runs), sum(run.n_uncalibrated for run in runs)
    used = used if is_random else used.if_nothing_is_random()
    return present(
        estimates,
        single,
        domains.survey,
        domains,
        used,
        uncalibrated,
        is_random,
        notes,
        settings.reliability,
        _subset(where),
    )


def _is_single(column: Any, by: Any) -> bool:
    return by is None and isinstance(column, str | int)


def _split(keywords: Any) -> tuple[Any, Any, Options]:
    return keywords.pop("by", None), keywords.pop("where", None), check_options(**keywords)


@checked
def quantile(
    sample: Sample,
    column: str | Sequence[str],
    p: float | Sequence[float] | Floats = 0.5,
    *,
    by: str | Sequence[str] | None = None,
    where: Any = None,
    method: str | None = None,
    bandwidth: str | float | Selector = "auto",
    kernel: str | Kernel = "gaussian",
    n_resamples: int = 1000,
    interval: str = "percentile",
    confidence_level: float = 0.95,
    target: str = "mse",
    rng: Any = None,
    workers: int | None = None,
    progress: bool | Report | None = None,
    exact: bool = False,
    transform: bool | None = None,
    preserve_variance: bool | None = None,
    small_sample: bool | None = None,
    rule: str = "hf2",
    reliability: str | Sequence[str] | None = None,
    suppress: bool = False,
) -> Result:
    """Estimate quantiles, with standard errors and intervals by the smoothed bootstrap or its first-order form.

        sample = sppb.Sample(schools, strata="stype", population_size="fpc")
        result = sppb.quantile(sample, "api00", [0.25, 0.5, 0.75])

    Args:
        sample: The data and their design.
        column: The study column, or several. Missing values lie outside the domain.
        p: The level, or several, from 0 to 1. The minimum and the maximum get no standard error.
        by: Columns whose labels form domains.
        where: A subset: a condition such as "sex == 2 & age >= 18" (or a list of them), a mapping of columns to
            the labels to keep, the name of a boolean column, or a boolean array.
        method: "linearised", which draws no resample, or "bootstrap", the paper's Algorithm 1. Left out, it is the
            bandwidth's own: linearised under "auto". "woodruff" is Woodruff's method, and "direct" computes each
            figure again with each of a file's replicate weights. A note names any option that had no effect.
        bandwidth: "auto", "none", "plugin", "double-bootstrap", "woodruff", "woodruff-r", any registered name, a
            selector, or a number in the column's units.
        kernel: The distribution of the noise.
        n_resamples: The number of replicates, the paper's B.
        interval: "percentile", "basic" or "normal".
        confidence_level: The interval's level.
        target: "mse" for Algorithm 1, or "variance" for Algorithm 2.
        rng: A seed or a NumPy Generator. One seed gives one answer on any number of threads.
        workers: The number of threads. All usable cores by default.
        progress: True or False for a bar on standard error, or a function of the work done and its total. By default
            long work shows a bar on a terminal.
        exact: Use none of the engine's approximations.
        transform: Smooth on a scale on which the values are nearly normal.
        preserve_variance: Keep each stratum's mean and variance when smoothing.
        small_sample: Correct the variance that small strata lose.
            These last three are on under "auto", and off under the paper's selectors.
        rule: The definition of a quantile: "hf1" to "hf9", "math", "school", "shahvaish" or "sas".
        reliability: Flags the rows that fail an agency's rule ("nchs", "nchs-counts", "nchs-proportions", "statcan" or
            "ine-chile"), or your own thresholds, such as "n < 50; caution: cv > 20%". A list joins several.
        suppress: Withhold the figures of the rows that the rule finds unreliable.

    Raises:
        SppbError: The input cannot be used. The message names the cause and the remedy.
    """
    levels = check_levels(p, ends=True)
    settings = check_options(
        method=method,
        bandwidth=bandwidth,
        kernel=kernel,
        n_resamples=n_resamples,
        interval=interval,
        confidence_level=confidence_level,
        target=target,
        rng=rng,
        workers=workers,
        progress=progress,
        exact=exact,
        transform=transform,
        preserve_variance=preserve_variance,
        small_sample=small_sample,
        rule=rule,
        reliability=reliability,
        suppress=suppress,
    )
    single, imputations = np.ndim(p) == 0 and _is_single(column, by), _domains(sample, column, by, where)
    return _estimate(imputations, lambda domains: basic.quantiles(domains.all, levels), settings, single, where)


@_with_keywords
def quantile_curve(
    sample: Sample,
    column: str | Sequence[str],
    p: Sequence[float] | Floats | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Estimate the whole quantile curve, with the options of `quantile`.

        sppb.quantile_curve(sample, "income", by="region").plot("curve.png")

    `low` and `high` make a band that holds at all the levels at once, for each column and domain.

    Args:
        p: The levels. By default they are the percentiles from 5 to 95.
    """
    levels = CURVE_LEVELS if p is None else np.unique(check_levels(p))
    by, where, settings = _split(keywords)

    imputations = _domains(sample, column, by, where)

    def at_level(heading: Heading, level: float) -> list[Estimate]:
        def of_curve(domains: Domains) -> list[Estimand]:
            own = [one for one in domains.all if (one.variable, one.labels) == (heading.variable, heading.labels)]
            return basic.quantiles(own, levels)

        runs = _runs(imputations, of_curve, replace(settings, confidence_level=level))
        return pool_tables([run.estimates for run in runs], level)

    pointwise = _estimate(imputations, lambda domains: basic.quantiles(domains.all, levels), settings, False, where)
    return with_band(pointwise, at_level)


@_with_keywords
def indicator(
    sample: Sample,
    column: str | Sequence[str],
    name: str | Indicator | Sequence[str | Indicator],
    *,
    median_share: float = 0.6,
    poverty_line: str | None = None,
    between: Any = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Estimate named indicators, with the options of `quantile`. Those of one call share their replicates.

        sppb.indicator(sample, "income", ["poverty-rate", "gini"], by="region")

    Args:
        name: One or several of "iqr", a ratio of percentiles such as "p90/p10", "poverty-threshold", "poverty-rate",
            "poverty-gap", "median-of-poor", "quintile-share-ratio", "palma", "gini", a share of the total such as
            "share-p90-p100", "median-ratio", "median-gap", "mean" and "total", or a plugin's `Indicator`.
        median_share: The poverty threshold as a share of the median.
        poverty_line: Whose median: "sample", whatever `by` and `where` say, or each "domain". Left out, it is the
            domain's for the threshold, and the sample's for the others.
        between: The two groups of "median-ratio", which is the first's median over the second's, and of "median-gap",
            which is 1 less that. Give a condition for the first, as in `where`, or a pair with one for each.
    """
    chosen = choosing.check_indicators(name, between)
    by, where, settings = _split(keywords)
    lines = poverty.check_lines([one.name for one in chosen], median_share, poverty_line, settings.rule)

    def estimands_of(domains: Domains) -> list[Estimand]:
        return choosing.estimands(chosen, IndicatorCall(domains, settings.rule, float(median_share), poverty_line))

    notes = (*poverty.notes(lines), *([] if between is None else [_groups_in_words(between)]))
    single = isinstance(name, str | Indicator) and _is_single(column, by)
    return _estimate(_domains(sample, column, by, where, between), estimands_of, settings, single, where, notes)


@_with_keywords
def bootstrap(
    sample: Sample,
    column: str | Sequence[str],
    statistic: Callable[[Floats, Floats], float],
    **keywords: Unpack[Keywords],
) -> Result:
    """Estimate any `statistic(values, weights)`, compiled or plain Python, with the options of `quantile`.

        result = sppb.bootstrap(sample, "api00", lambda values, weights: np.average(values, weights=weights))

    The statistic must treat a weight as a number of copies, and return one number. It may be called from several
    threads at once. Under "auto" it is not smoothed, since noise would bias a share or a count. To smooth a statistic
    that rests on quantiles, name another `bandwidth`.
    """
    if not callable(statistic):
        raise InputError(f"The statistic must be a function of values and weights, not {statistic!r}.")
    by, where, settings = _split(keywords)
    imputations, single = _domains(sample, column, by, where), _is_single(column, by)
    return _estimate(imputations, lambda domains: basic.own_statistics(domains.all, statistic), settings, single, where)
