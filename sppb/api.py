"""The functions that users call."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np

from sppb import pipeline
from sppb.contracts import Kernel, Selector
from sppb.estimands import basic, indicators, poverty
from sppb.estimands.records import Estimand
from sppb.options import Keywords, check_levels, check_options
from sppb.resampling.source import Settings
from sppb.results.result import Result, present
from sppb.samples.domains import Domains
from sppb.samples.sample import Sample, survey_of
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.errors import InputError
from sppb.support.progress import Report


def _estimate(
    sample: Sample,
    column: Any,
    by: Any,
    where: Any,
    estimands_of: Callable[[Domains], list[Estimand]],
    settings: Settings,
    single: bool = True,
    notes: tuple[str, ...] = (),
) -> Result:
    """Find the domains, make their estimands, run the pipeline and present its answer."""
    survey = survey_of(sample)
    domains = Domains(survey, column, by, where)
    if domains.undivided and len(domains.all) == 1 and (only := domains.all[0]).reason:
        cause = "has only one value" if len(only.rows) == 1 else f"cannot be used: {only.reason}"
        raise InputError(f"The column {column!r} {cause}. A standard error needs values in two sampling units.")
    estimands = estimands_of(domains)
    replicates = len(estimands) * settings.n_resamples
    limits.check(replicates, limits.STORED_VALUES, "replicates to keep", "Ask for fewer estimates or `n_resamples=`.")
    estimates, uncalibrated = pipeline.estimate(survey, estimands, settings)
    single = single and by is None and isinstance(column, str | int)
    return present(estimates, single, survey, domains, settings, uncalibrated, notes)


def _with_keywords(
    sample: Sample,
    column: Any,
    estimands_of: Callable[[Domains], list[Estimand]],
    keywords: Any,
    notes: tuple[str, ...] = (),
) -> Result:
    by, where = keywords.pop("by", None), keywords.pop("where", None)
    return _estimate(sample, column, by, where, estimands_of, check_options(**keywords), notes=notes)


def quantile(
    sample: Sample,
    column: str | Sequence[str],
    p: float | Sequence[float] | Floats = 0.5,
    *,
    by: str | Sequence[str] | None = None,
    where: Any = None,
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
) -> Result:
    """Estimate quantiles, with standard errors and intervals by the smoothed pseudo-population bootstrap.

        sample = sppb.Sample(schools, strata="stype", population_size="fpc")
        result = sppb.quantile(sample, "api00", [0.25, 0.5, 0.75], rng=1)

    Args:
        sample: The data and their design.
        column: The study column, or several. Missing values lie outside the domain.
        p: The level, or several, from 0 to 1. The minimum and the maximum get no standard error.
        by: Columns whose labels form domains.
        where: A subset: a condition such as "sex == 2 & age >= 18" (or a list of them), a mapping of columns to
            the labels to keep, the name of a boolean column, or a boolean array.
        bandwidth: "auto", "none", "plugin", "double-bootstrap", any registered name, a selector, or a number in the
            column's units.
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

    Raises:
        SppbError: The input cannot be used. The message names the cause and the remedy.
    """
    levels = check_levels(p, ends=True)
    settings = check_options(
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
    )
    single = np.ndim(p) == 0
    return _estimate(sample, column, by, where, lambda domains: basic.quantiles(domains.all, levels), settings, single)


def indicator(
    sample: Sample,
    column: str | Sequence[str],
    name: str,
    *,
    median_share: float = 0.6,
    poverty_line: str | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Estimate a named indicator, with the options of `quantile`.

        sppb.indicator(sample, "income", "poverty-rate", by="region")

    Args:
        name: "iqr", a ratio of percentiles such as "p90/p10", "poverty-threshold", "poverty-rate",
            "quintile-share-ratio" or "gini".
        median_share: The poverty threshold as a share of the median.
        poverty_line: Whose median: "sample", whatever `by` and `where` say, or each "domain". Left out, it is the
            sample's for the rate, and the domain's for the threshold.

    Under "auto", the Gini coefficient and the quintile share ratio are not smoothed.
    """
    name = indicators.check_name(name)
    line = poverty.check_line(name, median_share, poverty_line)

    def estimands_of(domains: Domains) -> list[Estimand]:
        return poverty.poverty(domains, name, line) if line else [indicators.spread(one, name) for one in domains.all]

    return _with_keywords(sample, column, estimands_of, keywords, (str(line),) if line else ())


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
    return _with_keywords(sample, column, lambda domains: basic.own_statistics(domains.all, statistic), keywords)
