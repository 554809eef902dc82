"""The functions that users call."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import numpy as np

from sppb.arrays import Floats, Ints
from sppb.contracts import Kernel, Selector
from sppb.errors import InputError
from sppb.evaluators.statistics import Statistic
from sppb.options import Keywords, check_levels, check_options, unsmoothed
from sppb.pipeline import NO_LEVEL, analyse, domains_of, present
from sppb.progress import Report
from sppb.result import Result
from sppb.sample import Sample
from sppb.selectors import AUTO


def is_single(column: Any, by: Any) -> bool:
    return by is None and isinstance(column, str | int)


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
    options = check_options(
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
    domains = domains_of(sample, column, by, where, len(levels), options)
    rows, uncalibrated = analyse(sample, domains.all, levels, None, "quantile", options)
    return present(sample, domains, rows, is_single(column, by) and np.ndim(p) == 0, uncalibrated, options)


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
    by, where = keywords.pop("by", None), keywords.pop("where", None)
    options = check_options(**keywords)  # type: ignore[misc]

    def function(values: Floats, weights: Floats, rows: Ints | None = None) -> float:
        figure = statistic(values, weights)
        if isinstance(figure, float) or (np.ndim(figure) == 0 and np.asarray(figure).dtype.kind in "biuf"):
            return float(figure)
        raise InputError(f"The statistic must return one number, but returned {figure!r}. Bootstrap one at a time.")

    domains = domains_of(sample, column, by, where, 1, options)
    options = unsmoothed(options) if options.selector is AUTO else options
    name = getattr(statistic, "__name__", "statistic").replace("<lambda>", "statistic")
    rows, uncalibrated = analyse(sample, domains.all, NO_LEVEL, Statistic(function), name, options)
    return present(sample, domains, rows, is_single(column, by), uncalibrated, options)
