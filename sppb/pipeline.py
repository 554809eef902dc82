"""The one way of every figure: its distributions, their errors by one method or the other, and a summary."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sppb.estimands.distributions import Distribution, distributions_read
from sppb.estimands.estimand import Estimand
from sppb.inference.estimates import Estimate, summarise
from sppb.inference.readings import Found, Readings
from sppb.methods.linearising import can_be_linearised, linearise
from sppb.methods.resampling import resample, resample_unsmoothed
from sppb.methods.woodruff import woodruff
from sppb.samples.survey import ReplicatedSurvey, StagedSurvey, Survey
from sppb.support.interrupts import interruptible
from sppb.support.jit import Switch
from sppb.support.pauses import one_pause
from sppb.support.progress import Report, reporting
from sppb.variance.account import Account
from sppb.variance.from_design import PseudoPopulation
from sppb.variance.from_replicate_weights import SuppliedWeights
from sppb.variance.settings import BOOTSTRAP, DIRECT, LINEARISED, WOODRUFF, Settings
from sppb.variance.source import Source

Method = Callable[[list[Distribution], Source], Found]

METHODS: dict[str, Method] = {LINEARISED: linearise, WOODRUFF: woodruff, BOOTSTRAP: resample, DIRECT: resample}


class Run(NamedTuple):
    """The estimates of one survey and their kind of interval.

    It also says how many replicates there were, how many missed a total, and what was drawn.
    """

    estimates: list[Estimate]
    interval: str
    n_replicates: int
    n_uncalibrated: int
    account: Account


def source_of(survey: Survey, settings: Settings, report: Report) -> Source:
    if isinstance(survey, ReplicatedSurvey):
        return SuppliedWeights(survey, settings, report)
    assert isinstance(survey, StagedSurvey)
    return PseudoPopulation(survey, settings, report)


def _by_method(method: Method, estimands: list[Estimand], source: Source) -> tuple[list[Estimate], int]:
    """The estimates, and how many resamples missed a calibration total."""
    settings = source.settings
    # 1. Distributions: each domain that an estimand reads is sorted once.
    readings = Readings(source, distributions := distributions_read(estimands, settings.rule, settings.workers))
    # 2. Errors: the method finds those of all the readings together.
    found = method(distributions, source) if distributions else Found({})
    readings.record(found)
    # 3. Summary: each estimand combines its readings, and gets a standard error and an interval.
    parts = [[readings.of(reading) for reading in estimand.readings] for estimand in estimands]
    return summarise(estimands, parts, settings.confidence_level), found.uncalibrated


def _following(linearised: Estimate, resampled: Estimate) -> Estimate:
    """A linearised estimate whose replicates follow its resamples, so that it can be compared with resampled ones."""
    own, other = linearised.figure.error, resampled.figure.error
    error = replace(own, draw=other.resized(own.size).draw) if other.size > 0 else own
    return linearised._replace(figure=replace(linearised.figure, error=error))


def _by_both_methods(estimands: list[Estimand], source: Source) -> tuple[list[Estimate], int]:
    """Each figure is linearised if it can be, whatever else the call asks for. The others are resampled."""
    linear = list(filter(can_be_linearised, estimands))
    found = dict(zip(linear, _by_method(linearise, linear, source)[0], strict=True))
    # Replicate weights give both kinds of figure the same replicates. A design's formula and its resamples do not.
    drawn = [one for one in estimands if one not in found or source.sampling.design is not None]
    resampled, uncalibrated = _by_method(resample_unsmoothed, drawn, source)
    for one, row in zip(drawn, resampled, strict=True):
        found[one] = _following(found[one], row) if one in found else row
    return [found[one] for one in estimands], uncalibrated


@one_pause()
@np.errstate(over="ignore", invalid="ignore")  # Values near the largest float get a caution instead.
def estimate(survey: Survey, estimands: list[Estimand], settings: Settings) -> Run:
    """An estimate of each estimand, with errors that vary together as theirs do."""
    Switch.expect(len(survey.weights))
    label = "Resampling" if settings.method == BOOTSTRAP else "Estimating"
    with interruptible(), reporting(settings.progress, label) as report:
        source = source_of(survey, settings, report)
        if settings.method == LINEARISED and not all(map(can_be_linearised, estimands)):
            estimates, uncalibrated = _by_both_methods(estimands, source)
        else:
            estimates, uncalibrated = _by_method(METHODS[settings.method], estimands, source)
        if not source.account.is_random:
            report(1, 1)
    kinds = {row.figure.interval.kind for row in estimates if not row.figure.reason} or {source.interval}
    return Run(estimates, " or ".join(sorted(kinds)), source.n_replicates, uncalibrated, source.account)
