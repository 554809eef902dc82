"""The options that every estimate shares: the one declaration of each, and their checks."""

import numbers
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, NamedTuple, TypedDict

import numpy as np

from sppb.contracts import Kernel, Selector
from sppb.engine.rules import DEFAULT_RULE, RULES, SMOOTH
from sppb.registry import names, registry, resolve
from sppb.results.reliability import AGENCIES, Reliability, check_reliability
from sppb.samples.cuts import Bands, Ntiles
from sppb.selectors.fixed import NONE, fixed
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.blocks import Streams, usable_cores
from sppb.support.declarations import Option, with_defaults
from sppb.support.errors import InputError, unknown_name
from sppb.support.progress import Report
from sppb.variance.settings import BOOTSTRAP, DIRECT, LINEARISED, METHODS, WOODRUFF, WOODRUFF_R, Settings

INTERVALS = ("percentile", "basic", "normal")
PARTS = {"median": 2, "terciles": 3, "quartiles": 4, "quintiles": 5, "deciles": 10, "percentiles": 100}
TARGETS = ("mse", "variance")
REFINEMENTS = ("transform", "preserve_variance", "small_sample")  # Left out, each is the selector's own.
MAY_HAVE_NO_EFFECT = (
    "method",
    "bandwidth",
    "kernel",
    "n_resamples",
    "interval",
    "target",
    "rng",
    "exact",
    *REFINEMENTS,
)

Levels = float | str | Sequence[float | str] | Floats
Condition = str | Mapping[str, Any]
Conditions = Condition | Sequence[Condition] | Any  # Anything else is an array with a flag for each row.
Grouping = str | Bands | Ntiles | Any  # Anything else is an array with a label for each row.


class DomainOptions(TypedDict, total=False):
    """Whom the figures are about."""

    by: Annotated[
        Grouping | Sequence[Grouping],
        Option(None, "Columns whose labels form domains. Python also takes `sppb.cut` and `sppb.ntiles` here."),
    ]
    by_each: Annotated[
        Grouping | Sequence[Grouping],
        Option(None, "Columns that each form domains in turn, within any of `by`, as in a printed table."),
    ]
    where: Annotated[
        Conditions,
        Option(
            None,
            'A subset: conditions such as "sex == 2 & age >= 18", or a column of true and false. Python also takes a '
            "mapping of columns to the labels to keep, or a boolean array.",
        ),
    ]
    weight_by: Annotated[
        str | None, Option(None, "A column that says how many times each row counts, such as a household's persons.")
    ]
    overall: Annotated[bool, Option(False, 'Add the rows of the domains together, with the label "All".')]
    drop_empty: Annotated[bool, Option(False, "Leave out the domains that have no row in the subset.")]


class CommonOptions(TypedDict, total=False):
    """Those options of the method that a study gives to all its methods alike."""

    n_resamples: Annotated[int, Option(1000, "The number of replicates, the paper's B.")]
    confidence_level: Annotated[float, Option(0.95, "The interval's level.")]
    transform: Annotated[
        bool | None, Option(None, 'Smooth on a scale on which the values are nearly normal. It is on under "auto".')
    ]
    preserve_variance: Annotated[
        bool | None, Option(None, 'Keep the mean and variance of each stratum when smoothing. It is on under "auto".')
    ]
    small_sample: Annotated[
        bool | None, Option(None, 'Correct the variance that small strata lose. It is on under "auto".')
    ]


class MethodOptions(TypedDict, total=False):
    """How the figures and their errors are estimated, beside the `CommonOptions`."""

    method: Annotated[
        str | None,
        Option(
            None,
            '"linearised", which draws no resample, or "bootstrap", the paper\'s Algorithm 1. Left out, it is the '
            'bandwidth\'s own: linearised under "auto". "woodruff" is Woodruff\'s method, and "direct" computes each '
            "figure again with each of a file's replicate weights. A note names any option that had no effect.",
        ),
    ]
    bandwidth: Annotated[
        str | float | Selector,
        Option(
            "auto",
            'A selector: "auto", "none", "plugin", "double-bootstrap", "woodruff", "woodruff-r" or a plugin. Or a '
            "number in the column's units.",
        ),
    ]
    kernel: Annotated[str | Kernel, Option("gaussian", "The distribution of the noise. `sppb plugins` lists them.")]
    interval: Annotated[str, Option("percentile", '"percentile", "basic" or "normal".')]
    target: Annotated[str, Option("mse", '"mse" for Algorithm 1, or "variance" for Algorithm 2.')]
    exact: Annotated[bool, Option(False, "Use none of the engine's approximations.")]
    rule: Annotated[
        str,
        Option(
            DEFAULT_RULE,
            'The definition of a quantile: "hf1" to "hf9", "math", "school", "shahvaish" or "sas". "smooth" gives '
            "a steadier estimate in small domains.",
        ),
    ]


class ReliabilityOptions(TypedDict, total=False):
    """Which rows are flagged or withheld."""

    reliability: Annotated[
        str | Sequence[str] | None,
        Option(
            None,
            f"Flag the rows that fail an agency's rule ({', '.join(AGENCIES)}), or your own thresholds, such as "
            '"n < 50; caution: cv > 20%". Several are joined.',
        ),
    ]
    suppress: Annotated[bool, Option(False, "Withhold the figures of the rows that the rule finds unreliable.")]


class RunOptions(TypedDict, total=False):
    """How the work is run."""

    rng: Annotated[
        int | np.random.Generator | None,
        Option(
            None,
            "A seed, which gives one answer on any number of threads. Left out, one is drawn and reported. Python "
            "also takes a NumPy Generator.",
        ),
    ]
    workers: Annotated[int | None, Option(None, "The number of threads. Left out, it is that of the usable cores.")]
    progress: Annotated[
        bool | Report | None,
        Option(
            None,
            "Show a bar on standard error. Left out, long work shows one on a terminal. Python also takes a function "
            "of the work done and its total.",
        ),
    ]


class Options(DomainOptions, MethodOptions, CommonOptions, ReliabilityOptions, RunOptions, total=False):
    """The options of every estimating function."""


class QuantileOptions(Options, total=False):
    """The options of `quantile` and `quantile_curve`."""

    bins: Annotated[
        float | Sequence[float] | None,
        Option(None, "Interpolate linearly within bins of this width, or between these edges, as agencies do."),
    ]
    bin_origin: Annotated[float | None, Option(None, "A value at which one of those bins begins. Left out, it is 0.")]


class PovertyOptions(TypedDict, total=False):
    """Those options of `indicator` that a study takes too."""

    median_share: Annotated[
        float | Sequence[float], Option(0.6, "The poverty threshold as a share of the median, or several such.")
    ]
    poverty_line: Annotated[
        str | float | None,
        Option(
            None,
            'A fixed line, or a column of lines. Or whose median sets it: that of the whole "sample", or that of each '
            "\"domain\". Left out, it is the domain's for the threshold, and the sample's for the others.",
        ),
    ]


class IndicatorOptions(PovertyOptions, Options, total=False):
    """The options of `indicator`."""

    poverty_line_by: Annotated[
        str | Sequence[str] | None,
        Option(None, "Columns whose labels each get a line from their own median, such as the country."),
    ]
    poverty_line_of: Annotated[
        str | None, Option(None, "The column whose median sets the line, if that is not the study column.")
    ]
    poverty_line_period: Annotated[
        str | float | None, Option(None, "The period whose median sets the line of all periods.")
    ]
    poor_if: Annotated[
        Conditions, Option(None, "A condition that makes a row count in the poverty rate, whatever its income.")
    ]
    between: Annotated[
        Conditions,
        Option(
            None,
            'The two groups of "median-ratio", which is the first\'s median over the second\'s, and of "median-gap", '
            'which is 1 less that. Give a condition for the first, such as "age >= 65", or one for each.',
        ),
    ]


@dataclass(frozen=True)
class CallSettings(Settings):
    """The settings of the pipeline, and the rule by which its answers are flagged."""

    reliability: Reliability | None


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


class Bandwidth(NamedTuple):
    """What `bandwidth=` names: its default method, and its selector. Woodruff's method adds no noise."""

    name: str
    method: str
    selector: Selector


def resolve_bandwidth(bandwidth: Any) -> Bandwidth:
    if isinstance(bandwidth, str) and bandwidth in (WOODRUFF, WOODRUFF_R):
        return Bandwidth(bandwidth, WOODRUFF, NONE)
    if isinstance(bandwidth, str) and bandwidth not in (known := names(Selector)):
        raise registry().unknown("selector", bandwidth, [*known, WOODRUFF, WOODRUFF_R])
    selector = fixed(float(bandwidth)) if isinstance(bandwidth, numbers.Real) else resolve(Selector, bandwidth)
    return Bandwidth(selector.name, selector.method, selector)


def choose_method(method: str | None, named: Bandwidth, transform: bool | None) -> tuple[str, Bandwidth]:
    """The method that will run, and the bandwidth that goes with it."""
    if method is None:
        # The linearised method has no form without its fitted scale, so turning that off asks for the bootstrap.
        is_untransformed = named.method == LINEARISED and transform is not None and not transform
        method = BOOTSTRAP if is_untransformed else named.method
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(unknown_name("method", method, METHODS))
    if method == named.method or (method, named.method) == (BOOTSTRAP, LINEARISED):
        return method, named
    if method == LINEARISED and named.method == BOOTSTRAP:
        return method, resolve_bandwidth("auto")
    if named.method == LINEARISED or (method, named.name) == (DIRECT, "none"):
        return method, resolve_bandwidth(WOODRUFF if method == WOODRUFF else "none")
    raise InputError(f"The bandwidth {named.name!r} is not for the method {method!r}. Leave out one of the two.")


def _changed(
    options: Mapping[str, Any], method: str, bandwidth: Bandwidth, refinements: dict[str, bool]
) -> tuple[str, ...]:
    """The options that differ from what leaving them out would give. `bandwidth` is the one that will run."""
    usual = with_defaults(Options, {})
    differs = {name: options[name] != usual[name] for name in MAY_HAVE_NO_EFFECT}
    differs["bandwidth"] = method == LINEARISED and bandwidth is not options["bandwidth"]
    differs["kernel"] = options["kernel"].name != usual["kernel"]
    differs["rng"] = options["rng"] is not None and not isinstance(options["rng"], StandingSeed)
    differs |= {name: options[name] not in (None, refinements[name]) for name in REFINEMENTS}
    return tuple(name for name in MAY_HAVE_NO_EFFECT if differs[name])


def check_options(**given: Any) -> CallSettings:
    """The settings that some `Options` ask for. Each option becomes the setting of its name, if there is one."""
    options = with_defaults(Options, given)
    for name, choices in [("interval", INTERVALS), ("target", TARGETS), ("rule", (*RULES, SMOOTH))]:
        if options[name] not in choices:
            raise InputError(unknown_name(name, options[name], choices))
    options["n_resamples"] = whole_number("n_resamples", options["n_resamples"], 2)
    limits.check(options["n_resamples"], limits.RESAMPLES, "resamples", "Lower `n_resamples=`.")
    options["confidence_level"] = check_confidence(options["confidence_level"])
    options["workers"] = check_workers(options["workers"])
    options["exact"] = bool(options["exact"])
    options["kernel"] = resolve(Kernel, options["kernel"])
    options["bandwidth"] = resolve_bandwidth(options["bandwidth"])
    options["reliability"] = check_reliability(options["reliability"], options["suppress"])

    method, bandwidth = choose_method(options["method"], options["bandwidth"], options["transform"])
    if options["rule"] == SMOOTH and method != LINEARISED:
        raise InputError(
            f"The rule 'smooth' rests on the default method's fitted slope, which the method {method!r} lacks. Leave "
            "out `method=` and `bandwidth=`, or `rule=`."
        )
    refinements = {name: getattr(bandwidth.selector, name) for name in REFINEMENTS}
    refinements["small_sample"] |= method == WOODRUFF
    seed, streams = seeded(options["rng"])
    settings: dict[str, Any] = options | {"method": method, "bandwidth": bandwidth.name, "selector": bandwidth.selector}
    settings |= {"seed": seed, "streams": streams, "given": _changed(options, method, bandwidth, refinements)}
    settings |= {name: refinements[name] for name in REFINEMENTS if options[name] is None}
    if options["small_sample"] is None and not refinements["small_sample"]:
        settings["small_sample"] = None  # The design then decides: those beyond the paper's are corrected.
    return CallSettings(**{field.name: settings[field.name] for field in fields(CallSettings)})
