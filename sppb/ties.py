"""Tied values near a quantile."""

from dataclasses import replace

from sppb.contracts import Candidate
from sppb.job import Job, Part
from sppb.result import Row


def keep_heaps(job: Job, part: Part, candidates: list[Candidate]) -> list[Candidate]:
    return candidates


def mind_ties(job: Job, part: Part, row: Row) -> Row:
    """Keep the interval of a column without negative values above zero."""
    return replace(row, low=max(row.low, 0.0)) if part.ascending[0] >= 0 else row
