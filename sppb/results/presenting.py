"""The last step of a call: its rows are flagged and suppressed, its warnings given, and its result made."""

from collections.abc import Sequence
from dataclasses import replace

from sppb.inference.cautions import joined
from sppb.inference.estimates import Estimate
from sppb.results.comparing.joint import Units
from sppb.results.comparing.overlap import ClusterMarks
from sppb.results.procedure import Procedure
from sppb.results.reliability import SUPPRESSED, Reliability, grade_of, withheld
from sppb.results.result import Result, warn_of
from sppb.samples.domains import Domains
from sppb.samples.survey import Survey
from sppb.support.errors import SppbWarning, warn
from sppb.variance.account import Account
from sppb.variance.settings import Settings


def _cautioned(row: Estimate, caution: str | None) -> Estimate:
    if not caution or row.figure.reason:
        return row
    return row._replace(figure=replace(row.figure, warning=joined(caution, row.figure.warning)))


def present(
    estimates: Sequence[Estimate],
    single: bool,
    survey: Survey,
    domains: Domains,
    settings: Settings,
    uncalibrated: int,
    account: Account,
    notes: tuple[str, ...],
    reliability: Reliability | None,
    subset: str | None,
) -> Result:
    """Flag and suppress the rows of a call, give its warnings, and return its result."""
    rows = tuple(_cautioned(row, survey.caution) for row in estimates)
    flags = tuple(map(reliability.flag, rows)) if reliability else ()
    hidden = [row.heading.rows for row, flag in zip(rows, flags, strict=False) if grade_of(flag) == SUPPRESSED]
    if hidden:
        rows = tuple(withheld(rows, flags))
    for doubt in domains.doubts:
        warn(doubt, SppbWarning)
    warn_of(rows)
    ran = Procedure.of(estimates, settings, survey.sampling.design is None, account)
    return Result(
        rows,
        single,
        Units.of(survey, settings.n_resamples),
        design=str(survey),
        selector=settings.selector.name,
        kernel=settings.kernel.name,
        target=settings.target,
        interval=settings.interval,
        confidence_level=settings.confidence_level,
        n_resamples=settings.n_resamples,
        seed=settings.seed,
        n_uncalibrated=uncalibrated,
        n_undecided=domains.n_undecided,
        notes=(*notes, *domains.doubts, *ran.note_on(settings.given)),
        rule=settings.rule,
        _procedures=(ran,),
        _subset=subset,
        _rules=(reliability,) if reliability else (),
        _flags=flags,
        _is_ordered=domains.is_ordered,
        _clusters=ClusterMarks.of(survey, domains.all[0], hidden),
    )
