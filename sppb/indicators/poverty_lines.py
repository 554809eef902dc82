"""The options that say who is poor: their checks, the columns that they read, and their words."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.design.variables import as_list
from sppb.samples.labels import label_text
from sppb.support.arguments import ArgumentError
from sppb.support.errors import InputError, listing

POWERS = {"poverty-rate": 0, "fgt0": 0, "fgt1": 1, "fgt2": 2}  # Of the shortfall, in the indices that are means of it.
MEDIANS = {"sample": "the whole sample's median", "domain": "each domain's own median"}
USUAL_MEDIAN = dict.fromkeys([*POWERS, "poverty-gap", "median-of-poor"], "sample") | {"poverty-threshold": "domain"}
OF_A_MEDIAN = ("poverty_line_by", "poverty_line_of", "poverty_line_period")
USUAL_SHARE = 0.6


def is_given(line: Any) -> bool:
    """Whether `poverty_line` is a number or a column, and not the choice of a median."""
    return line is not None and line not in MEDIANS


def _is_amount(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < math.inf


class PovertyLines(NamedTuple):
    """Those of one call.

    Attributes:
        names: The indicators that have one.
        shares, share: Those of the median, and the one that is being estimated.
        line: A number, a column, the choice of a median, or None.
        by, column, period: The columns whose labels each get a line, and the column and the period that set it.
        poor_if: A condition that makes a row poor whatever its value.
    """

    names: list[str]
    shares: list[float]
    share: float
    line: Any
    by: list[str]
    column: str | None
    period: Any
    poor_if: Any

    @staticmethod
    def of(indicators: Sequence[str], asked: Mapping[str, Any]) -> "PovertyLines":
        names, line, given = (
            list(filter(USUAL_MEDIAN.__contains__, indicators)),
            asked["poverty_line"],
            asked["median_share"],
        )
        shares = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        if not shares or not all(map(_is_amount, shares)):
            raise InputError(
                f"`median_share=` must be a positive number such as 0.6, or a list of such, not {given!r}."
            )
        if not (line is None or isinstance(line, str) or _is_amount(line)):
            raise ArgumentError(
                f"`poverty_line=` takes a positive number, a column of lines, 'sample' or 'domain', not {line!r}."
            )
        options = [name for name in ("poverty_line", *OF_A_MEDIAN, "poor_if") if as_list(asked[name])]
        if options and not names:
            raise InputError(f"The indicator {indicators[0]!r} has no poverty line. Leave out `{options[0]}=`.")
        idle = [f"`{name}=`" for name in OF_A_MEDIAN if name in options] + ["`median_share=`"] * (
            shares != [USUAL_SHARE]
        )
        if is_given(line) and (idle := idle + ["'poverty-threshold'"] * ("poverty-threshold" in names)):
            raise InputError(
                f"`poverty_line=` gives the line, so none is drawn from a median. Leave out {listing(idle)}."
            )
        if line == "domain" and "poverty_line_period" in options:
            raise InputError(
                "A domain need not exist in the period of its line. Name its columns in `poverty_line_by=`, and "
                "leave out `poverty_line=`."
            )
        if "poor_if" in options and (
            others := [name for name in names if POWERS.get(name, 0 if name == "poverty-threshold" else 1)]
        ):
            raise InputError(f"`poor_if=` says who is poor, but not by how much. Ask for {others[0]!r} without it.")
        shares, line = list(dict.fromkeys(map(float, shares))), float(line) if _is_amount(line) else line
        by, column, period = (asked[name] for name in OF_A_MEDIAN)
        return PovertyLines(names, shares, shares[0], line, as_list(by), column, period, asked["poor_if"])

    @property
    def is_borrowed(self) -> bool:
        return self.column is not None or self.period is not None

    def whose(self, name: str) -> str:
        """Whose median sets the line of an indicator."""
        return self.line or ("sample" if self.period is not None else USUAL_MEDIAN[name])

    def reads(self, period: str | None) -> dict[str, Any]:
        """What a `Partition` must know. Each period has its own lines, unless one sets those of all."""
        columns = [self.line] * (isinstance(self.line, str) and is_given(self.line)) + as_list(self.column)
        within = [*self.by, *([period] if period and self.period is None else [])]
        return {"besides": columns, "within": within, "poor_if": self.poor_if}

    def notes(self, classes: Sequence[str], poor_if: str | None) -> list[str]:
        """What the lines are, in words."""
        others = [f"Poor: below the line, or {poor_if}"] * bool(poor_if)
        if is_given(line := self.line):
            return [
                f"Poverty line: the column {line}" if isinstance(line, str) else f"Poverty line: {line:,.15g}",
                *others,
            ]
        users: dict[str, list[str]] = {}
        for name in self.names:
            users.setdefault(self.whose(name), []).append(name)

        def median(whose: str) -> str:
            each = " and ".join(map(str, classes))
            words = (
                MEDIANS[whose] if not classes else f"the median of each {each}" + " in the domain" * (whose == "domain")
            )
            return (
                words
                + f", of {self.column}" * bool(self.column)
                + f", in {label_text(self.period)}" * (self.period is not None)
            )

        shares = ", ".join(f"{100 * share:g}%" for share in self.shares)
        titles = {whose: "Poverty line" + f" of {', '.join(own)}" * (len(users) > 1) for whose, own in users.items()}
        return [*(f"{title}: {shares} of {median(whose)}" for whose, title in titles.items()), *others]
