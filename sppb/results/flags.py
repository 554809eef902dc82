"""The flag of a row is the thresholds that it fails. A row that is suppressed is emptied."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sppb.inference.figures import Estimates
from sppb.support.arrays import Bools
from sppb.support.columns import Objects, for_distinct, is_among, numbered, text_where

SUPPRESSED, UNRELIABLE, CAUTION = GRADES = ("suppressed", "unreliable", "caution")


class Failure(NamedTuple):
    grade: str
    text: str


Flag = tuple[Failure, ...]


def in_order(failures: Iterable[Failure]) -> Flag:
    return tuple(sorted(dict.fromkeys(failures), key=lambda failure: GRADES.index(failure.grade)))


def merged(*flags: Flag) -> Flag:
    """The failures of all the flags, the gravest first. Of a suppressed figure, no more is told than why."""
    failures = in_order(failure for flag in flags for failure in flag)
    return tuple(failure for failure in failures if failure.grade == SUPPRESSED) or failures


def grade_of(flag: Flag) -> str | None:
    return flag[0].grade if flag else None


def flag_text(flag: Flag) -> str | None:
    """Such as "unreliable: n < 30; caution: cv >= 30%"."""
    by_grade = {grade: [failure.text for failure in flag if failure.grade == grade] for grade in GRADES}
    return "; ".join(f"{grade}: {', '.join(texts)}" for grade, texts in by_grade.items() if texts) or None


def flag_texts(flags: Objects) -> Objects:
    return for_distinct(flag_text, flags) if np.count_nonzero(flags) else np.empty(len(flags), object)


def is_suppressed(flags: Objects) -> Bools:
    return for_distinct(grade_of, flags) == SUPPRESSED if np.count_nonzero(flags) else np.zeros(len(flags), bool)


def withheld(rows: Estimates, flags: Objects) -> Estimates:
    """The rows, with the suppressed ones emptied. A result never holds those figures, so no output can show them.

    Such a row keeps its name and its count of rows. The others lose the side columns that would give it away.
    """
    if not np.count_nonzero(hidden := is_suppressed(flags)):
        return rows
    domain = numbered(rows.headings.variable, *rows.headings.labels.values())

    def in_domain_of(*statistics: str) -> Bools:
        return hidden | np.isin(domain, domain[hidden & is_among(rows.headings.statistic, statistics)])

    reasons, no_size = text_where(hidden, flag_texts(flags)), in_domain_of("mean", "total")
    no_detail = {"threshold": in_domain_of("poverty-threshold", "poverty-gap", "median-of-poor")}

    def emptied(table: Estimates) -> Estimates:
        headings = table.headings.changed(
            details={
                name: np.where(no_detail.get(name, hidden), np.nan, own) if own.dtype == float else own
                for name, own in table.headings.details.items()
            },
            size=np.where(no_size, np.nan, table.headings.size),
            effective_size=np.where(hidden, np.nan, table.headings.effective_size),
        )
        return Estimates(headings, table.figures.without_errors(reasons), tuple(map(emptied, table.imputations)))

    return emptied(rows)
