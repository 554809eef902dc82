"""The last step of a call: its rows are flagged and suppressed, its warnings given, and its result made."""

from collections.abc import Sequence
from functools import partial

from sppb.inference.figures import Estimates
from sppb.inference.texts import joined
from sppb.inference.unknown_values import without_unknown_ends
from sppb.results.comparing.joint import Units
from sppb.results.comparing.overlap import ClusterMarks, Deferred
from sppb.results.flags import is_suppressed, withheld
from sppb.results.procedure import Procedure
from sppb.results.reliability import Reliability, flags_of
from sppb.results.result import Result, warn_of
from sppb.samples.survey import Survey
from sppb.support.arrays import Floats
from sppb.support.columns import text_where
from sppb.support.errors import SppbWarning, warn
from sppb.variance.account import Account
from sppb.variance.settings import Settings


def _cautioned(rows: Estimates, caution: str) -> Estimates:
    cautions = text_where(~rows.figures.reason.astype(bool), caution)
    return rows._replace(figures=rows.figures.changed(warning=joined(cautions, rows.figures.warning)))


def present(
    estimates: Estimates,
    survey: Survey,
    settings: Settings,
    *,
    single: bool,
    uncalibrated: int,
    account: Account,
    notes: Sequence[str],
    reliability: Reliability | None,
    subset: str | None,
    doubts: Sequence[str],
    n_undecided: int,
    is_ordered: bool,
    values: Floats,
) -> Result:
    """Flag and suppress the rows of a call, give its warnings, and return its result.

    `values` are those of the first study column, in each row of the sample.
    """
    rows = _cautioned(estimates, survey.caution) if survey.caution else estimates
    rules = (reliability,) if reliability else ()
    flags = flags_of(rows, rules)
    rows = without_unknown_ends(withheld(rows, flags))
    for doubt in doubts:
        warn(doubt, SppbWarning)
    warn_of(rows)
    ran = Procedure.of(estimates, settings, survey.sampling.design is None, account)
    return Result(
        rows,
        flags,
        single,
        Units.of(survey, settings.n_resamples),
        design=str(survey),
        selector=settings.bandwidth,
        kernel=settings.kernel.name,
        target=settings.target,
        interval=settings.interval,
        confidence_level=settings.confidence_level,
        n_resamples=settings.n_resamples,
        seed=settings.seed,
        n_uncalibrated=uncalibrated,
        n_undecided=n_undecided,
        notes=(*notes, *doubts, *ran.note_on(settings.given)),
        rule=settings.rule,
        _procedures=(ran,),
        _subset=subset,
        _rules=rules,
        _is_ordered=is_ordered,
        _clusters=Deferred(partial(ClusterMarks.of, survey, values, rows.headings.rows[is_suppressed(flags)])),
    )
