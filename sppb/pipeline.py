"""The one way of every figure: domains, bandwidths, replicates, summary."""

import numpy as np

from sppb.estimands.distributions import distributions_read
from sppb.estimands.records import Estimand
from sppb.inference.bandwidths import Consultation
from sppb.inference.estimates import Estimate, summarise
from sppb.inference.figures import Figures
from sppb.resampling.pseudo_population import PseudoPopulation
from sppb.resampling.source import Settings, Source
from sppb.samples.survey import Survey
from sppb.support.interrupts import interruptible
from sppb.support.progress import Report, reporting


def source_of(survey: Survey, settings: Settings, report: Report) -> Source:
    return PseudoPopulation(survey.stages, settings, report)


@np.errstate(over="ignore", invalid="ignore")  # Values near the largest float get a caution instead.
def estimate(survey: Survey, estimands: list[Estimand], settings: Settings) -> tuple[list[Estimate], int]:
    """An estimate of each estimand, from replicates that they all share, and how many missed their calibration."""
    with interruptible(), reporting(settings.progress, "Resampling") as report:
        source = source_of(survey, settings, report)
        selector = Consultation(survey.sampling, source, settings)
        figures, uncalibrated = Figures(survey.sampling, source.n_replicates), 0

        # 1. Domains: each one that an estimand reads is sorted, and put on its working scale.
        if problems := selector.problems(distributions_read(estimands)):
            # 2. Bandwidths: the selector chooses one for each quantile or statistic.
            trials = selector.select(problems)
            # 3. Replicates: the source draws them all at once, and they go back to the columns' units.
            draws = source.replicates(trials)
            figures.record(problems, trials, selector.finish(problems, draws), source.caution(draws))
            uncalibrated = draws.uncalibrated

    # 4. Summary: each estimand combines its readings, and gets a standard error and an interval.
    parts = [[figures.of(reading) for reading in estimand.readings] for estimand in estimands]
    return summarise(estimands, parts, settings.interval, settings.confidence_level), uncalibrated
