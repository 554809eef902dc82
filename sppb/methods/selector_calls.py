"""sppb's side of a selector's contract: what the selector is shown, and the checks on what it answers."""

import numbers
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sppb.bootstrap.trials import Trial
from sppb.contracts import Problem, Scale, Selection
from sppb.engine.summaries import weighted_quantiles
from sppb.estimands.distributions import Distribution
from sppb.inference.intervals import interval_offsets
from sppb.selectors import calling
from sppb.smoothing.scales import invertible_scale
from sppb.support.arrays import Floats, Ints, offsets
from sppb.support.blocks import map_blocks
from sppb.support.errors import PluginError, SppbError, first_reason
from sppb.variance.source import Source

Candidates = Sequence[tuple[Problem, Selection | float]]


class SelectorCalls:
    """One run's calls to its selector, with the checks on the answers. This is the selector's `Resampler`."""

    def __init__(self, source: Source) -> None:
        self._source, self._settings = source, source.settings
        self._distributions: dict[Problem, Distribution] = {}
        self._resampling = False
        self.n_resamples, self.interval = source.n_replicates, source.interval
        self.confidence_level = self._settings.confidence_level

    @contextmanager
    def _blaming_the_selector(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, SppbError | MemoryError) or self._resampling:  # A user's statistic may have raised it.
                raise
            raise self._fault(f"raised {type(error).__name__}: {first_reason(error)}") from error

    def _fault(self, what: str) -> PluginError:
        return PluginError(f"The selector {self._settings.selector.name!r} {what}")

    def _pose(self, distribution: Distribution, most: int | None = None) -> list[Problem]:
        """A problem for each of the distribution's levels, or one for its statistic."""
        levels = distribution.wanted[:most]
        statistic, places = distribution.statistic, np.zeros(len(levels))
        if type(distribution.scale).slope is not Scale.slope:
            places = weighted_quantiles(distribution.scaled, distribution.weights, [p or 0.5 for p in levels])
        return [
            Problem(
                values=distribution.scaled,
                weights=distribution.weights,
                p=p,
                kernel=self._settings.kernel,
                original=distribution.in_units,
                estimate=float(estimate if statistic else estimate / distribution.unit),
                rule=self._settings.rule,
                scale=distribution.scale,
                slope=distribution.unit * distribution.scale.slope(place),
                effective_size=distribution.effective_size,
                rests_on_quantiles=statistic is None or statistic.estimators[0].rests_on_quantiles,
                rows=distribution.rows,
                sampling=self._source.sampling,
                resampler=self,
            )
            for p, place, estimate in zip(levels, places, distribution.estimates, strict=False)
        ]

    @np.errstate(over="ignore", invalid="ignore")  # As in the pipeline, whose setting does not reach other threads.
    def _on_working_scale(self, distribution: Distribution) -> Distribution:
        (problem,) = self._pose(distribution, 1)
        with self._blaming_the_selector():
            scale = (self._settings.selector.scale or invertible_scale)(problem)
            if not isinstance(scale, Scale):
                raise self._fault(f"must return an sppb.Scale from `scale`, not {scale!r}.")
            moved = replace(distribution, scale=scale)
            if moved.scaled.shape != moved.values.shape or not np.isfinite(moved.scaled).all():
                raise self._fault("has a scale whose `forward` does not give one finite number for each value.")
        return moved

    def problems(self, distributions: list[Distribution]) -> list[Problem]:
        """What the selector has to answer, with the values on their working scales."""
        if self._settings.transform:
            rows = sum(len(distribution.rows) for distribution in distributions)
            distributions = map_blocks(self._on_working_scale, distributions, self._settings.workers, rows)
        for distribution in distributions:
            self._distributions |= dict.fromkeys(self._pose(distribution), distribution)
        return list(self._distributions)

    def _trial(self, problem: Problem, answer: Selection | float) -> Trial:
        selection = answer if isinstance(answer, Selection) else Selection(answer)
        if not isinstance(selection.bandwidth, numbers.Real) or not 0 <= selection.bandwidth < np.inf:
            raise self._fault(f"must return a finite bandwidth of 0 or more, not {selection.bandwidth!r}.")
        if problem not in self._distributions:
            raise self._fault("may resample only the problems that it was given.")
        return Trial(self._distributions[problem], problem.p, selection)

    def select(self, problems: list[Problem]) -> list[Trial]:
        """The smoothing that the selector chooses for each problem."""
        selector = self._settings.selector
        asked = [problem for problem in problems if problem.rests_on_quantiles or not selector.only_quantiles]
        with self._blaming_the_selector():
            answers = calling.answers(selector, asked) if asked else []
        if len(answers) != len(asked):
            raise self._fault(f"gave {len(answers)} answers to {len(asked)} problems.")
        unsmoothed = {problem: Selection(0.0, {"effective_size": problem.effective_size}) for problem in problems}
        answered: dict[Problem, Selection | float] = unsmoothed | dict(zip(asked, answers, strict=True))
        return [self._trial(problem, answer) for problem, answer in answered.items()]

    def restored(self, distribution: Distribution, *replicates: Floats) -> list[Floats]:
        """Some replicates of a quantile, taken from the working scale to the column's units."""
        with self._blaming_the_selector():
            return [distribution.restored(one).reshape(one.shape) for one in replicates]

    def _in_order(self, candidates: Candidates) -> tuple[list[Trial], Ints]:
        """The trials in the order that a source wants, and the row of each candidate's first figure in its answer."""
        place = {problem: k for k, problem in enumerate(self._distributions)}
        trials = [self._trial(*candidate) for candidate in candidates]
        order = np.argsort([place[problem] for problem, _ in candidates], kind="stable")
        ordered = [trials[k] for k in order]
        return ordered, offsets([trial.width for trial in ordered])[np.argsort(order)]

    def errors(self, candidates: Candidates) -> Floats:
        trials, rows = self._in_order(candidates)
        self._resampling = True
        estimates, parameters, *_ = self._source.tried(trials)
        self._resampling = False
        ways_back = [np.asarray if problem.p is None else problem.scale.back for problem, _ in candidates]
        return np.array([back(estimates[k]) - back(parameters[k]) for back, k in zip(ways_back, rows, strict=True)])

    def nested(
        self,
        candidates: Candidates,
        n_inner: int,
        summarise: Callable[[Floats, Floats], Floats],
        first_level: bool = True,
        smoothed: bool = True,
    ) -> Floats:
        trials, rows = self._in_order(candidates)
        return self._source.nested(trials, n_inner, summarise, first_level, smoothed)[rows]

    def interval_offsets(self, errors: Floats) -> tuple[Floats, Floats]:
        return interval_offsets(errors, self.interval, self.confidence_level)

    def standard_errors(self, errors: Floats) -> Floats:
        return self._source.variance.standard_errors(errors)

    def interval_df(self, problem: Problem) -> float:
        distribution = self._distributions[problem]
        return float(self._source.interval_df(distribution.domains)[distribution.domain])

    def degrees_of_freedom(self, problem: Problem, exactly: bool = False) -> float:
        distribution = self._distributions[problem]
        return float(self._source.degrees_of_freedom(distribution.domains, exactly)[distribution.domain])
