"""Rules for what may be published: thresholds, the flags of rows that fail them, and suppression."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sppb.inference.estimates import Estimate
from sppb.inference.figures import without_error
from sppb.inference.proportions import PROPORTIONS, adjusted_size, clopper_pearson, effective_size
from sppb.results.writing import columns
from sppb.samples.expressions.syntax import Node, Parser
from sppb.samples.expressions.tokens import blaming
from sppb.support.critical_values import student
from sppb.support.errors import InputError, unknown_name

SUPPRESSED, UNRELIABLE, CAUTION = GRADES = ("suppressed", "unreliable", "caution")
OWN = "own thresholds"


def _over(numerator: float, denominator: float) -> float:
    if denominator == 0:
        return math.inf if numerator > 0 else math.nan
    return float(numerator) / float(denominator)


def _relative_log_width(row: Estimate) -> float:
    """The width of the 95% interval of a count's logarithm, transformed back, over the count. The NCHS judges by it."""
    reach = student(row.figure.df, 0.95) * columns.cv(row)
    return reach if math.isnan(reach) else 2 * math.sinh(min(reach, 700.0))


def _behind(row: Estimate) -> tuple[int, float]:
    return row.heading.behind or (len(row.heading.rows), row.heading.effective_size)


def _nchs_width(row: Estimate) -> float:
    """The width of the NCHS's 95% interval of a proportion: Korn and Graubard's, on no more than the number of rows."""
    share, n = row.figure.estimate, len(row.heading.rows)
    if math.isnan(row.standard_error):
        return math.nan
    low, high = clopper_pearson(share, min(adjusted_size(row, 0.95), n) if 0 < share < 1 else n, 0.95)
    return high - low if row.high > row.low else 0.0


def _effective_n(row: Estimate) -> float:
    if row.heading.is_proportion:
        return effective_size(row)
    return _over(_behind(row)[0], columns.design_effect(row))


MEASURES: dict[str, Callable[[Estimate], float]] = {
    "n": lambda row: _behind(row)[0],
    "effective_n": _effective_n,
    "kish_effective_n": lambda row: _behind(row)[1],
    "df": lambda row: row.figure.df,
    "cv": columns.cv,
    "standard_error": lambda row: row.standard_error,
    "design_effect": columns.design_effect,
    "domain_size": columns.domain_size,
    "rarer_share": lambda row: min(row.figure.estimate, 1 - row.figure.estimate),
    "width": lambda row: row.high - row.low,
    "relative_width": lambda row: _over(row.high - row.low, abs(row.figure.estimate)),
    "relative_log_width": _relative_log_width,
    "missing_share": lambda row: _over(len(row.heading.missing), len(row.heading.missing) + len(row.heading.rows)),
}
# The NCHS shows a proportion of 0 or 1 for review, and does not judge its relative width.
OF_THE_NCHS: dict[str, Callable[[Estimate], float]] = MEASURES | {
    "width": _nchs_width,
    "relative_width": lambda row: _over(_nchs_width(row), row.figure.estimate or math.inf),
    "relative_width_of_complement": lambda row: _over(_nchs_width(row), 1 - row.figure.estimate or math.inf),
}
FRACTIONS = ("cv", "missing_share")
SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
LIMIT = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(%?)")


class Comparison(NamedTuple):
    """Such as n < 30. The limit is a number, or a function of the estimate."""

    measure: str
    sign: str
    limit: float | Callable[[float], float]
    text: str
    of_nchs: bool = False

    def holds(self, row: Estimate) -> bool | None:
        """None if the measure is not known."""
        value = (OF_THE_NCHS if self.of_nchs else MEASURES)[self.measure](row)
        limit = self.limit(row.figure.estimate) if callable(self.limit) else self.limit
        return None if math.isnan(value) else bool(SIGNS[self.sign](value, limit))


class Failure(NamedTuple):
    grade: str
    text: str


Flag = tuple[Failure, ...]


def _is_a_share(row: Estimate) -> bool:
    """Whether it is a proportion, or a ratio between 0 and 1, which Chile's INE judges as one."""
    statistic = row.heading.statistic
    return statistic in PROPORTIONS or (statistic == "ratio" and 0 <= row.figure.estimate <= 1)


class Threshold(NamedTuple):
    """A row fails where all the comparisons hold. `proportions` confines it to those, or to the other figures."""

    grade: str
    comparisons: tuple[Comparison, ...]
    proportions: bool | None = None

    def failure(self, row: Estimate) -> Failure | None:
        if self.proportions not in (None, _is_a_share(row)):
            return None
        answers = [comparison.holds(row) for comparison in self.comparisons]
        if all(answers):
            return Failure(self.grade, str(self))
        if False in answers or math.isnan(row.figure.estimate):
            return None
        # An estimate that cannot be shown to pass does not pass.
        return Failure(self.grade, f"{self} cannot be ruled out")

    def __str__(self) -> str:
        return " and ".join(comparison.text for comparison in self.comparisons)


def _parts(node: Node, *connectives: str) -> list[Node]:
    is_joined = node.kind == "call" and node.name in connectives
    return [one for part in node.parts for one in _parts(part, *connectives)] if is_joined else [node]


def _comparison(node: Node, of_nchs: bool) -> Comparison:
    match = LIMIT.fullmatch(node.parts[1].phrase or "") if node.kind == "call" and node.name in SIGNS else None
    if not match or node.parts[0].kind != "word":
        raise InputError("write what fails, as in 'n < 30' or 'caution: cv >= 20%'.")
    measure, sign, (number, percent) = node.parts[0].name, node.name, match.groups()
    if measure not in (OF_THE_NCHS if of_nchs else MEASURES):
        raise InputError(unknown_name("measure", measure, MEASURES))
    if measure in FRACTIONS and not percent and float(number) > 1:
        raise InputError(f"{measure} is a fraction. Write {number}% or {float(number) / 100:g}.")
    limit = float(number) / (100 if percent else 1)
    return Comparison(measure, sign, limit, f"{measure} {sign} {number}{percent}", of_nchs)


def _thresholds(text: str, proportions: bool | None = None, of_nchs: bool = False) -> list[Threshold]:
    """Read text such as "n < 30, df < 8; caution: cv > 20%". A grade holds up to the next semicolon."""
    found = []
    for clause in filter(str.strip, text.lower().split(";")):
        grade, _, listed = (part.strip() for part in clause.rpartition(":"))
        if grade not in ("", UNRELIABLE, CAUTION):
            raise InputError(unknown_name("grade in `reliability=`", grade, (UNRELIABLE, CAUTION)))
        with blaming("In `reliability=`,", listed):
            parser = Parser(listed)
            items = [one for item in parser.listed(parser.expression) for one in _parts(item, "or", "||")]
            parser.finish()
            every = [tuple(_comparison(one, of_nchs) for one in _parts(item, "and")) for item in items]
        for comparisons in every:
            found.append(Threshold(grade or UNRELIABLE, comparisons, proportions))
    return found


def _largest_error_in_chile(proportion: float) -> float:
    return max(min(proportion, 1 - proportion), 0.0) ** (2 / 3) / 9


def _chile() -> list[Threshold]:
    error = Comparison("standard_error", ">", _largest_error_in_chile, "standard_error > min(p, 1 - p)^(2/3) / 9")
    return [
        *_thresholds("n < 60, df < 9"),
        *_thresholds("cv > 30%; caution: cv > 15%", proportions=False),
        Threshold(CAUTION, (error,), proportions=True),
    ]


AGENCIES: dict[str, Callable[[], list[Threshold]]] = {
    "nchs": lambda: _thresholds("n < 30; caution: cv >= 30%"),
    "nchs-counts": lambda: _thresholds("kish_effective_n < 10, relative_log_width > 160%; caution: df < 8"),
    "nchs-proportions": lambda: _thresholds(
        "n < 30, effective_n < 30, width >= 0.3, width > 0.05 and relative_width > 130%; "
        "caution: df < 8, rarer_share <= 0, width > 0.05 and relative_width_of_complement > 130%",
        of_nchs=True,
    ),
    "statcan": lambda: _thresholds("n < 10, cv > 33.3%; caution: cv >= 16.6%"),
    "ine-chile": _chile,
}


def _in_order(failures: Iterable[Failure]) -> Flag:
    return tuple(sorted(dict.fromkeys(failures), key=lambda failure: GRADES.index(failure.grade)))


def merged(*flags: Flag) -> Flag:
    """The failures of all the flags, the gravest first. Of a suppressed figure, no more is told than why."""
    failures = _in_order(failure for flag in flags for failure in flag)
    return tuple(failure for failure in failures if failure.grade == SUPPRESSED) or failures


def grade_of(flag: Flag) -> str | None:
    return flag[0].grade if flag else None


def flag_text(flag: Flag) -> str | None:
    """Such as "unreliable: n < 30; caution: cv >= 30%"."""
    by_grade = {grade: [failure.text for failure in flag if failure.grade == grade] for grade in GRADES}
    return "; ".join(f"{grade}: {', '.join(texts)}" for grade, texts in by_grade.items() if texts) or None


class Reliability(NamedTuple):
    """The `names` of the rules, all their thresholds, and whether unreliable rows are suppressed."""

    names: tuple[str, ...]
    thresholds: tuple[Threshold, ...]
    suppress: bool

    def _graded(self, failure: Failure) -> Failure:
        return failure._replace(grade=SUPPRESSED) if self.suppress and failure.grade == UNRELIABLE else failure

    def flag(self, row: Estimate) -> Flag:
        if "nchs-proportions" in self.names and row.heading.statistic not in PROPORTIONS:
            raise InputError(
                f"The rule 'nchs-proportions' is for proportions, and {columns.figure_name(row.heading)} is not one. "
                "Set `reliability=` to nchs."
            )
        failed = {threshold: failure for threshold in self.thresholds if (failure := threshold.failure(row))}

        def measures(threshold: Threshold) -> tuple[str, ...]:
            return tuple(comparison.measure for comparison in threshold.comparisons)

        grave = {measures(threshold) for threshold in failed if threshold.grade == UNRELIABLE}
        told = [
            f for threshold, f in failed.items() if threshold.grade == UNRELIABLE or measures(threshold) not in grave
        ]
        return merged(tuple(map(self._graded, told)))

    def __str__(self) -> str:
        scopes = {None: "", True: " for a proportion", False: " unless a proportion"}
        every = (self._graded(Failure(t.grade, f"{t}{scopes[t.proportions]}")) for t in self.thresholds)
        text = flag_text(_in_order(every))
        return str(text) if self.names == (OWN,) else f"{' and '.join(self.names)} ({text})"


def check_reliability(reliability: Any, suppress: Any) -> Reliability | None:
    """The rule that some names of agencies and some thresholds make together."""
    if reliability is None:
        if suppress:
            raise InputError(
                "`suppress=` needs a rule. Set `reliability=` to nchs, or to a threshold such as 'n < 30'."
            )
        return None
    items = list(reliability) if isinstance(reliability, list | tuple) else [reliability]
    if not items or not all(isinstance(item, str) and item.strip("; \t\n") for item in items):
        raise InputError(
            "`reliability=` takes an agency's rule such as 'nchs', thresholds such as 'n < 30; caution: cv > 20%', or "
            f"a list of those, not {reliability!r}."
        )
    names, thresholds = [], []
    for item in items:
        if (name := item.strip().lower()) in AGENCIES:
            names.append(name)
            thresholds += AGENCIES[name]()
        elif re.fullmatch(r"[\w -]+", name):
            raise InputError(f"{unknown_name('`reliability=` rule', item, AGENCIES)} Or give thresholds: 'n < 30'.")
        else:
            names.append(OWN)
            thresholds += _thresholds(item)
    return Reliability(tuple(dict.fromkeys(names)), tuple(thresholds), bool(suppress))


def _blanked(row: Estimate, reason: str) -> Estimate:
    """A row that keeps its name and its count of rows, and nothing that was computed from the values."""
    details = {key: math.nan if isinstance(value, float) else value for key, value in row.heading.details.items()}
    return Estimate(
        replace(row.heading, details=details, size=math.nan, effective_size=math.nan),
        without_error(reason, row.figure.error.count),
        math.nan,
        math.nan,
        math.nan,
        tuple(_blanked(part, reason) for part in row.imputations),
    )


def _without_clues(row: Estimate, hidden: set[str]) -> Estimate:
    """A row without the side columns that would give away the `hidden` statistics of its domain."""
    heading = row.heading
    if hidden & {"mean", "total"}:
        heading = replace(heading, size=math.nan)
    if hidden & {"poverty-threshold", "poverty-gap", "median-of-poor"} and "threshold" in heading.details:
        heading = replace(heading, details={**heading.details, "threshold": math.nan})
    return row._replace(heading=heading, imputations=tuple(_without_clues(part, hidden) for part in row.imputations))


def withheld(rows: Sequence[Estimate], flags: Sequence[Flag]) -> list[Estimate]:
    """The rows, with the suppressed ones emptied. A result never holds those figures, so no output can show them."""

    def domain(row: Estimate) -> tuple[Any, ...]:
        return row.heading.variable, *row.heading.labels.values()

    hidden: dict[tuple[Any, ...], set[str]] = {}
    shown = list(rows)
    for k, flag in enumerate(flags):
        if grade_of(flag) == SUPPRESSED:
            shown[k] = _blanked(rows[k], str(flag_text(flag)))
            hidden.setdefault(domain(rows[k]), set()).add(rows[k].heading.statistic)
    return [_without_clues(row, hidden[domain(row)]) if domain(row) in hidden else row for row in shown]
