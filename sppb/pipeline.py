"""The algorithm from end to end: find the domains, select bandwidths, resample, and summarise."""

from dataclasses import replace
from typing import Any

import numpy as np

from sppb import cautions, limits
from sppb.arrays import Floats, weighted_quantiles
from sppb.contracts import Candidate
from sppb.domains import Domain, find_domains
from sppb.errors import InputError
from sppb.evaluators.statistics import Statistic
from sppb.job import Job, Part
from sppb.options import Options
from sppb.progress import reporting
from sppb.result import Result, Row, summarised
from sppb.sample import Sample
from sppb.ties import keep_heaps, mind_ties

ALL_ONES = "every weight is 1, which means a census; for an unweighted sample, give `population_size=`"


def domains_of(sample: Sample, column: Any, by: Any, where: Any, figures: int, options: Options) -> list[Domain]:
    """The domains, unless nothing at all can be estimated or the answer would be too large."""
    domains = find_domains(sample, column, by, where)
    replicates = len(domains) * figures * options.n_resamples
    limits.check(replicates, limits.STORED_VALUES, "replicates to keep", "Ask for fewer estimates or `n_resamples=`.")
    if by is None and where is None and len(domains) == 1 and domains[0].reason:
        cause = "has only one value" if len(domains[0].rows) == 1 else f"cannot be used: {domains[0].reason}"
        raise InputError(f"The column {column!r} {cause}. A standard error needs values in two sampling units.")
    return domains


def blank_row(domain: Domain, name: str, p: float, options: Options) -> Row:
    nothing = np.broadcast_to(np.nan, options.n_resamples)
    return Row(
        domain.variable,
        domain.labels,
        name,
        p,
        len(domain.rows),
        domain.n_missing,
        nothing,
        nothing,
        reason=domain.reason,
    )


def estimate_rows(job: Job, name: str) -> tuple[list[Row], int]:
    """The rows of each part and level, and how many resamples missed their calibration."""
    options = job.options
    with reporting(options.progress, "Resampling") as job.report:
        chosen = job.select()
        if options.respect_ties:
            chosen = [keep_heaps(job, part, row) for part, row in zip(job.parts, chosen, strict=True)]
        draws = job.run(job.plan(chosen))
    rows, owners = [], []
    replicates = zip(draws.estimates, draws.parameters, strict=True)
    for part, candidates in zip(job.parts, chosen, strict=True):
        for candidate, figures in zip(candidates, _point_estimates(job, part), strict=True):
            for figure in figures:
                estimates, parameters = next(replicates)
                row = blank_row(part.domain, name, candidate.p, options)
                rows.append(replace(row, estimate=figure, estimates=estimates, parameters=parameters))
                owners.append((part, candidate))
    rows = summarised(rows, options.interval, options.confidence_level)
    everywhere = cautions.design_caution(job, draws.uncalibrated)
    return [
        _annotated(job, row, *owner, everywhere) for row, owner in zip(rows, owners, strict=True)
    ], draws.uncalibrated


def _point_estimates(job: Job, part: Part) -> Floats:
    if job.statistic is None:
        return weighted_quantiles(part.ascending, part.weights, job.levels)[:, np.newaxis]
    rows = part.domain.rows
    weights = job.frame.weights[rows] / job.frame.inflation
    return np.array(job.statistic.function(part.domain.values.copy(), weights, rows), np.float64, ndmin=2)


def _annotated(job: Job, row: Row, part: Part, candidate: Candidate, everywhere: str | None) -> Row:
    selection = candidate.selection
    place = row.estimate if job.statistic is None else part.ascending[len(part.ascending) // 2]
    bandwidth = float(np.mean(job.bandwidths(part, selection))) * part.scale.slope(place)
    row = replace(row, bandwidth=bandwidth, diagnostics={"scale": str(part.scale), **selection.diagnostics})
    if job.options.respect_ties and job.statistic is None:
        row = mind_ties(job, part, row)
    return replace(row, warning=cautions.row_caution(job, part, row) or selection.warning or everywhere)


def present(sample: Sample, rows: list[Row], single: bool, uncalibrated: int, options: Options) -> Result:
    if sample._unit_weights:
        rows = [replace(row, warning=ALL_ONES) for row in rows]
    cautions.warn_of(rows)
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
    )


def analyse(
    sample: Sample, domains: list[Domain], levels: Floats, statistic: Statistic | None, name: str, options: Options
) -> tuple[list[Row], int]:
    """A row for each domain and level. Domains that cannot be estimated get NaN, and leave the others untouched."""
    # The engine wants the levels in ascending order, each once.
    distinct, position = np.unique(levels, return_inverse=True)
    usable = [domain for domain in domains if not domain.reason]
    found, uncalibrated = (
        estimate_rows(Job(sample._frame, usable, distinct, statistic, options), name) if usable else ([], 0)
    )
    rows, first = [], 0
    for domain in domains:
        if domain.reason:
            rows += [blank_row(domain, name, p, options) for p in levels]
        else:
            rows += [found[first + k] for k in position]
            first += len(distinct)
    return rows, uncalibrated
