"""The one way of every figure: its estimator, its error by one method or the other, and its interval."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sppb.estimands.estimands import Estimands, order_of_rows
from sppb.estimands.estimator import Estimator
from sppb.estimands.headings import Headings
from sppb.estimands.quantiles import Quantiles
from sppb.inference.cautions import checked
from sppb.inference.describing import blank_figures, described, needs_error
from sppb.inference.figures import Estimates, Figures
from sppb.inference.summarising import with_intervals
from sppb.methods.influences import InfluenceFunctions, recomputed
from sppb.methods.linearising import Linearisation, from_totals
from sppb.methods.quantiles import SteadiedQuantiles
from sppb.methods.resampling import resample
from sppb.methods.smoothed import SmoothedQuantiles, in_order, is_smoothed
from sppb.methods.woodruff import Woodruff
from sppb.samples.survey import ReplicatedSurvey, StagedSurvey, Survey
from sppb.support.arrays import Ints
from sppb.support.interrupts import interruptible
from sppb.support.jit import Switch
from sppb.support.pauses import one_pause
from sppb.support.progress import Report, reporting
from sppb.variance.account import Account
from sppb.variance.from_design import PseudoPopulation
from sppb.variance.from_replicate_weights import SuppliedWeights
from sppb.variance.settings import BOOTSTRAP, LINEARISED, WOODRUFF, Settings
from sppb.variance.source import Source

ROWS_OF_A_FIGURE = 50  # In plain Python, a figure costs about as much as so many rows.

Found = dict[Estimator, Figures]


class Run(NamedTuple):
    """The estimates of one survey and their kind of interval.

    It also says how many replicates there were, how many missed a total, and what was drawn.
    """

    estimates: Estimates
    interval: str
    n_replicates: int
    n_uncalibrated: int
    account: Account


def source_of(survey: Survey, settings: Settings, report: Report) -> Source:
    if isinstance(survey, ReplicatedSurvey):
        return SuppliedWeights(survey, settings, report)
    assert isinstance(survey, StagedSurvey)
    return PseudoPopulation(survey, settings, report)


def _can_be_linearised(estimator: Estimator) -> bool:
    """A quantile can. A statistic needs an influence function, and only resamples show what imputing does to it."""
    return isinstance(estimator, Quantiles) or (estimator.has_influence and not estimator.is_distorted.any())


def _linearisation(estimator: Estimator, source: Source) -> Linearisation:
    if source.settings.method == WOODRUFF:
        return Woodruff(estimator, source)
    if isinstance(estimator, Quantiles) and not estimator.is_distorted.any():
        return (SmoothedQuantiles if is_smoothed(estimator, source.settings.rule) else SteadiedQuantiles)(
            estimator, source
        )
    return InfluenceFunctions(estimator, source)


def _linearised(estimators: Sequence[Estimator], source: Source) -> Found:
    found: Found = {}
    if isinstance(source, SuppliedWeights) and source.settings.method == LINEARISED:
        if smooth := [one for one in estimators if not (one.rests_on_quantiles or one.is_ragged)]:
            found.update(zip(smooth, recomputed(smooth, source), strict=True))
    scored = [one for one in estimators if one not in found]
    steps = [_linearisation(one, source) for one in scored]
    found.update(zip(scored, from_totals(steps, source, textbook=source.settings.method == WOODRUFF), strict=True))
    return {one: checked(one, figures, source, is_linearised=True) for one, figures in found.items()}


def _resampled(estimators: Sequence[Estimator], source: Source, smoothed: bool) -> tuple[Found, int]:
    found, uncalibrated = resample(estimators, source, smoothed) if estimators else ([], 0)
    pairs = zip(estimators, found, strict=True)
    return {one: checked(one, figures, source, False, uncalibrated) for one, figures in pairs}, uncalibrated


def _following(linearised: Figures, resampled: Figures) -> Figures:
    """Linearised figures whose replicates follow their resamples, so that they can be compared with resampled ones."""
    own, other = linearised.errors, resampled.errors
    follows = other.sizes[:, np.newaxis] > 0
    return linearised.changed(
        errors=replace(own, draw=lambda: other.draw() if follows.all() else np.where(follows, other.draw(), own.draw()))
    )


def _by_method(estimators: Sequence[Estimator], source: Source) -> tuple[Found, int]:
    """The figures, and how many resamples missed a calibration total."""
    method = source.settings.method
    source.expect([domains for one in estimators for domains in (one.domains, one.about[0])])
    if method not in (LINEARISED, WOODRUFF):
        return _resampled(estimators, source, smoothed=True)
    # Each figure is linearised if it can be, whatever else the call asks for. The others are resampled.
    linear = _linearised([one for one in estimators if method == WOODRUFF or _can_be_linearised(one)], source)
    if len(linear) == len(estimators):
        return linear, 0
    # Replicate weights give both kinds of figure the same replicates. A design's formula and its resamples do not.
    drawn = [one for one in estimators if one not in linear or source.sampling.design is not None]
    resampled, uncalibrated = _resampled(drawn, source, smoothed=False)
    return linear | {
        one: _following(linear[one], own) if one in linear else own for one, own in resampled.items()
    }, uncalibrated


def _pieces(estimator: Estimator, table: Estimands) -> list[tuple[Ints, Estimator]]:
    """The figures that need an error. Those that imputed predictions distort may need another method than the rest."""
    is_needed, is_distorted = needs_error(estimator) & ~table.reason.astype(bool), estimator.is_distorted
    rows = (is_needed & ~is_distorted).nonzero()[0], (is_needed & is_distorted).nonzero()[0]
    return [(own, estimator.take(own)) for own in rows if len(own)]


def _whole(estimator: Estimator, pieces: list[tuple[Ints, Estimator]], found: Found, count: int) -> Figures:
    if len(pieces) == 1 and len(pieces[0][0]) == len(estimator):
        return found[pieces[0][1]]
    figures = blank_figures(estimator, count)
    for rows, piece in pieces:
        figures = figures.with_rows(rows, found[piece])
    return figures


@one_pause()
@np.errstate(over="ignore", invalid="ignore")  # Values near the largest float get a caution instead.
def estimate(survey: Survey, tables: Sequence[Estimands], settings: Settings) -> Run:
    """An estimate of each row of some tables, with errors that vary together as theirs do."""
    Switch.expect(max(len(survey.weights), ROWS_OF_A_FIGURE * sum(map(len, tables))))
    label, level = "Resampling" if settings.method == BOOTSTRAP else "Estimating", settings.confidence_level
    with interruptible(), reporting(settings.progress, label) as report:
        # 1. Errors: the source of them serves the estimators of all the tables together.
        source = source_of(survey, settings, report)
        pieces = {one: _pieces(one, table) for table in tables for one in table.recipe.estimators}
        found, uncalibrated = _by_method([piece for own in pieces.values() for _, piece in own], source)
        if not source.account.is_random:
            report(1, 1)

        # 2. Rows: each table combines the figures of its estimators, and every row gets an interval.
        whole = {one: _whole(one, own, found, source.n_replicates) for one, own in pieces.items()}
        whole = in_order(whole, settings.rule)
        figures = Figures.stack(
            [described(table, [whole[one] for one in table.recipe.estimators], level) for table in tables]
        )
        estimates = with_intervals(Headings.stack([table.headings for table in tables]), figures, level)
    kinds = set(figures.interval[~figures.reason.astype(bool)]) or {source.interval}
    estimates = estimates.take(order_of_rows(tables)) if len(tables) > 1 else estimates
    return Run(estimates, " or ".join(sorted(kinds)), source.n_replicates, uncalibrated, source.account)
