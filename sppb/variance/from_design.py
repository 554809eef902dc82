"""A known design as the source of errors: its formula, or resamples of pseudo-populations built from the sample."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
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
from sppb.samples.design.stages import Stages, Units, uncertain_units
from sppb.samples.domain import Domain
from sppb.samples.survey import StagedSurvey
from sppb.samples.table import label_text
from sppb.support import limits
from sppb.support.arrays import Floats, read_only, run_sizes
from sppb.support.blocks import Streams, run_blocks, split
from sppb.support.errors import InputError
from sppb.support.jit import Switch
from sppb.support.progress import Report
from sppb.variance.account import LAW, RESAMPLES, Account
from sppb.variance.linearised.first_order import FirstOrder
from sppb.variance.linearised.formula import Formula
from sppb.variance.linearised.grand_mean import less_the_grand_mean
from sppb.variance.linearised.imputed_scores import Census
from sppb.variance.linearised.resampled_totals import ResampledTotals
from sppb.variance.linearised.totals import Totals
from sppb.variance.replicate_formula import Variance
from sppb.variance.settings import DIRECT, Settings

LARGEST_SHRINKAGE = 0.15
MOST_UNCALIBRATED = 0.05
# The streams of random numbers. A selector's trials are not the replicates that are reported.
REPORTED, OUTER, TRIED = range(3)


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
        self.sampling, self.interval = survey.sampling, settings.selector.interval or settings.interval
        self.account = Account()
        if survey.approximated:
            named = survey.approximated.name
            self.account = Account(
                remarks=(f"The design {stages.design.name!r} stood in for {named!r}, which cannot be resampled.",)
            )
        self._reach: dict[Domain, tuple[int, int]] = {}

    @cached_property
    def stages(self) -> Stages:
        return self.survey.stages.corrected() if self.corrected else self.survey.stages

    def _totals(self, textbook: bool) -> Totals:
        stages, weights = self.survey.stages, self.survey.weights
        has_formula = textbook or (stages.design.high_entropy and not self.settings.exact)
        if not has_formula:
            self.account = self.account.adding(RESAMPLES, stand_ins(stages, self.settings.exact))
            return ResampledTotals(
                self.stages, weights, self.corrected, self.settings, self.report, self.survey.multiples
            )
        return self._formula(stages, self.stages, weights, self.corrected, textbook, 0)

    def _formula(
        self, stages: Stages, resampled: Stages, weights: Floats, corrected: bool, textbook: bool, stream: int
    ) -> Formula:
        """Its replicates are drawn after the call has ended, if at all, and so report no progress."""
        settings = self.settings if self.account.is_random else self.settings.if_nothing_is_random()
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
        centring = partial(less_the_grand_mean, self.stages, weights) if len(self.stages.adjusted) else None
        return FirstOrder(totals, self.sampling, weights, self.variance, self.n_replicates, self._census(), centring)

    def _domains(self, trials: Sequence[Trial]) -> list[SmoothedDomain]:
        Switch.patience = 0.0  # The bootstrap is of no use interpreted.
        self._check_room(trials)
        return smoothed_domains(trials, self.stages, self.survey.multiples, self.settings.preserve_variance)

    def _sample(self, domains: list[SmoothedDomain], needs: Needs, stream: int) -> BootstrapSample:
        resampler, kernel = Resampler(self.stages, needs.exact), bind_kernel(self.settings.kernel)
        n_figures = sum(domain.places.size for domain in domains)
        sample = BootstrapSample(resampler, domains, n_figures, kernel, needs, self.settings.streams(stream))
        remarks = [*stand_ins(self.stages, needs.exact)]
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
        settings, domains = self.settings, self._domains(trials)
        may_use_law = settings.target == "mse" and not settings.exact
        if may_use_law and (law := JointLaw.of(self.stages, domains, bind_kernel(settings.kernel).table)):
            self.account = self.account.adding(LAW, [joint_law.IN_WORDS])
            return self._in_blocks(law.block, split(self.n_replicates, joint_law.BLOCK), REPORTED)
        needs = Needs(settings.exact, settings.target, jointly=True, imputes=True)
        return self._resampled(self._sample(domains, needs, REPORTED), REPORTED)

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
            count, strata = len(units), 1.0 * (reached > 0)
            if stages.overlap:  # What periods share is counted once.
                cluster, family = stages.overlap
                count, strata = (
                    len(np.unique(cluster[units])),
                    strata / np.maximum(np.bincount(family, strata), 1)[family],
                )
            lost = strata @ (reached == run_sizes(stages.first.start)) * stages.design.fixed_size
            self._reach[domain] = round(count - strata.sum()), round(count - lost)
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
