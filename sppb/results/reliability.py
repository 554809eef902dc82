"""Rules for what may be published: thresholds, and which rows fail them."""

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sppb.inference.figures import Estimates
from sppb.inference.proportions import PROPORTIONS, adjusted_sizes, clopper_pearson, effective_sizes
from sppb.results.flags import CAUTION, SUPPRESSED, UNRELIABLE, Failure, Flag, flag_text, in_order, merged
from sppb.results.writing.columns import figure_names
from sppb.samples.expressions.syntax import Node, Parser
from sppb.samples.expressions.tokens import blaming
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.columns import Objects, for_distinct, is_among, objects
from sppb.support.critical_values import students
from sppb.support.errors import InputError, unknown_name

OWN = "own thresholds"
PASSES, MAY_FAIL, FAILS = range(3)

Measure = Callable[[Estimates], Floats]


def _behind(rows: Estimates) -> Floats:
    """The numbers of rows that the figures rest on, and below them Kish's effective numbers."""
    headings = rows.headings
    return np.where(np.isnan(headings.behind[:, 0]), [headings.n, headings.effective_size], headings.behind.T)


def _effective_n(rows: Estimates) -> Floats:
    return np.where(rows.headings.is_proportion, effective_sizes(rows), _behind(rows)[0] / rows.figures.design_effect)


def _relative_log_width(rows: Estimates) -> Floats:
    """The width of the 95% interval of a count's logarithm, transformed back, over the count. The NCHS judges by it."""
    return 2 * np.sinh(students(rows.figures.df, 0.95) * rows.figures.cv)


def _nchs_width(rows: Estimates) -> Floats:
    """The width of the NCHS's 95% interval of a proportion: Korn and Graubard's, on no more than the number of rows."""
    figures, n = rows.figures, rows.headings.n
    is_inside = (figures.estimate > 0) & (figures.estimate < 1)
    low, high = clopper_pearson(figures.estimate, np.where(is_inside, np.fmin(adjusted_sizes(rows, 0.95), n), n), 0.95)
    return np.select([np.isnan(figures.standard_error), figures.high > figures.low], [np.nan, high - low], 0.0)


def _nchs_width_over(rows: Estimates, shares: Floats) -> Floats:
    """The NCHS shows a proportion of 0 or 1 for review, and does not judge its relative width."""
    return _nchs_width(rows) / np.where(shares == 0, np.inf, shares)


MEASURES: dict[str, Measure] = {
    "n": lambda rows: _behind(rows)[0],
    "effective_n": _effective_n,
    "kish_effective_n": lambda rows: _behind(rows)[1],
    "df": lambda rows: rows.figures.df,
    "cv": lambda rows: rows.figures.cv,
    "standard_error": lambda rows: rows.figures.standard_error,
    "design_effect": lambda rows: rows.figures.design_effect,
    "domain_size": lambda rows: rows.headings.size,
    "rarer_share": lambda rows: np.minimum(rows.figures.estimate, 1 - rows.figures.estimate),
    "width": lambda rows: rows.figures.high - rows.figures.low,
    "relative_width": lambda rows: (rows.figures.high - rows.figures.low) / np.abs(rows.figures.estimate),
    "relative_log_width": _relative_log_width,
    "missing_share": lambda rows: rows.headings.n_missing / (rows.headings.n_missing + rows.headings.n),
}
OF_THE_NCHS: dict[str, Measure] = MEASURES | {
    "width": _nchs_width,
    "relative_width": lambda rows: _nchs_width_over(rows, rows.figures.estimate),
    "relative_width_of_complement": lambda rows: _nchs_width_over(rows, 1 - rows.figures.estimate),
}
FRACTIONS = ("cv", "missing_share")
SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
LIMIT = re.compile(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(%?)")


class Comparison(NamedTuple):
    """Such as n < 30. The limit is a number, or a function of the estimate."""

    measure: str
    sign: str
    limit: float | Callable[[Floats], Floats]
    text: str
    of_nchs: bool = False

    @np.errstate(all="ignore")
    def verdicts(self, rows: Estimates) -> Ints:
        """A row fails where it holds, and may fail where the measure is not known."""
        values = (OF_THE_NCHS if self.of_nchs else MEASURES)[self.measure](rows)
        limit = self.limit(rows.figures.estimate) if callable(self.limit) else self.limit
        return np.select([np.isnan(values), SIGNS[self.sign](values, limit)], [MAY_FAIL, FAILS], PASSES)


def _are_shares(rows: Estimates) -> Bools:
    """Whether each is a proportion, or a ratio between 0 and 1, which Chile's INE judges as one."""
    statistic, estimate = rows.headings.statistic, rows.figures.estimate
    return is_among(statistic, PROPORTIONS) | ((statistic == "ratio") & (estimate >= 0) & (estimate <= 1))


class Threshold(NamedTuple):
    """A row fails where all the comparisons hold. `proportions` confines it to those, or to the other figures."""

    grade: str
    comparisons: tuple[Comparison, ...]
    proportions: bool | None = None

    def verdicts(self, rows: Estimates) -> Ints:
        """An estimate that cannot be shown to pass does not pass."""
        verdicts = np.min([comparison.verdicts(rows) for comparison in self.comparisons], axis=0)
        verdicts[(verdicts == MAY_FAIL) & np.isnan(rows.figures.estimate)] = PASSES
        if self.proportions is not None:
            verdicts[_are_shares(rows) != self.proportions] = PASSES
        return verdicts

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(comparison.measure for comparison in self.comparisons)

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


def _largest_error_in_chile(proportions: Floats) -> Floats:
    return np.maximum(np.minimum(proportions, 1 - proportions), 0.0) ** (2 / 3) / 9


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


class Reliability(NamedTuple):
    """The `names` of the rules, all their thresholds, and whether unreliable rows are suppressed."""

    names: tuple[str, ...]
    thresholds: tuple[Threshold, ...]
    suppress: bool

    def _graded(self, failure: Failure) -> Failure:
        return failure._replace(grade=SUPPRESSED) if self.suppress and failure.grade == UNRELIABLE else failure

    def _flag(self, *verdicts: int) -> Flag:
        """That of a row with a verdict on each threshold. A caution is not told of a measure that fails gravely."""
        failed = {one: verdict for one, verdict in zip(self.thresholds, verdicts, strict=True) if verdict != PASSES}
        grave = {one.measures for one in failed if one.grade == UNRELIABLE}
        told = (
            Failure(one.grade, str(one) if verdict == FAILS else f"{one} cannot be ruled out")
            for one, verdict in failed.items()
            if one.grade == UNRELIABLE or one.measures not in grave
        )
        return merged(tuple(map(self._graded, told)))

    def flags(self, rows: Estimates) -> Objects:
        if "nchs-proportions" in self.names and not (is_rate := is_among(rows.headings.statistic, PROPORTIONS)).all():
            raise InputError(
                f"The rule 'nchs-proportions' is for proportions, and {figure_names(rows.headings)[~is_rate][0]} is "
                "not one. Set `reliability=` to nchs."
            )
        return for_distinct(self._flag, *(threshold.verdicts(rows) for threshold in self.thresholds))

    def __str__(self) -> str:
        scopes = {None: "", True: " for a proportion", False: " unless a proportion"}
        every = (self._graded(Failure(t.grade, f"{t}{scopes[t.proportions]}")) for t in self.thresholds)
        text = flag_text(in_order(every))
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


def flags_of(rows: Estimates, rules: Sequence[Reliability]) -> Objects:
    """The flag of each row."""
    if not rules:
        return objects([()] * len(rows.headings))
    return for_distinct(merged, *(rule.flags(rows) for rule in rules))
