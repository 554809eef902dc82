"""The paper's source of replicates: resamples, by the design, of pseudo-populations built from the sample."""

from collections.abc import Callable, Sequence

import numpy as np

from sppb.estimands.distributions import Distribution
from sppb.resampling.bootstrap import Bootstrap
from sppb.resampling.layout import lay_out
from sppb.resampling.linearised import total_variance
from sppb.resampling.nested import nested_summaries
from sppb.resampling.source import Draws, Settings, Trial, Variance
from sppb.samples.stages import Stages, uncertain_units
from sppb.samples.survey import StagedSurvey
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.blocks import run_blocks
from sppb.support.progress import Report

LARGEST_SHRINKAGE = 0.15
MOST_UNCALIBRATED = 0.05


def shrinkage(stages: Stages) -> float:
    """About how much of the variance Algorithm 1 loses: 1/n in a stratum of n units."""
    pi = stages.first.pi
    variances = np.add.reduceat((1 - pi) / pi**2, stages.first.start[:-1])
    if not stages.design.fixed_size or not variances.any():
        return 0.0
    return float(np.average(1 / np.maximum(uncertain_units(stages.first), 1), weights=variances))


class PseudoPopulation:
    """A `Source`. Its blocks and their seeds do not depend on the number of threads."""

    variance = Variance()
    interval: str | None = None

    def __init__(self, survey: StagedSurvey, settings: Settings, report: Report) -> None:
        stages, self.weights = survey.stages, survey.weights
        # The paper has no algorithm for clusters or for replacement, so those are corrected under every selector.
        beyond_paper = stages.clustered or stages.with_replacement
        self.corrected = beyond_paper if settings.small_sample is None else bool(settings.small_sample)
        self.stages = stages.corrected() if self.corrected else stages
        self.settings, self.report, self.n_replicates = settings, report, settings.n_resamples

    def replicates(self, trials: Sequence[Trial], stream: int = 0) -> Draws:
        settings = self.settings
        stored = sum(trial.width for trial in trials) * self.n_replicates
        limits.check(stored, limits.STORED_VALUES, "replicates to keep", "Lower `n_resamples=`.")
        bootstrap = Bootstrap(lay_out(trials, self.stages, settings, on_scale=True), settings.streams(stream))
        algorithm, sizes = bootstrap.blocks(self.n_replicates, settings.target)
        blocks = run_blocks(
            lambda k, stop: algorithm(sizes[k], settings.streams(stream, k)), len(sizes), settings.workers, self.report
        )
        return Draws.join(blocks)

    def nested(self, trials: Sequence[Trial], n_inner: int, summarise: Callable[[Floats, Floats], Floats]) -> Floats:
        sample = lay_out(trials, self.stages, self.settings, on_scale=False)
        return nested_summaries(sample, self.settings, self.corrected, n_inner, summarise, self.report)

    def share_errors(self, wanted: Sequence[tuple[Distribution, int]]) -> Floats:
        variances = []
        for distribution, count in wanted:
            scores, weights = np.zeros(len(self.weights)), distribution.weights
            below = np.arange(len(weights)) < count
            scores[distribution.rows] = (below - weights[:count].sum() / weights.sum()) / weights.sum()
            variances.append(total_variance(self.stages, self.weights, scores))
        return np.sqrt(variances)

    def degrees_of_freedom(self, distribution: Distribution, exactly: bool = False) -> float:
        """The first-stage units that the domain reaches, less its strata."""
        rows = distribution.domain.rows  # These ascend, and so do their units and strata.
        units, strata = (
            np.count_nonzero(np.diff(codes[rows])) for codes in (self.stages.row_unit, self.stages.stratum)
        )
        return float(units - strata)

    def caution(self, draws: Draws) -> str | None:
        if not self.corrected and (lost := shrinkage(self.stages)) > LARGEST_SHRINKAGE:
            return f"in such small strata the paper's algorithm loses about {lost:.0%} of the MSE; use `small_sample=`"
        if draws.uncalibrated > MOST_UNCALIBRATED * self.n_replicates:
            return f"{draws.uncalibrated:,} resamples could not meet every calibration total; merge small categories"
        return None
