"""The one way of every figure: domains, bandwidths, replicates, summary."""

from typing import NamedTuple

import numpy as np

from sppb.estimands.distributions import distributions_read
from sppb.estimands.records import Estimand
from sppb.inference.bandwidths import Consultation
from sppb.inference.estimates import Estimate, summarise
from sppb.inference.figures import Figures
from sppb.resampling.pseudo_population import PseudoPopulation
from sppb.resampling.replicate_weights import SuppliedWeights
from sppb.resampling.source import Settings, Source
from sppb.samples.survey import ReplicatedSurvey, StagedSurvey, Survey
from sppb.support.interrupts import interruptible
from sppb.support.pauses import one_pause
from sppb.support.progress import Report, reporting


class Run(NamedTuple):
    """The estimates of one survey, their kind of interval, and how many replicates there were and missed a total."""

    estimates: list[Estimate]
    interval: str
    n_replicates: int
    n_uncalibrated: int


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
        figures, uncalibrated = Figures(survey.sampling, source), 0

        # 1. Domains: each one that an estimand reads is sorted, and put on its working scale.
        if problems := selector.problems(distributions_read(estimands, settings.rule, settings.workers)):
            # 2. Bandwidths: the selector chooses one for each quantile or statistic.
            trials = selector.select(problems)
            # 3. Replicates: the source draws them all at once, and they go back to the columns' units.
            draws = source.replicates(trials)
            figures.record(problems, trials, selector.finish(problems, trials, draws), source.caution(trials, draws))
            uncalibrated = draws.uncalibrated

    # 4. Summary: each estimand combines its readings, and gets a standard error and an interval.
    parts = [[figures.of(reading) for reading in estimand.readings] for estimand in estimands]
    estimates = summarise(estimands, parts, selector.interval, settings.confidence_level)
    return Run(estimates, selector.interval, source.n_replicates, uncalibrated)
