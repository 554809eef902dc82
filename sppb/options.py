"""The options that every estimate shares, checked once."""

import numbers
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from sppb.contracts import Kernel, Selector
from sppb.engine.rules import DEFAULT_RULE, RULES
from sppb.registry import resolve
from sppb.results.reliability import Reliability, check_reliability
from sppb.selectors.fixed import fixed
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.blocks import Streams, usable_cores
from sppb.support.errors import InputError, unknown_name
from sppb.support.progress import Report
from sppb.variance.settings import BOOTSTRAP, DIRECT, LINEARISED, METHODS, WOODRUFF, Settings

INTERVALS = ("percentile", "basic", "normal")
PARTS = {"median": 2, "terciles": 3, "quartiles": 4, "quintiles": 5, "deciles": 10, "percentiles": 100}
TARGETS = ("mse", "variance")


class Keywords(TypedDict, total=False):
    """The keyword arguments that `sppb.quantile` documents."""

    by: Any
    where: Any
    method: str | None
    bandwidth: str | float | Selector
    kernel: str | Kernel
    n_resamples: int
    interval: str
    confidence_level: float
    target: str
    rng: Any
    workers: int | None
    progress: bool | Report | None
    exact: bool
    transform: bool | None
    preserve_variance: bool | None
    small_sample: bool | None
    rule: str
    reliability: str | Sequence[str] | None
    suppress: bool
    weight_by: str | None
    overall: bool
    drop_empty: bool


@dataclass(frozen=True)
class Options(Settings):
    """The settings of the pipeline, and the rule by which its answers are flagged."""

    reliability: Reliability | None = None


class StandingSeed(int):
    """A seed for whichever figures need one. If none does, that calls for no note."""


def whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0 or value < least:
        raise InputError(f"`{name}=` must be a whole number, at least {least}, not {value!r}.")
    return int(float(value))


def _spelled_levels(text: str) -> list[float]:
    """Such as "0.1,0.5" or "deciles"."""
    levels: list[float] = []
    for word in text.lower().split(","):
        count = PARTS.get(word.strip())
        levels += [k / count for k in range(1, count)] if count else [float(word)]
    return levels


def check_levels(p: Any, ends: bool = False) -> Floats:
    """One level or several, as an array. With `ends`, 0 and 1 are levels too."""
    try:
        levels = np.atleast_1d(np.array(_spelled_levels(p) if isinstance(p, str) else p, np.float64))
    except (TypeError, ValueError):
        levels = np.array([])
    limits.check(levels.size, limits.LEVELS, "levels", "Ask for fewer.")
    allowed = (levels >= 0) & (levels <= 1) if ends else (levels > 0) & (levels < 1)
    if levels.ndim != 1 or not len(levels) or not allowed.all():
        between = "between" if ends else "strictly between"
        raise InputError(
            f"p must lie {between} 0 and 1, such as 0.5 for the median, or be a word such as deciles, not {p!r}."
        )
    return levels


def check_confidence(level: Any) -> float:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise InputError(f"`confidence_level=` must lie strictly between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)


def check_workers(workers: Any) -> int:
    return (
        usable_cores()
        if workers is None or np.array_equal(workers, -1)
        else min(whole_number("workers", workers, 1), 256)
    )


def seeded(rng: Any) -> tuple[int | None, Streams]:
    """The seed to report, and the streams below it. Without a seed one is drawn, so that any run can be repeated."""
    rng = secrets.randbits(32) if rng is None else rng
    try:
        streams = Streams.below(rng)
    except (TypeError, ValueError) as error:
        raise InputError(f"`rng=` must be a whole number from 0 up, or a NumPy Generator, not {rng!r}.") from error
    return int(rng) if isinstance(rng, numbers.Integral) else None, streams


def resolve_selector(bandwidth: Any) -> Selector:
    return fixed(float(bandwidth)) if isinstance(bandwidth, numbers.Real) else resolve(Selector, bandwidth)


def choose_method(method: str | None, selector: Selector, transform: bool | None) -> tuple[str, Selector]:
    """The method that will run, and the selector that goes with it."""
    if method is None:
        # The linearised method has no form without its fitted scale, so turning that off asks for the bootstrap.
        is_untransformed = selector.method == LINEARISED and transform is not None and not transform
        method = BOOTSTRAP if is_untransformed else selector.method
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(unknown_name("method", method, METHODS))
    if method == selector.method or (method, selector.method) == (BOOTSTRAP, LINEARISED):
        return method, selector
    if method == LINEARISED and selector.method == BOOTSTRAP:
        return method, resolve(Selector, "auto")
    if selector.method == LINEARISED or (method, selector.name) == (DIRECT, "none"):
        return method, resolve(Selector, "woodruff" if method == WOODRUFF else "none")
    raise InputError(f"The bandwidth {selector.name!r} is not for the method {method!r}. Leave out one of the two.")


def check_options(
    *,
    method: str | None = None,
    bandwidth: Any = "auto",
    kernel: Any = "gaussian",
    n_resamples: Any = 1000,
    interval: str = "percentile",
    confidence_level: Any = 0.95,
    target: str = "mse",
    rng: Any = None,
    workers: Any = None,
    progress: bool | Report | None = None,
    exact: bool = False,
    transform: bool | None = None,
    preserve_variance: bool | None = None,
    small_sample: bool | None = None,
    rule: str = DEFAULT_RULE,
    reliability: Any = None,
    suppress: bool = False,
) -> Options:
    if interval not in INTERVALS:
        raise InputError(unknown_name("interval", interval, INTERVALS))
    if target not in TARGETS:
        raise InputError(unknown_name("target", target, TARGETS))
    if rule not in RULES:
        raise InputError(unknown_name("rule", rule, RULES))
    n_resamples = whole_number("n_resamples", n_resamples, 2)
    limits.check(n_resamples, limits.RESAMPLES, "resamples", "Lower `n_resamples=`.")
    named, kernel = resolve_selector(bandwidth), resolve(Kernel, kernel)
    chosen, selector = choose_method(method, named, transform)
    seed, streams = seeded(rng)
    is_given = {
        "method": method is not None,
        "bandwidth": chosen == LINEARISED and selector is not named,
        "kernel": kernel.name != "gaussian",
        "n_resamples": n_resamples != 1000,
        "interval": interval != "percentile",
        "target": target != "mse",
        "rng": rng is not None and not isinstance(rng, StandingSeed),
        "exact": exact,
        "transform": transform not in (None, selector.transform),
        "preserve_variance": preserve_variance not in (None, selector.preserve_variance),
        "small_sample": small_sample not in (None, selector.small_sample),
    }
    return Options(
        method=chosen,
        selector=selector,
        kernel=kernel,
        n_resamples=n_resamples,
        interval=interval,
        confidence_level=check_confidence(confidence_level),
        target=target,
        seed=seed,
        streams=streams,
        workers=check_workers(workers),
        progress=progress,
        exact=bool(exact),
        transform=selector.transform if transform is None else transform,
        preserve_variance=selector.preserve_variance if preserve_variance is None else preserve_variance,
        small_sample=True if small_sample is None and selector.small_sample else small_sample,
        rule=rule,
        given=tuple(name for name, given in is_given.items() if given),
        reliability=check_reliability(reliability, suppress),
    )
