"""A population, a design and the methods to try on its samples. This is what a worker runs."""

import time
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sppb import pipeline
from sppb.contracts import Design, Selection
from sppb.engine.summaries import weighted_quantiles
from sppb.estimands.basic import quantiles
from sppb.estimands.distributions import distributions_read
from sppb.inference.intervals import interval_offsets
from sppb.options import INTERVALS, check_options
from sppb.registry import resolve
from sppb.resampling.binding import bind_draw
from sppb.resampling.drawing import blaming
from sppb.resampling.source import Settings, Trial
from sppb.samples.domains import Domains
from sppb.samples.sample import Sample, survey_of
from sppb.samples.survey import StagedSurvey
from sppb.selectors.reference import normal_constant
from sppb.studies.populations import Population
from sppb.studies.woodruff import WOODRUFF, woodruff
from sppb.support.arrays import Floats, Ints, row_means
from sppb.support.blocks import Streams
from sppb.support.errors import InputError, PluginError

# What is kept of each sample, for each level.
FIGURES = ("mse", *(f"{kind}_{end}" for kind in INTERVALS for end in ("low", "high")), "constant", "warned", "seconds")
STUDIED, TRUTH, RESAMPLING = range(3)
CURVE_STEPS = np.linspace(0, 2.5, 26)  # Times the population's normal-reference constant.


def proportional(size: Floats, n: int) -> Floats:
    """Inclusion probabilities that follow `size` and add up to `n`, capped at 1."""
    capped = np.zeros(len(size), np.bool_)
    while not capped.all():
        pi = np.where(capped, 1.0, (n - capped.sum()) * size / size[~capped].sum())
        if pi.max() <= 1:
            return pi
        capped |= pi >= 1
    return np.ones(len(size))


def allocate(sizes: Ints, n: int) -> Ints:
    """Sample sizes in proportion to the strata's, with at least two in each."""
    shares = np.minimum(sizes, 2)
    if not shares.sum() <= n < sizes.sum():
        raise InputError(
            f"`sample_size=` must be at least {shares.sum()} (two for each stratum) and below the population's "
            f"{sizes.sum():,} units, not {n:,}."
        )
    shares = np.maximum(shares, (n - shares.sum()) * sizes // sizes.sum())
    for _ in range(n - shares.sum()):
        shares[np.argmax(np.where(shares < sizes, n * sizes / sizes.sum() - shares, -np.inf))] += 1
    return shares


class Method(NamedTuple):
    """A way to get a standard error. Installed plugins are held by name, so that each worker loads its own."""

    label: str
    bandwidth: Any
    kernel: Any
    samples: int


@dataclass(frozen=True, eq=False)
class Scenario:
    population: Population
    design: str | Design
    n: int
    levels: Floats
    methods: list[Method]
    truth_samples: int
    streams: Streams
    keywords: dict[str, Any] = field(default_factory=dict)

    @property
    def design_name(self) -> str:
        return self.design if isinstance(self.design, str) else self.design.name

    @cached_property
    def key(self) -> int:
        """Seeds the samples, which therefore do not depend on what else the study holds."""
        return zlib.crc32(f"{self.population.digest} {self.design_name} {self.n}".encode())

    @cached_property
    def strata(self) -> list[tuple[Ints, Floats]]:
        """The units of each stratum, and their inclusion probabilities."""
        population, equal = self.population, resolve(Design, self.design).equal_probabilities
        size = np.ones(len(population.values)) if equal or population.size is None else population.size
        members = [np.flatnonzero(population.stratum == s) for s in range(population.stratum.max() + 1)]
        shares = allocate(np.bincount(population.stratum), self.n)
        return [(units, proportional(size[units], n)) for units, n in zip(members, shares, strict=True)]

    @cached_property
    def truth(self) -> Floats:
        return weighted_quantiles(np.sort(self.population.values), np.ones(len(self.population.values)), self.levels)

    @cached_property
    def reference_constants(self) -> Floats:
        """The plug-in constant that the whole population gives, for the Gaussian kernel."""
        mean, sigma = self.population.values.mean(), self.population.values.std()
        return np.array(
            [normal_constant(sigma, (q - mean) / sigma, 0.5 / np.sqrt(np.pi)) if sigma else 0.0 for q in self.truth]
        )

    def draw(self, purpose: int, index: int) -> tuple[Ints, Floats]:
        """The units of one sample, and their probabilities. A sample of fewer than two is drawn again."""
        design, rng = resolve(Design, self.design), self.streams(self.key, purpose, index)
        draw = bind_draw(design)
        for _ in range(1000):
            with blaming(design):
                drawn = [draw(pi.copy(), rng) for _, pi in self.strata]
                for (units, _), positions in zip(self.strata, drawn, strict=True):
                    if len(positions) and not 0 <= positions.min() <= positions.max() < len(units):
                        raise PluginError("returned a position that is out of range")
            if sum(map(len, drawn)) > 1:
                pairs = [(units[k], pi[k]) for (units, pi), k in zip(self.strata, drawn, strict=True)]
                return np.concatenate([units for units, _ in pairs]), np.concatenate([pi for _, pi in pairs])
        raise PluginError(f"The design {design.name!r} never selects two units.")

    def sample(self, index: int) -> Sample:
        units, pi = self.draw(STUDIED, index)
        data = {"y": self.population.values[units], "pi": pi, "stratum": self.population.stratum[units]}
        strata = "stratum" if len(self.strata) > 1 else None
        return Sample(data, design=self.design, pi="pi", strata=strata, single_unit="certain")

    def options(self, bandwidth: Any, kernel: Any, index: int) -> Settings:
        """All methods get the same seed on a sample, which makes their differences less noisy."""
        rng = self.streams(self.key, RESAMPLING, index)
        return check_options(bandwidth=bandwidth, kernel=kernel, rng=rng, workers=1, progress=False, **self.keywords)

    def true_error(self, index: int) -> Floats:
        units, pi = self.draw(TRUTH, index)
        order = np.argsort(self.population.values[units])
        return weighted_quantiles(self.population.values[units[order]], 1 / pi[order], self.levels) - self.truth

    def figures(self, method: Method, index: int) -> Floats:
        """What one method makes of one sample: FIGURES for each level, with the intervals' ends less the truth."""
        survey, is_woodruff = (
            survey_of(self.sample(index)),
            isinstance(method.bandwidth, str) and method.bandwidth == WOODRUFF,
        )
        options = self.options("none" if is_woodruff else method.bandwidth, method.kernel or "gaussian", index)
        began, level, domains = time.thread_time(), options.confidence_level, Domains(survey, "y").all
        if is_woodruff:
            assert isinstance(survey, StagedSurvey)
            estimate, error, low, high = woodruff(survey.stages, domains[0], self.levels, level)
            half = interval_offsets(error[:, np.newaxis], "normal", level)[1]
            ends = [low, high, 2 * estimate - high, 2 * estimate - low, estimate - half, estimate + half]
            constant, warned = np.full(len(error), np.nan), np.zeros(len(error))
        else:
            rows = pipeline.estimate(survey, quantiles(domains, self.levels), options).estimates
            error, low, high = np.array([(row.standard_error, row.low, row.high) for row in rows]).T
            estimate = np.array([row.figure.estimate for row in rows])
            constant = np.array([row.figure.bandwidth for row in rows]) * self.n**0.2
            warned = np.array([bool(row.figure.warning) for row in rows])
            errors = np.array([row.figure.errors for row in rows])
            ends = [
                low,
                high,
                *(estimate + end for kind in INTERVALS[1:] for end in interval_offsets(errors, kind, level)),
            ]
        seconds = np.full(len(error), time.thread_time() - began)
        return np.array([error**2, *(end - self.truth for end in ends), constant, warned, seconds]).T

    def curve(self, index: int) -> Floats:
        """One sample's MSE at each level and each fixed constant of CURVE_STEPS, all from the same draws."""
        survey = survey_of(self.sample(index))
        (distribution,) = distributions_read(quantiles(Domains(survey, "y").all, self.levels))
        trials = [
            Trial(distribution, p, Selection(constant * step / distribution.unit, by_stratum_size=True))
            for p, constant in zip(self.levels, self.reference_constants, strict=True)
            for step in CURVE_STEPS
        ]
        draws = pipeline.source_of(survey, self.options("none", "gaussian", index), lambda *done: None).replicates(
            trials
        )
        errors = (draws.estimates - draws.parameters) * distribution.unit
        return row_means(errors**2).reshape(len(self.levels), -1)


class Task(NamedTuple):
    """Some samples of one scenario. `what` is "truth", "curve", or the number of a method."""

    scenario: int
    what: str | int
    first: int
    last: int


def perform(scenario: Scenario, task: Task) -> Floats:
    indices = range(task.first, task.last)
    if isinstance(task.what, int):
        return np.array([scenario.figures(scenario.methods[task.what], index) for index in indices])
    return np.array([(scenario.true_error if task.what == "truth" else scenario.curve)(index) for index in indices])
