"""What a plugin is: a design, a kernel, a bandwidth selector or an indicator."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sppb.support.arguments import checked
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.errors import InputError, unknown_name
from sppb.support.loading import declaration

PATH = np.linspace(-1.0, 1.0, 17)  # The shares of an interval's reach at which its path is given.
NEIGHBOURS = ("ordered", "nearest")


@declaration
@checked
@dataclass(frozen=True)
class Design:
    """A sampling design within one stratum.

    Attributes:
        name: What users pass as `design=`.
        draw: Compiled `draw(pi, rng)`: the positions selected, as int64, given inclusion probabilities in [0, 1].
        fixed_size: The design selects exactly `sum(pi)` units. The engine then rescales and caps the probabilities,
            and always passes a whole sum.
        draw_counts: Compiled `draw_counts(pi, copies, rng)`: how many copies of each unit are selected, as int64, when
            unit `i` stands for `copies[i]` units of probability `pi[i]` each. It makes the cost independent of N.
        exact_counts: False if `draw_counts` only approximates the joint distribution of `draw`. It must still keep
            the size and the inclusion probabilities.
        stand_in: What such a `draw_counts` draws by, in words for `result.methodology`.
        equal_probabilities: The design needs all probabilities in a stratum to be equal.
        probability_error: For a design that only approximates `pi`, a bound on the absolute error.
        high_entropy: Its joint probabilities are close to those of Poisson sampling, given the size if that is fixed.
            The default then takes the covariance of its resamples from a formula, and draws none.
        description: One line for `sppb plugins`.
        uses_columns: The draw is `draw(pi, columns, rng)`, with a row of the user's `design_columns=` for each unit.
            No pseudo-population can mimic that, so it must declare `neighbours`, `balanced` or `high_entropy`.
        neighbours: The design spreads its sample, so neighbouring units are taken as strata. They are next to each
            other when "ordered" by the columns in turn, or "nearest" in Euclidean distance.
        balanced: Its samples nearly meet the totals of the columns and the population's size, so only the residuals
            from those count towards a variance.
        with_replacement: A position may come several times, and `pi` is how often it is expected.
    """

    name: str
    draw: Callable[..., Ints]
    _: KW_ONLY
    fixed_size: bool = False
    draw_counts: Callable[[Floats, Ints, np.random.Generator], Ints] | None = None
    exact_counts: bool = True
    stand_in: str = "its own approximate draw from counts of copies"
    equal_probabilities: bool = False
    probability_error: float = 0.0
    high_entropy: bool = False
    description: str = ""
    uses_columns: bool = False
    neighbours: str | None = None
    balanced: bool = False
    with_replacement: bool = False

    def __post_init__(self) -> None:
        if self.neighbours not in (None, *NEIGHBOURS):
            raise InputError(unknown_name("kind of `neighbours=`", self.neighbours, NEIGHBOURS))
        if (self.neighbours or self.balanced) and not (self.uses_columns and self.fixed_size):
            raise InputError("`neighbours=` and `balanced=` need `uses_columns=` and `fixed_size=` to be True.")
        if self.with_replacement and not self.fixed_size:
            raise InputError("`with_replacement=` needs a fixed number of draws. Set `fixed_size=` to True.")
        if self.draw_counts and (self.uses_columns or self.with_replacement):
            raise InputError("A design that uses columns or replacement is never resampled. Leave out `draw_counts=`.")


@declaration
@checked
@dataclass(frozen=True)
class Kernel:
    """A continuous noise distribution with mean 0 and variance 1, so that a bandwidth is a standard deviation.

    Attributes:
        name: What users pass as `kernel=`.
        draw: Compiled `draw(rng, size)`: that many independent draws, as float64.
        cdf: Compiled `cdf(t)`: the distribution function at one point.
        roughness: The integral of the squared density, the paper's κ2.
        support: The density is 0 outside `[-support, support]`.
        description: One line for `sppb plugins`.
    """

    name: str
    draw: Callable[[np.random.Generator, int], Floats]
    cdf: Callable[[float], float]
    _: KW_ONLY
    roughness: float
    support: float = math.inf
    description: str = ""


class Scale:
    """The scale on which values are smoothed. This one is their own, and a selector may return a subclass."""

    name = "original"

    def forward(self, values: Floats, weights: Floats) -> Floats:
        """A domain's ascending values on this scale, still ascending."""
        return values

    def back(self, scaled: Floats) -> Floats:
        """The values that some points of the scale stand for. It takes an array of any shape, which may hold NaN."""
        return scaled

    def slope(self, scaled: float) -> float:
        """The derivative of `back`."""
        return 1.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Sampling:
    """How the rows of the whole sample were drawn. `Problem.rows` says which of them a problem's values come from.

    Attributes:
        design: The design of the first stage. None under replicate weights, which make the rest look like single
            rows drawn with replacement.
        clustered: Its units are clusters, and not single rows.
        stratum: The stratum of each row, numbered from 0.
        unit: The first-stage unit of each row, numbered from 0. Stacked periods have strata and units of their own.
        cluster: The same, but with one number for a cluster that is in several periods.
        start: Stratum `s` holds the units `start[s]` to `start[s + 1]`.
        pi: The inclusion probability of each such unit. It is next to 0 where they were drawn with replacement.
        by_chance: Whether each row was selected by chance, and not with certainty.
        period: The period of each row, numbered from 0.
        units_per_weight: In each period, how many units of the population a weight of 1 stands for. It is infinite
            with replacement.
    """

    design: Design | None
    clustered: bool
    stratum: Ints
    unit: Ints
    cluster: Ints
    start: Ints
    pi: Floats
    by_chance: Bools
    period: Ints
    units_per_weight: Floats

    def units_of(self, rows: Ints) -> Floats:
        """The `units_per_weight` of some rows, or one number for them all."""
        return self.units_per_weight[self.period[rows] if len(self.units_per_weight) > 1 else 0]


class Resampler(Protocol):
    """Replicates at bandwidths that a selector wants to try. A candidate is a problem and a bandwidth for it.

    The candidates of one call share their random numbers, but need not have the joint law of one resample. Errors
    of quantiles are in the units of `Problem.original`.

    Attributes:
        n_resamples: The number of replicates.
        interval: The kind of interval. It is "t" under replicate weights.
        confidence_level: Its level.
    """

    n_resamples: int
    interval: str
    confidence_level: float

    def errors(self, candidates: Sequence[tuple["Problem", "Selection | float"]]) -> Floats:
        """The replicates of θ̂* − θ*, with a row for each candidate. NaN marks one that does not exist."""

    def nested(
        self,
        candidates: Sequence[tuple["Problem", "Selection | float"]],
        n_inner: int,
        summarise: Callable[[Floats, Floats], Floats],
        first_level: bool = True,
        smoothed: bool = True,
    ) -> Floats:
        """Bootstrap each resample again, `n_inner` times. Returns a row for each candidate, and a column a resample.

        `summarise(error, errors)` is called for each resample, perhaps on several threads, with the error of each
        figure and a row of second-level errors for each. It returns one number for each. Without `first_level`, the
        error is NaN, which saves finding it. Unless `smoothed`, the second level starts from a resample's values
        without their noise.
        """

    def interval_offsets(self, errors: Floats) -> tuple[Floats, Floats]:
        """For each row of errors, what the user's interval adds to the estimate for its two ends."""

    def standard_errors(self, errors: Floats) -> Floats:
        """For each row of errors, the standard error: their root mean square, or the replicate weights' formula."""

    def interval_df(self, problem: "Problem") -> float:
        """The degrees of freedom that an interval in the problem's domain should allow for."""

    def degrees_of_freedom(self, problem: "Problem", exactly: bool = False) -> float:
        """The design's, in the problem's domain. With replicate weights, to find them `exactly` as R does is slow."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What a selector sees: one estimate, in one domain. One that is made by hand needs only the first four fields.

    Attributes:
        values: The study values in ascending order, on the scale on which they will be smoothed.
        weights: Their final weights.
        p: The level of the quantile, or None for any other statistic.
        kernel: The kernel that will smooth them.
        original: The values before `scale`. Huge or tiny ones are divided by a power of two.
        estimate: The estimate. A quantile is in the units of `original`.
        rule: The user's definition of a quantile.
        scale: The scale that took `original` to `values`. The problems of one domain share it.
        slope: How many of the column's units one unit of `values` spans, at the quantile or else at the median.
        effective_size: Kish's effective sample size. Left out, it is found from the weights.
        rests_on_quantiles: The estimate is a quantile, or is known to gain from smoothing as one does.
        rows: The row of the sample that each value comes from.
        sampling: How the sample was drawn.
        resampler: Gives replicates at trial bandwidths.
    """

    values: Floats
    weights: Floats
    p: float | None
    kernel: Kernel
    original: Floats = field(default_factory=lambda: np.empty(0))
    estimate: float = math.nan
    rule: str = "hf2"
    scale: Scale = field(default_factory=Scale)
    slope: float = 1.0
    effective_size: float = math.nan
    rests_on_quantiles: bool = True
    rows: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    sampling: Sampling | None = None
    resampler: Resampler | None = None

    def __post_init__(self) -> None:
        if math.isnan(self.effective_size):
            object.__setattr__(
                self, "effective_size", float(np.sum(self.weights) ** 2 / np.sum(np.square(self.weights)))
            )

    @cached_property
    def cumulative(self) -> Floats:
        """The running total of the weights."""
        return np.cumsum(self.weights, dtype=np.float64)


@dataclass(frozen=True)
class Selection:
    """What a selector answers.

    Attributes:
        bandwidth: The standard deviation of the noise, in the units of `Problem.values`.
        diagnostics: Anything worth reporting. It reaches the user as `result.diagnostics`.
        by_stratum_size: The bandwidth is a constant C, and a stratum of n units gets C · n^(−1/5).
        warning: Why the result should not be trusted, if so.
    """

    bandwidth: float
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    by_stratum_size: bool = False
    warning: str | None = None


@declaration
@checked
@dataclass(frozen=True)
class Selector:
    """A rule that chooses the bandwidth. It has either `bandwidth` or `select`.

        sppb.Selector("mine", bandwidth=function)

    Attributes:
        name: What users pass as `bandwidth=`.
        bandwidth: Compiled `bandwidth(values, weights, p, roughness)`: the standard deviation of the noise, from a
            domain's ascending values, their weights, the level and the kernel's roughness. For a statistic that is
            no quantile, `p` is 0.5.
        select: Plain Python `select(problem)`, for a rule that must see the design or resample: a `Selection`, or
            just the bandwidth.
        only_quantiles: A statistic that does not rest on quantiles gets no noise, which would only bias it.
        transform, preserve_variance, small_sample: What the options of the same names default to under it.
        description: One line for `sppb plugins`.
        select_all: `select_all(problems)`: an answer for each problem of a call. If given, it is used in place of
            `select`, so that the problems can share their trial draws.
        scale: `scale(problem)`: the `Scale` that `transform` puts a domain on, in place of the usual one. It is
            called once for each domain, with its first problem on the original scale, and perhaps on several threads.
        interval: The kind of interval that it always takes, such as "t", whatever the user's option says.
        method: What `method=` defaults to under it. Only the bootstrap calls its functions.
    """

    name: str
    select: Callable[[Problem], Selection | float] | None = None
    _: KW_ONLY
    bandwidth: Callable[[Floats, Floats, float, float], float] | None = None
    only_quantiles: bool = False
    transform: bool = False
    preserve_variance: bool = False
    small_sample: bool = False
    description: str = ""
    select_all: Callable[[Sequence[Problem]], Sequence[Selection | float]] | None = None
    scale: Callable[[Problem], Scale] | None = None
    interval: str | None = None
    method: str = "bootstrap"

    def __post_init__(self) -> None:
        functions = {"bandwidth": self.bandwidth, "select": self.select, "select_all": self.select_all}
        given = {option: function for option, function in functions.items() if function is not None}
        if not given or ("bandwidth" in given and len(given) > 1):
            raise InputError(
                f"The selector {self.name!r} has {' and '.join(given) or 'no function'}. Give it either `bandwidth=`, "
                "a compiled function(values, weights, p, roughness), or `select=`, a plain function(problem)."
            )
        for option, function in given.items():
            if not callable(function):
                raise InputError(f"The selector {self.name!r} takes a function as `{option}=`, not {function!r}.")
        if getattr(self.select, "targetoptions", {}).get("nopython"):
            raise InputError(
                f"The selector {self.name!r} has a compiled `select=`, but compiled code cannot take a Problem. "
                "Write it as function(values, weights, p, roughness), and give it as `bandwidth=`."
            )


@declaration
@checked
@dataclass(frozen=True)
class Indicator:
    """A figure of one column's weighted values, such as an index of inequality.

    Attributes:
        name: What users pass to `sppb.indicator`.
        function: `function(values, weights)`: the figure, or NaN where it does not exist. The values ascend, and a
            weight counts as so many copies of its value. It may be called from several threads at once.
        influence: `influence(values, weights)`: the figure's derivative with respect to each row's weight. Without it,
            the indicator is resampled.
        bounds: The least and the greatest value that it can take. No interval reaches beyond them.
        description: One line for `sppb plugins`.
    """

    name: str
    function: Callable[[Floats, Floats], float]
    _: KW_ONLY
    influence: Callable[[Floats, Floats], Floats] | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    description: str = ""
