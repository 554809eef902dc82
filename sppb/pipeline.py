"""The one way of every figure: domains, bandwidths, replicates, summary."""

from typing import NamedTuple

import numpy as np

from sppb.estimands.distributions import distributions_read
from sppb.estimands.estimand import Estimand
from sppb.inference.bandwidths import Consultation
from sppb.inference.estimates import Estimate, summarise
from sppb.inference.figures import Figures
from sppb.samples.survey import ReplicatedSurvey, StagedSurvey, Survey
from sppb.support.interrupts import interruptible
from sppb.support.pauses import one_pause
from sppb.support.progress import Report, reporting
from sppb.variance.from_design import PseudoPopulation
from sppb.variance.from_replicate_weights import SuppliedWeights
from sppb.variance.source import Settings, Source


class Run(NamedTuple):
    """The estimates of one survey and their kind of interval.

    It also says how many replicates there were, how many missed a total, and whether any figure depends on the seed.
    """

    estimates: list[Estimate]
    interval: str
    n_replicates: int
    n_uncalibrated: int
    is_random: bool


def source_of(survey: Survey, settings: Settings, report: Report) -> Source:
    if isinstance(survey, ReplicatedSurvey):
        return SuppliedWeights(survey, settings, report)
    assert isinstance(survey, StagedSurvey)
    return PseudoPopulation(survey, settings, report)


@one_pause()
@np.errstate(over="ignore", invalid="ignore")  # Values near the largest float get a caution instead.
def estimate(survey: Survey, estimands: list[Estimand], settings: Settings) -> Run:
    """An estimate of each estimand, from replicates that they all share."""
    with interruptible(), reporting(settings.progress, "Resampling") as report:
        source = source_of(survey, settings, report)
        selector = Consultation(survey.sampling, source, settings)
        figures, uncalibrated = Figures(survey.sampling, source, selector.interval), 0

        # 1. Domains: each one that an estimand reads is sorted, and put on its working scale.
        distributions = figures.with_variance(distributions_read(estimands, settings.rule, settings.workers))
        if problems := selector.problems(distributions):
            # 2. Bandwidths: the selector chooses one for each quantile or statistic.
            trials = selector.select(problems)
            # 3. Replicates: the source draws them all at once, and they go back to the columns' units.
            draws = source.replicates(trials)
            figures.record(problems, trials, selector.finish(problems, trials, draws), draws)
            uncalibrated = draws.uncalibrated

    # 4. Summary: each estimand combines its readings, and gets a standard error and an interval.
    parts = [[figures.of(reading) for reading in estimand.readings] for estimand in estimands]
    estimates = summarise(estimands, parts, settings.confidence_level)
    kinds = {row.figure.interval for row in estimates if not row.figure.reason} or {selector.interval}
    return Run(estimates, " or ".join(sorted(kinds)), source.n_replicates, uncalibrated, source.is_random)
