"""A known design as the source of errors: its formula, or resamples of pseudo-populations built from the sample."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sppb.bootstrap.algorithms import ALGORITHMS, block_sizes
from sppb.bootstrap.double import double_bootstrap, most_together
from sppb.bootstrap.drawing.binding import bind_kernel
from sppb.bootstrap.drawing.resampler import Resampler, barely_differing, stand_ins
from sppb.bootstrap.sample import BootstrapSample
from sppb.bootstrap.shortcuts import joint_law
from sppb.bootstrap.shortcuts.joint_law import JointLaw
from sppb.bootstrap.smoothing import SmoothedDomain, smoothed_domains
from sppb.bootstrap.trials import Draws, Needs, Trial
from sppb.designs import POISSON
from sppb.engine.covariance import count_thin
from sppb.engine.runs import cells_of
from sppb.estimands.scores import Bins, Scores
from sppb.imputation.scores import Redone
from sppb.samples.design.stages import Stages, Units, uncertain_units
from sppb.samples.domains import Domains
from sppb.samples.survey import StagedSurvey
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, read_only, run_index, run_sizes
from sppb.support.blocks import Streams, run_blocks, split
from sppb.support.columns import Objects, text_where
from sppb.support.errors import InputError
from sppb.support.jit import Switch
from sppb.support.progress import Report
from sppb.variance.account import LAW, RESAMPLES, Account
from sppb.variance.calibration_residuals import Residuals
from sppb.variance.formula import Formula, FormulaTotals
from sppb.variance.lone_strata import NO_AVERAGE, less_the_grand_mean, lone_per_other, widening
from sppb.variance.quadratic_forms import quadratic_form
from sppb.variance.replicate_formula import Variance
from sppb.variance.resampled_totals import ResampledTotals, resampled_totals
from sppb.variance.settings import DIRECT, WOODRUFF, Settings
from sppb.variance.totals import Totals, UnrelatedTotals

LARGEST_SHRINKAGE = 0.15
MOST_UNCALIBRATED = 0.05
# The streams of random numbers. A selector's trials are not the replicates that are reported.
REPORTED, OUTER, TRIED = range(3)
NOT_WITHIN_CLUSTERS = "Resamples were not calibrated within clusters, so the later stages get no credit for that."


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
        self.sampling = survey.sampling
        self.interval = "t" if settings.method == WOODRUFF else settings.selector.interval or settings.interval
        self.account = Account()
        if survey.approximated:
            named = survey.approximated.name
            self.account = Account(
                remarks=(f"The design {stages.design.name!r} stood in for {named!r}, which cannot be resampled.",)
            )
        self._reach: dict[Domains, Floats] = {}

    @cached_property
    def stages(self) -> Stages:
        return self.survey.stages.corrected() if self.corrected else self.survey.stages

    def _formula(self, stages: Stages, weights: Floats, corrected: bool, stream: int) -> Formula:
        """Its replicates are drawn after the call has ended, if at all, and so report no progress."""
        settings = self.settings if self.account.is_random else self.settings.if_nothing_is_random()
        streams = Streams((*settings.streams.entropy, stream))

        def resampled(scores: Scores) -> Totals:
            drawn, own = stages.corrected() if corrected else stages, replace(settings, streams=streams)
            return resampled_totals(drawn, weights, own, lambda *_: None, scores)

        return Formula(quadratic_form(stages, weights, corrected), settings.n_resamples, streams, resampled)

    @cached_property
    def _of_design(self) -> Formula:
        return self._formula(self.survey.stages, self.survey.weights, self.corrected, 0)

    @cached_property
    def _of_each_stage(self) -> list[Formula]:
        stages, weights = self.survey.stages, self.survey.weights
        each = [stages.alone(k) for k in range(1 + len(stages.later))]
        return [
            self._formula(one, weights * (one.weights / stages.weights), self.corrected, 2 + k)
            for k, one in enumerate(each)
        ]

    @cached_property
    def _of_a_census(self) -> Formula:
        """It gives each row's score, independently, its square as its variance.

        Poisson sampling with chances of a half gives a row of weight w the variance w²/2, so its weight is √2.
        """
        size = len(self.survey.weights)
        stages = Stages(POISSON, Units(np.array([0, size]), np.full(size, 0.5), False), False, False)
        return self._formula(stages, np.full(size, math.sqrt(2)), False, 1)

    @cached_property
    def _calibration(self) -> Residuals | None:
        return Residuals(self.survey) if self.survey.stages.cells or self.survey.within_clusters else None

    def _lone_per_other(self, domains: Domains) -> Floats:
        whole = Bins.of(domains.ranked).scores(np.ones(len(domains)))
        return lone_per_other(self.survey.stages, self.sampling.period, whole)

    def _totals(self, scores: Scores, textbook: bool, to_grand_mean: Scores | None = None) -> Totals:
        stages, weights, period = self.survey.stages, self.survey.weights, self.sampling.period
        has_formula = textbook or (stages.design.high_entropy and not self.settings.exact)
        if not has_formula:
            self.account = self.account.adding(RESAMPLES, stand_ins(stages, self.settings.exact))

        def resampled(drawn: Stages) -> Callable[[Scores], FormulaTotals | ResampledTotals]:
            return partial(resampled_totals, drawn, weights, self.settings, self.report)

        routine = self._of_design if has_formula else resampled(self.stages)
        if (multiples := self.survey.multiples) is not None:
            scores, to_grand_mean = scores.by_row(multiples), to_grand_mean and to_grand_mean.by_row(multiples)
        # Each stage has the scores whose variance it adds. Those are mostly the same for all.
        by_stage = [scores] * (1 + len(stages.later))
        if calibration := self._calibration:
            by_stage = calibration.by_stage(scores)
            if self.corrected and not textbook:
                by_stage = calibration.corrected(by_stage, routine)
        if to_grand_mean and len(to_grand_mean.bin):
            by_stage[0] += to_grand_mean
        if len(stages.averaged):
            by_stage[0] = by_stage[0].times(widening(lone_per_other(stages, period, scores)))
        if len(set(by_stage)) == 1:
            return routine(by_stage[0])
        first, *later = self._of_each_stage
        totals: Totals = (first if has_formula else resampled(self.stages.alone(0)))(by_stage[0])
        for formula, own in zip(later, by_stage[1:], strict=True):
            totals = UnrelatedTotals(totals, formula(own))
        return totals

    def totals(self, scores: Scores, textbook: bool) -> Totals:
        stages, weights, whole, unreduced = self.survey.stages, self.survey.counted_weights, scores, None
        if self.survey.imputed:
            redone = Redone(scores, weights)
            whole, unreduced = whole + redone.additions(), redone.in_a_census(self.sampling)
        to_grand_mean = less_the_grand_mean(stages, weights, scores) if len(stages.adjusted) else None
        totals = self._totals(whole, textbook, to_grand_mean)
        return totals if unreduced is None else UnrelatedTotals(totals, self._of_a_census(unreduced))

    def standard_errors(self, scores: Scores) -> Floats:
        return self._totals(scores, textbook=False).standard_errors(np.arange(scores.count))

    def on_scale_of(self, domains: Domains, domain: Ints, scores: Scores) -> Scores:
        return scores

    def _check_room(self, trials: Sequence[Trial]) -> None:
        stored = sum(trial.width for trial in trials) * self.n_replicates
        limits.check(stored, limits.STORED_VALUES, "replicates to keep", "Lower `n_resamples=`.")

    def _domains(self, trials: Sequence[Trial]) -> list[SmoothedDomain]:
        Switch.patience = 0.0  # The bootstrap is of no use interpreted.
        self._check_room(trials)
        return smoothed_domains(trials, self.stages, self.survey.multiples, self.settings.preserve_variance)

    def _sample(self, domains: list[SmoothedDomain], needs: Needs, stream: int) -> BootstrapSample:
        resampler, kernel = Resampler(self.stages, needs.exact), bind_kernel(self.settings.kernel)
        n_figures = sum(domain.places.size for domain in domains)
        sample = BootstrapSample(resampler, domains, n_figures, kernel, needs, self.settings.streams(stream))
        remarks = [*stand_ins(self.stages, needs.exact), *[NOT_WITHIN_CLUSTERS] * bool(self.survey.within_clusters)]
        for approximation, count in sample.approximations().items():
            whose = (
                f"For {count:,} of the {n_figures:,} figures computed in each resample, " if count < n_figures else ""
            )
            sentence = (
                whose if stream == REPORTED else "In the selector's trials, where that suited, "
            ) + approximation
            remarks.append(f"{sentence[0].upper()}{sentence[1:]}.")
        self.account = self.account.adding(RESAMPLES if stream == REPORTED else None, remarks)
        return sample

    def _resampled(self, sample: BootstrapSample, stream: int) -> Draws:
        target = self.settings.target
        return self._in_blocks(partial(ALGORITHMS[target], sample), block_sizes(sample, self.n_replicates), stream)

    def _in_blocks(self, draw: Callable[[int, np.random.Generator], Draws], sizes: list[int], stream: int) -> Draws:
        def block(k: int, stop: object) -> Draws:
            return draw(sizes[k], self.settings.streams(stream, k))

        return Draws.join(run_blocks(block, len(sizes), self.settings.workers, self.report))

    def replicates(self, trials: Sequence[Trial]) -> Draws:
        """Joint replicates of all the trials. Quantiles are on their working scale."""
        settings, domains = self.settings, self._domains(trials)
        may_use_law = settings.target == "mse" and not settings.exact
        if may_use_law and (law := JointLaw.of(self.stages, domains, bind_kernel(settings.kernel).table)):
            self.account = self.account.adding(LAW, [joint_law.IN_WORDS])
            draws = self._in_blocks(law.block, split(self.n_replicates, joint_law.BLOCK), REPORTED)
        else:
            needs = Needs(settings.exact, settings.target, jointly=True, imputes=True)
            draws = self._resampled(self._sample(domains, needs, REPORTED), REPORTED)
        return self._with_averages(draws, trials) if len(self.stages.averaged) else draws

    def _with_averages(self, draws: Draws, trials: Sequence[Trial]) -> Draws:
        """Resamples do not vary in strata of one unit, so their errors are widened for those."""
        multiples = {one: self._lone_per_other(one) for one in {trial.distribution.domains for trial in trials}}
        multiple = np.array([multiples[trial.distribution.domains][trial.distribution.domain] for trial in trials])
        factors = widening(multiple).repeat([trial.width for trial in trials])
        return draws._replace(
            estimates=draws.parameters + factors[:, np.newaxis] * (draws.estimates - draws.parameters)
        )

    def tried(self, trials: Sequence[Trial]) -> Draws:
        """Replicates for a selector to try out, with imputed values taken as observed."""
        return self._resampled(
            self._sample(self._domains(trials), Needs(self.settings.exact, self.settings.target), TRIED), TRIED
        )

    def nested(
        self,
        trials: Sequence[Trial],
        n_inner: int,
        summarise: Callable[[Floats, Floats], Floats],
        first_level: bool,
        smoothed: bool,
    ) -> Floats:
        settings = self.settings
        sample = self._sample(
            self._domains(trials), Needs(settings.exact, settings.target, keeps_noise=first_level), OUTER
        )

        sizes = split(self.n_replicates, most_together(sample))

        def block(k: int, stop: threading.Event) -> Floats:
            rng = settings.streams(OUTER, k)
            return double_bootstrap(sample, n_inner, summarise, smoothed, sizes[k], rng, stop)

        return np.concatenate(run_blocks(block, len(sizes), settings.workers, self.report)).T

    def _reached(self, domains: Domains) -> Floats:
        """The design's degrees of freedom in each domain: a row as they are reported, and one as an interval has them.

        The first are the units that it reaches, less its strata. But a stratum in which it misses a unit loses none.
        """
        if domains in self._reach:
            return self._reach[domains]
        stages, units, start = self.survey.stages, domains.ranked.rows, domains.ranked.start
        sizes, n_units = run_sizes(stages.first.start), len(stages.first.pi)
        if stages.unit is not None:
            _, units, start = cells_of(stages.unit[units], start, n_units)
        cell, strata, first = cells_of(run_index(stages.first.start)[units], start, len(sizes))
        count, shares = run_sizes(start), np.ones(len(strata))
        if stages.overlap:  # What periods share is counted once.
            count = run_sizes(cells_of(stages.overlap.cluster[units], start, n_units)[2])
            family = cells_of(stages.overlap.family[strata], first, len(sizes))[0]
            shares /= np.bincount(family)[family]
        lost = shares * (np.bincount(cell) == sizes[strata]) * stages.design.fixed_size
        self._reach[domains] = np.rint(count - np.add.reduceat([shares, lost], first[:-1], axis=1))
        return self._reach[domains]

    def degrees_of_freedom(self, domains: Domains, exactly: bool = False) -> Floats:
        return self._reached(domains)[0]

    def interval_df(self, domains: Domains) -> Floats:
        """The paper's intervals allow for none. Where all clusters are certain, the rows in them have them."""
        if not self.corrected:
            return np.full(len(domains), math.inf)
        if self.survey.stages.later and self.survey.stages.first.pi.min() >= 1:
            return np.maximum(domains.ranked.n - len(self.survey.stages.first.pi), 1.0)
        return self._reached(domains)[1]

    def expect(self, domains: Sequence[Domains]) -> None:
        pass

    def reasons(self, domains: Domains) -> Objects:
        if not len(self.survey.stages.averaged):
            return np.empty(len(domains), object)
        return text_where(np.isinf(self._lone_per_other(domains)), NO_AVERAGE)

    def caution(self, is_linearised: bool, uncalibrated: int) -> str | None:
        if RESAMPLES in self.account.drawn and (caution := barely_differing(self.survey.stages)):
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
