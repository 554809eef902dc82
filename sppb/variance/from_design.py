"""A known design as the source of errors: its formula, or resamples of pseudo-populations built from the sample."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from sppb.contracts import Scale
from sppb.designs import POISSON
from sppb.engine.covariance import count_thin
from sppb.estimands.basic import quantile_as_statistic
from sppb.estimands.distributions import Distribution
from sppb.samples.design.stages import Stages, Units, uncertain_units
from sppb.samples.domain import Domain
from sppb.samples.survey import StagedSurvey
from sppb.samples.table import label_text
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, read_only, run_sizes
from sppb.support.blocks import Streams, run_blocks, split
from sppb.support.errors import InputError
from sppb.support.progress import Report
from sppb.variance.bootstrap.algorithms import Algorithm, Bootstrap
from sppb.variance.bootstrap.by_rank import BLOCK_BY_RANK, RankLaw
from sppb.variance.bootstrap.drawing import barely_differing
from sppb.variance.bootstrap.joint_law import BLOCK, JointLaw
from sppb.variance.bootstrap.layout import SmoothedSample, lay_out
from sppb.variance.bootstrap.nested import nested_summaries
from sppb.variance.bootstrap.reimputing import Reimputation
from sppb.variance.bootstrap.trials import Draws, Trial
from sppb.variance.linearised.first_order import FirstOrder
from sppb.variance.linearised.formula import Formula
from sppb.variance.linearised.imputed_scores import Census
from sppb.variance.linearised.resampled_totals import ResampledTotals
from sppb.variance.linearised.totals import Totals
from sppb.variance.replicate_formula import Variance
from sppb.variance.settings import DIRECT, Settings

LARGEST_SHRINKAGE = 0.15
MOST_UNCALIBRATED = 0.05
REPORTED, TRIED = 0, 2  # The streams of random numbers. A selector's trials are not the replicates that are reported.


def shrinkage(stages: Stages) -> float:
    """About how much of the variance Algorithm 1 loses: 1/n in a stratum of n units."""
    pi = stages.first.pi
    variances = np.add.reduceat((1 - pi) / pi**2, stages.first.start[:-1])
    if not stages.design.fixed_size or not variances.any():
        return 0.0
    return float(np.average(1 / np.maximum(uncertain_units(stages.first), 1), weights=variances))


def thin_totals(stages: Stages) -> int:
    """How many calibration totals a resample would often miss, since it would leave out all their few units."""
    if stages.margins is None:
        return 0
    return count_thin(
        stages.margins.column,
        stages.margins.value,
        stages.row_unit,
        read_only(stages.first.pi),
        stages.margins.size,
        MOST_UNCALIBRATED,
    )


def _counted(function: Callable[..., Any], multiples: Floats, values: Floats, weights: Floats, rows: Ints) -> Any:
    return function(values, weights * multiples[rows], rows)


def _of_one_kind(trials: Sequence[Trial], on_scale: bool, multiples: Floats | None) -> Sequence[Trial]:
    """The engine takes quantiles or statistics. Where a call has both, each quantile is given as a statistic.

    So it is where rows count several times, which only a statistic can allow for.
    """
    if len({trial.p is None for trial in trials}) == 1 and multiples is None:
        return trials

    def as_statistic(trial: Trial, p: float) -> Trial:
        one = trial.distribution
        values, scale = (one.scaled, Scale()) if on_scale else (one.in_units, one.scale)
        statistic, ranked = quantile_as_statistic(p), replace(one.ranked, values=values)
        return Trial(replace(one, ranked=ranked, scale=scale, levels=[], statistic=statistic), None, trial.selection)

    @cache
    def counted(one: Distribution) -> Distribution:
        assert one.statistic is not None
        function = partial(_counted, one.statistic.function, np.asarray(multiples))
        return replace(one, statistic=one.statistic._replace(function=function))

    trials = [trial if trial.p is None else as_statistic(trial, trial.p) for trial in trials]
    return trials if multiples is None else [Trial(counted(one.distribution), None, one.selection) for one in trials]


class PseudoPopulation:
    """A `Source`. Its blocks and their seeds do not depend on the number of threads."""

    variance = Variance()

    def __init__(self, survey: StagedSurvey, settings: Settings, report: Report) -> None:
        if settings.method == DIRECT:
            raise InputError("The direct method needs replicate weights. Leave out `method=`, or set it to bootstrap.")
        self.survey, stages = survey, survey.stages
        # The paper has no algorithm for clusters, replacement or frames, so those are corrected under every selector.
        beyond_paper = stages.clustered or stages.with_replacement or survey.approximated is not None
        self.corrected = beyond_paper if settings.small_sample is None else bool(settings.small_sample)
        self.settings, self.report, self.n_replicates = settings, report, settings.n_resamples
        self.sampling, self.interval = survey.sampling, settings.selector.interval or settings.interval
        self.is_random = self._has_resampled = False
        self._reach: dict[Domain, tuple[int, int]] = {}

    @cached_property
    def stages(self) -> Stages:
        return self.survey.stages.corrected() if self.corrected else self.survey.stages

    def _totals(self, textbook: bool) -> Totals:
        stages, weights = self.survey.stages, self.survey.weights
        has_formula = textbook or (stages.design.high_entropy and not self.settings.exact)
        self.is_random |= not has_formula
        if not has_formula:
            self._has_resampled = True
            return ResampledTotals(
                self.stages, weights, self.corrected, self.settings, self.report, self.survey.multiples
            )
        return self._formula(stages, self.stages, weights, self.corrected, textbook, 0)

    def _formula(
        self, stages: Stages, resampled: Stages, weights: Floats, corrected: bool, textbook: bool, stream: int
    ) -> Formula:
        """Its replicates are drawn after the call has ended, if at all, and so report no progress."""
        settings = self.settings if self.is_random else self.settings.if_nothing_is_random()
        settings = replace(settings, streams=Streams((*settings.streams.entropy, stream)))
        fallback = ResampledTotals(
            resampled, weights, corrected, settings, lambda done, total: None, self.survey.multiples
        )
        return Formula(stages, weights, corrected, textbook, settings, fallback)

    def _census(self) -> Census | None:
        """Poisson sampling with chances of a half gives a row of weight w the variance w²/2, so its weight is √2."""
        if not self.survey.imputed or self.survey.stages.with_replacement:
            return None
        size = len(self.survey.weights)
        stages = Stages(POISSON, Units(np.array([0, size]), np.full(size, 0.5), False), False, False)
        formula = self._formula(stages, stages, np.full(size, math.sqrt(2)), False, True, 1)
        return Census(formula, self.sampling.units_per_weight)

    def _check_room(self, trials: Sequence[Trial]) -> None:
        stored = sum(trial.width for trial in trials) * self.n_replicates
        limits.check(stored, limits.STORED_VALUES, "replicates to keep", "Lower `n_resamples=`.")

    def first_order(self, textbook: bool) -> FirstOrder:
        totals, weights = self._totals(textbook), self.survey.counted_weights
        return FirstOrder(totals, self.sampling, weights, self.variance, self.n_replicates, self._census())

    def replicates(self, trials: Sequence[Trial]) -> Draws:
        self._check_room(trials)
        is_imputed = any(trial.distribution.domain.nonresponse for trial in trials)
        return self._reimputed(trials) if is_imputed else self._drawn(trials, REPORTED, jointly=True)

    def tried(self, trials: Sequence[Trial]) -> Draws:
        """Replicates for a selector to try out, with imputed values taken as observed."""
        self._check_room(trials)
        return self._drawn(trials, TRIED, jointly=False)

    def _drawn(self, trials: Sequence[Trial], stream: int, jointly: bool) -> Draws:
        """By a law that needs no resample, where its rule allows. That of the ranks serves each quantile alone."""
        sample = lay_out(_of_one_kind(trials, True, self.survey.multiples), self.stages, self.settings, on_scale=True)
        if self.settings.target != "mse":
            return self._resampled(sample, stream)
        if jointly and (joint := JointLaw.of(sample, self.settings.workers)):
            return self._in_blocks(joint.block, split(self.n_replicates, max(BLOCK // len(trials), 1)), stream)
        law = RankLaw.of(sample) if len(trials) == 1 or not jointly else None
        if law is None or not (allowed := law.allowed_for_sample()).any():
            return self._resampled(sample, stream)
        draws = self._in_blocks(law.block, split(self.n_replicates, BLOCK_BY_RANK), stream)
        if not allowed.all():
            draws.estimates[~allowed], draws.parameters[~allowed], *_ = self._resampled(sample.only(~allowed), stream)
        return draws

    def _reimputed(self, trials: Sequence[Trial]) -> Draws:
        sample = lay_out(trials, self.stages, self.settings, on_scale=True)
        return self._resampled(sample, REPORTED, Reimputation(trials, sample, self.settings.streams(REPORTED)))

    def _resampled(self, sample: SmoothedSample, stream: int, imputation: Reimputation | None = None) -> Draws:
        self._has_resampled = True
        bootstrap = Bootstrap(sample, self.settings.streams(stream), imputation)
        return self._in_blocks(*bootstrap.blocks(self.n_replicates, self.settings.target), stream)

    def _in_blocks(self, algorithm: Algorithm, sizes: list[int], stream: int) -> Draws:
        self.is_random = True

        def block(k: int, stop: object) -> Draws:
            return algorithm(sizes[k], self.settings.streams(stream, k))

        return Draws.join(run_blocks(block, len(sizes), self.settings.workers, self.report))

    def nested(
        self,
        trials: Sequence[Trial],
        n_inner: int,
        summarise: Callable[[Floats, Floats], Floats],
        first_level: bool,
        smoothed: bool,
    ) -> Floats:
        self.is_random = True
        sample = lay_out(_of_one_kind(trials, False, self.survey.multiples), self.stages, self.settings, on_scale=False)
        return nested_summaries(
            sample, self.settings, self.corrected, n_inner, summarise, first_level, smoothed, self.report
        )

    def _reached(self, domain: Domain) -> tuple[int, int]:
        """The design's degrees of freedom in a domain, as they are reported and as an interval has them.

        The first are the units that it reaches, less its strata. But a stratum in which it misses a unit loses none.
        """
        if domain not in self._reach:
            stages, rows = self.survey.stages, domain.rows  # These ascend, and so do their units.
            units = rows if stages.unit is None else stages.unit[rows]
            if stages.unit is not None:
                units = units[np.append(True, units[1:] != units[:-1])]
            reached = run_sizes(units.searchsorted(stages.first.start))
            free = np.minimum(reached, run_sizes(stages.first.start) - stages.design.fixed_size)
            self._reach[domain] = len(units) - int(np.count_nonzero(reached)), int(free.sum())
        return self._reach[domain]

    def degrees_of_freedom(self, domain: Domain, exactly: bool = False) -> float:
        return float(self._reached(domain)[0])

    def interval_df(self, domain: Domain) -> float:
        """The paper's intervals allow for none. Where all clusters are certain, the rows in them have them."""
        if not self.corrected:
            return math.inf
        if self.survey.stages.later and self.survey.stages.first.pi.min() >= 1:
            return float(max(len(domain.rows) - len(self.survey.stages.first.pi), 1))
        return float(self._reached(domain)[1])

    def cluster_name(self, table_row: int) -> str:
        labels = {name: self.survey.table.labels(name) for name in self.survey.cluster_columns}
        named = (f"{name} = {label_text(levels[codes[table_row]])}" for name, (codes, levels) in labels.items())
        return f"the cluster ({', '.join(named)})"

    def expect(self, domains: Sequence[Domain]) -> None:
        pass

    def reasons(self, domains: Sequence[Domain]) -> Mapping[Domain, str]:
        return {}

    def caution_of_statistic(self, domain: Domain, errors: Floats) -> str | None:
        return None

    def caution(self, is_linearised: bool, uncalibrated: int) -> str | None:
        if self._has_resampled and (caution := barely_differing(self.survey.stages)):
            return caution
        if not self.corrected and (lost := shrinkage(self.stages)) > LARGEST_SHRINKAGE:
            return f"in such small strata the paper's algorithm loses about {lost:.0%} of the MSE; use `small_sample=`"
        if is_linearised and (thin := thin_totals(self.survey.stages)):
            return (
                f"{thin:,} calibration total{'s rest' if thin > 1 else ' rests'} on only one or two sampled units, "
                "whose error the sample cannot show; merge small categories"
            )
        if uncalibrated > MOST_UNCALIBRATED * self.n_replicates:
            return f"{uncalibrated:,} resamples could not meet every calibration total; merge small categories"
        return None
