"""The algorithm from end to end: find the domains, select bandwidths, resample, and summarise."""

from dataclasses import replace
from typing import Any

import numpy as np

from sppb import cautions, limits
from sppb.arrays import Floats, weighted_quantiles
from sppb.contracts import Selection
from sppb.domains import Domain, Domains
from sppb.errors import InputError, SppbWarning, warn
from sppb.evaluators.statistics import Statistic
from sppb.interrupts import interruptible
from sppb.job import Job
from sppb.options import Options
from sppb.parts import Part
from sppb.progress import reporting
from sppb.result import Result, Row, summarised, warn_of
from sppb.safeguard import safeguarded
from sppb.sample import Sample

NO_LEVEL = np.array([np.nan])  # The levels of a statistic that is not a quantile.
UNDEFINED = "the statistic does not exist for these values"
AT_AN_END = "a sample cannot show how far the population's minimum or maximum lies beyond its own"


def domains_of(sample: Sample, column: Any, by: Any, where: Any, figures: int, options: Options) -> Domains:
    """The domains, unless nothing at all can be estimated or the answer would be too large."""
    domains = Domains(sample, column, by, where)
    replicates = len(domains.all) * figures * options.n_resamples
    limits.check(replicates, limits.STORED_VALUES, "replicates to keep", "Ask for fewer estimates or `n_resamples=`.")
    if domains.undivided and len(domains.all) == 1 and (only := domains.all[0]).reason:
        cause = "has only one value" if len(only.rows) == 1 else f"cannot be used: {only.reason}"
        raise InputError(f"The column {column!r} {cause}. A standard error needs values in two sampling units.")
    return domains


def blank_row(domain: Domain, name: str, p: float, options: Options) -> Row:
    nothing = np.broadcast_to(np.nan, options.n_resamples)
    return Row(
        domain.variable,
        domain.labels,
        name,
        p,
        domain.rows,
        domain.missing,
        nothing,
        nothing,
        reason=domain.reason,
    )


@np.errstate(over="ignore", invalid="ignore")  # Values near the largest float get a caution instead.
def estimate_rows(job: Job, name: str) -> tuple[list[Row], int]:
    """The rows of each part and level, and how many resamples missed their calibration."""
    options = job.options
    with interruptible(), reporting(options.progress, "Resampling") as job.report:
        chosen = job.select()
        draws = job.run(job.plan(chosen))
    replicates, finished = zip(draws.estimates, draws.parameters, strict=True), []
    everywhere = cautions.design_caution(job, draws.uncalibrated)
    for part, candidates in zip(job.parts, chosen, strict=True):
        rows = []
        for (p, selection), figures in zip(candidates, _point_estimates(job, part), strict=True):
            blank = _with_selection(job, part, blank_row(part.domain, name, p, options), selection)
            for figure, (estimates, parameters) in zip(figures, replicates, strict=False):
                row = replace(blank, estimate=figure, estimates=estimates, parameters=parameters)
                rows.append(row if np.isfinite(figure) else replace(blank, reason=UNDEFINED))
        if part.ranked and job.statistic is None:
            rows = safeguarded(job.frame, part, rows, options)
        else:
            rows = summarised(rows, options.interval, options.confidence_level)
        finished += [replace(row, warning=cautions.row_caution(job, part, row) or everywhere) for row in rows]
    return finished, draws.uncalibrated


def _point_estimates(job: Job, part: Part) -> Floats:
    if job.statistic is None:
        return weighted_quantiles(part.ascending, part.final, job.levels)[:, np.newaxis]
    figures = job.statistic.function(part.ascending.copy(), part.final.copy(), part.rows)
    return np.array(figures, np.float64, ndmin=2)


def _with_selection(job: Job, part: Part, row: Row, selection: Selection) -> Row:
    (place,) = weighted_quantiles(part.scaled, part.weights, np.array([row.p if row.p == row.p else 0.5]))
    bandwidth = float(np.mean(job.bandwidths(part, selection))) * part.scale.slope(place)
    diagnostics = {"scale": str(part.scale), **selection.diagnostics}
    return replace(row, bandwidth=bandwidth, diagnostics=diagnostics, warning=selection.warning)


def present(
    sample: Sample,
    domains: Domains,
    rows: list[Row],
    single: bool,
    uncalibrated: int,
    options: Options,
    notes: tuple[str, ...] = (),
) -> Result:
    rows = [row if row.reason else row.warned(sample._caution) for row in rows]
    for doubt in domains.doubts:
        warn(doubt, SppbWarning)
    warn_of(rows)
    return Result(
        tuple(rows),
        single,
        design=str(sample),
        selector=options.selector.name,
        kernel=options.kernel.name,
        target=options.target,
        interval=options.interval,
        confidence_level=options.confidence_level,
        n_resamples=options.n_resamples,
        seed=options.seed,
        n_uncalibrated=uncalibrated,
        n_undecided=domains.n_undecided,
        notes=(*notes, *domains.doubts),
    )


def analyse(
    sample: Sample, domains: list[Domain], levels: Floats, statistic: Statistic | None, name: str, options: Options
) -> tuple[list[Row], int]:
    """A row for each domain and level. Domains that cannot be estimated get NaN, and leave the others untouched."""
    # The engine wants the levels in ascending order, each once.
    distinct = np.unique(levels[(levels != 0) & (levels != 1)])
    usable = [domain for domain in domains if not domain.reason and len(distinct)]
    found, uncalibrated = (
        estimate_rows(Job(sample._frame, usable, distinct, statistic, options), name) if usable else ([], 0)
    )
    rows, first, width = [], 0, statistic.width if statistic else 1
    for domain in domains:
        for p, k in zip(levels.tolist(), distinct.searchsorted(levels), strict=True):
            if domain.reason:
                rows += [blank_row(domain, name, p, options)] * width
            elif p in (0, 1):
                end = domain.values.max() if p else domain.values.min()
                rows.append(replace(blank_row(domain, name, p, options), estimate=end, reason=AT_AN_END))
            else:
                rows += found[first + k * width : first + (k + 1) * width]
        first += 0 if domain.reason else len(distinct) * width
    return rows, uncalibrated
