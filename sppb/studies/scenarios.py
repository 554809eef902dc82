"""A target, a way to draw samples, and the methods to try on them. This is what a worker runs."""

import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sppb.contracts import Kernel, Problem, Selection, Selector
from sppb.inference.intervals import interval_offsets
from sppb.options import INTERVALS, choose_method, resolve_bandwidth
from sppb.registry import resolve
from sppb.results.result import Result
from sppb.samples.sample import Sample
from sppb.selectors import DoubleBootstrap
from sppb.studies.fixed_bandwidths import plotted_constants, searched_constants
from sppb.studies.plans import Drawn, Sampler, SamplingPlan
from sppb.studies.populations import Population
from sppb.studies.targets import Target, Weighted
from sppb.support.arrays import Floats, row_means
from sppb.support.blocks import Streams
from sppb.support.errors import InputError, quietly

# What is kept of each sample, for each figure.
FIGURES = ("mse", *(f"{kind}_{end}" for kind in INTERVALS for end in ("low", "high")), "constant", "warned", "seconds")
FIGURES += ("error",)  # Earlier files lack it.
STUDIED, TRUTH, RESAMPLING, REPLICATION = range(4)
WOODRUFF = "woodruff"
# Samples in a task. Saved studies are keyed by these, so changing one needs a new format version.
TRUTH_CHUNK, CHUNK, CURVE_CHUNK = 1000, 20, 5
TRIES = 20  # A calibration that fails in this many first samples is refused.


def kernel_curve(name: str) -> str:
    """What the task is called that tries a kernel at many fixed bandwidths. A plot of the Gaussian has "curve"."""
    return f"curve of {name}"


class Method(NamedTuple):
    """A way to get a standard error. Installed plugins are held by name, so that each worker loads its own.

    Attributes:
        selector: The name of its bandwidth.
        bandwidth, kernel: What it passes as those options.
        samples: How many samples it is tried on.
        asked: What it passes as `method=`, where that is not the bandwidth's own.
        ran: The method that then runs.
    """

    selector: str
    bandwidth: Any
    kernel: Any
    samples: int
    asked: str | None = None
    ran: str = ""

    @property
    def label(self) -> str:
        return f"{self.selector} ({self.asked})" if self.asked else self.selector

    @property
    def is_baseline(self) -> bool:
        return isinstance(self.bandwidth, str) and self.bandwidth == WOODRUFF

    @property
    def kernel_name(self) -> str | None:
        return getattr(self.kernel, "name", self.kernel)

    @property
    def ignores_interval(self) -> bool:
        """Its replicates are known to be the same for every kind of interval, as those of the paper's methods are."""
        return isinstance(self.bandwidth, float | DoubleBootstrap) or self.bandwidth in (
            "none",
            "plugin",
            "double-bootstrap",
        )


@dataclass(frozen=True, eq=False)
class Scenario:
    """`keywords` are options of `quantile` for all methods, and `notes` say what the user should know of the table."""

    target: Target
    plan: SamplingPlan
    methods: list[Method]
    truth_samples: int
    streams: Streams
    keywords: dict[str, Any] = field(default_factory=dict)
    intervals: tuple[str, ...] = INTERVALS
    notes: tuple[str, ...] = ()

    @property
    def population(self) -> Population:
        return self.target.population

    @property
    def is_of_variance(self) -> bool:
        """Whether the methods estimate the variance, and are judged against it, in place of the MSE."""
        return self.keywords.get("target") == "variance"

    @property
    def is_exact(self) -> bool:
        return bool(self.keywords.get("exact"))

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.population, self.plan)

    @cached_property
    def key(self) -> int:
        """Seeds the samples, which therefore do not depend on what else the study holds."""
        return zlib.crc32(f"{self.population.frame_digest} {self.plan.design_name} {self.sampler.n}".encode())

    def draw(self, purpose: int, index: int) -> Drawn:
        return self.sampler.draw(self.streams(self.key, purpose, index))

    def sample(self, index: int) -> Sample:
        drawn = self.draw(STUDIED, index)
        return self.sampler.sample(drawn, self.target.data(drawn.rows), self.streams(self.key, REPLICATION, index))

    def _usable_sample(self, index: int) -> Sample | None:
        """None for a sample that cannot be calibrated, as when it lacks a category."""
        try:
            return self.sample(index)
        except InputError:
            if self.population.margins:
                return None
            raise

    def _method_name(self, method: Method) -> str:
        return choose_method(method.asked, resolve_bandwidth(method.bandwidth), self.keywords.get("transform"))[0]

    @quietly()
    def checked(self) -> "Scenario":
        """Refuse bad settings, and leave out the methods that do not apply to the target or the replicate weights."""
        self.sampler.check()
        sample = next(filter(None, map(self._usable_sample, range(TRIES))), None) or self.sample(0)
        if self.target.indicator is None and self.plan.replicates is None:
            return replace(self, methods=[method._replace(ran=self._method_name(method)) for method in self.methods])
        refusals, kept = {}, []
        for m, method in enumerate(self.methods):
            try:
                kept.append(method._replace(ran=self._ask(sample, method, 0, n_resamples=2).method))
            except InputError as error:
                refusals[m] = error
        if len(refusals) == len(self.methods):
            raise refusals[0]
        subject = "replicate weights" if self.target.indicator is None else self.target.name
        notes = [f"{self.methods[m].label} is left out for {subject}: {error}" for m, error in refusals.items()]
        return replace(self, methods=kept, notes=(*self.notes, *notes))

    def _final_weights(self, drawn: Drawn) -> Floats | None:
        try:
            return self.sampler.calibrated(drawn.rows, drawn.weights)
        except InputError:
            return None

    def true_errors(self, indices: Sequence[int]) -> Floats:
        """The error of each figure in some further samples. NaN where it does not exist."""
        samples: dict[int, Weighted] = {}
        for k, index in enumerate(indices):
            drawn = self.draw(TRUTH, index)
            if (weights := self._final_weights(drawn)) is not None:
                samples[k] = drawn.rows, weights
        errors = np.full((len(indices), len(self.target.headings)), np.nan)
        if samples:
            errors[list(samples)] = self.target.errors(list(samples.values()))
        return errors

    def _ask(self, sample: Sample, method: Method, index: int, **options: Any) -> Result:
        """All methods get the same seed on a sample, which makes their differences less noisy."""
        keywords = self.keywords | {"kernel": method.kernel, "method": method.asked}
        if method.is_baseline:  # No option of smoothing applies.
            keywords = {key: value for key, value in keywords.items() if key in ("confidence_level", "n_resamples")}
        rng = self.streams(self.key, RESAMPLING, index)
        return self.target.ask(sample, bandwidth=method.bandwidth, rng=rng, **keywords | options)

    def _ends(self, sample: Sample, method: Method, index: int, first: Result, kind: str) -> Sequence[Any]:
        """The interval that a user gets who asks for some `kind`. The call is repeated unless the `first` tells it."""

        def plain(kind: str) -> Floats:
            offsets = interval_offsets(np.atleast_2d(first.errors), kind, first.confidence_level)
            return first.estimate + np.array(offsets)

        if kind not in self.intervals:
            return np.full((2, np.size(first.low)), np.nan).tolist()
        if kind == first.interval or first.interval not in INTERVALS:
            return first.low, first.high
        if method.ignores_interval and self.target.indicator is None:
            if np.array_equal(plain(first.interval), np.reshape([first.low, first.high], (2, -1)), equal_nan=True):
                return plain(kind).tolist()
        again = self._ask(sample, method, index, interval=kind)
        return again.low, again.high

    def _by_call(self, method: Method, index: int) -> Floats | None:
        if (sample := self._usable_sample(index)) is None:
            return None
        began = time.thread_time()
        result = self._ask(sample, method, index, interval=self.intervals[0])
        seconds = np.full(np.size(result.mse), time.thread_time() - began)
        ends = [end for kind in INTERVALS for end in self._ends(sample, method, index, result, kind)]
        constant = result.bandwidth * (np.nan if method.is_baseline else self.sampler.expected_rows**0.2)
        warned = np.atleast_1d(np.array(result.warning, object)).astype(bool) & (not method.is_baseline)
        return self.target.aligned(result, result.mse, *ends, constant, warned, seconds, result.estimate)

    def figures(self, method: Method, index: int) -> Floats:
        """What a method makes of a sample: FIGURES for each heading, with the estimate and the ends less the truth."""
        if (figures := self._by_call(method, index)) is None:
            return np.full((len(self.target.headings), len(FIGURES)), np.nan)
        figures[:, [*range(1, 1 + 2 * len(INTERVALS)), -1]] -= self.target.truth[:, np.newaxis]
        return figures

    @property
    def has_curve(self) -> bool:
        """Whether fixed bandwidths are measured: only for the quantiles of a whole population of known design."""
        return not (self.target.is_derived or self.population.by or self.plan.replicates)

    @property
    def kernels(self) -> dict[str, Any]:
        return {str(method.kernel_name): method.kernel for method in self.methods if not method.is_baseline}

    def curves(self, indices: Sequence[int], what: str) -> Floats:
        """Each sample's MSE at each level and each fixed constant, all from the same draws."""
        kernel = {kernel_curve(name): kernel for name, kernel in self.kernels.items()}.get(what, "gaussian")
        grid = plotted_constants if what == "curve" else searched_constants
        levels, constants = self.target.levels.tolist(), grid(self.target, resolve(Kernel, kernel).roughness)
        found: dict[float | None, Floats] = {}

        def try_all(problems: Sequence[Problem]) -> list[float]:
            candidates = [
                (problem, Selection(constant / problem.slope, by_stratum_size=True))
                for problem in problems
                for constant in constants[levels.index(problem.p)]
            ]
            assert problems[0].resampler is not None
            mses = row_means(problems[0].resampler.errors(candidates) ** 2).reshape(len(problems), -1)
            found.update({problem.p: mse * problem.slope**2 for problem, mse in zip(problems, mses, strict=True)})
            return [0.0] * len(problems)

        method = Method("curve", Selector("curve", lambda problem: 0.0, select_all=try_all), kernel, len(indices))
        curves = np.full((len(indices), *constants.shape), np.nan)
        for k, index in enumerate(indices):
            if sample := self._usable_sample(index):
                self._ask(sample, method, index, transform=False)
                curves[k] = [found[p] for p in levels]
        return curves


class Task(NamedTuple):
    """Some samples of one scenario. `what` is "truth", "curve", a `kernel_curve`, or the number of a method."""

    scenario: int
    what: str | int
    first: int
    last: int


@quietly()
def perform(scenario: Scenario, task: Task) -> Floats:
    indices = range(task.first, task.last)
    if isinstance(task.what, int):
        return np.array([scenario.figures(scenario.methods[task.what], index) for index in indices])
    return scenario.true_errors(indices) if task.what == "truth" else scenario.curves(indices, task.what)
