"""What may follow an estimate in a job: a comparison of its rows, a test, or a regression's predictions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from sppb.results.result import Result
from sppb.results.writing.tables import Table
from sppb.support import limits
from sppb.support.declarations import declared
from sppb.support.errors import InputError

TESTS = ("test_equality", "test_term", "test_equal_slopes")
TABLES = ("difference", "ratio", "pairwise", "predict", *TESTS)
EVERY_TERM = "all"

Row = str | float | bool | Mapping[str, Any]
Value = str | float


def _terms(given: Any) -> Any:
    return None if given is True or given in (EVERY_TERM, [EVERY_TERM]) else given


def combinations(values: Mapping[str, Sequence[Any]]) -> dict[str, list[Any]]:
    """A table with a row for each combination of some columns' values."""
    limits.check(math.prod(map(len, values.values())), limits.PREDICTIONS, "rows to predict for", "Give fewer values.")
    rows = list(product(*values.values()))
    return {name: [row[k] for row in rows] for k, name in enumerate(values)}


@dataclass(frozen=True)
class Comparison:
    """Each field has the arguments of the result's method of that name. At most one makes the table.

    Attributes:
        difference: One level, label, indicator or column less another.
        ratio: Likewise, one over another.
        percent: Give a difference or a change in percent.
        pairwise: All differences between domains, with simultaneous intervals.
        test_equality: Test that each figure is the same in all domains.
        across: The columns of the domains to compare. Left out, all of them.
        predict: Give a regression's fitted quantiles for these rows.
        test_term: Test that a term's coefficients are 0. Name the term, or "all".
        test_equal_slopes: Test that a term is the same at all levels. Name the term, or "all".
    """

    difference: Sequence[Row] | None = None
    ratio: Sequence[Row] | None = None
    percent: bool = False
    pairwise: bool = False
    test_equality: bool = False
    across: str | Sequence[str] | None = None
    predict: Mapping[str, Value | Sequence[Value]] | Any = None
    test_term: bool | str | Sequence[str] | None = None
    test_equal_slopes: bool | str | Sequence[str] | None = None

    @property
    def _asked(self) -> list[str]:
        return [name for name in TABLES if getattr(self, name) is not None and getattr(self, name) is not False]

    @property
    def is_test(self) -> bool:
        return any(name in TESTS for name in self._asked)

    def check(self, has_domains: bool, is_wide: bool) -> None:
        if len(self._asked) > 1:
            asked = " and ".join(f"`{name}=`" for name in self._asked)
            raise InputError(f"{asked} each make a table of their own. Ask for one at a time.")
        for name in ("difference", "ratio"):
            if (rows := getattr(self, name)) and len(rows) != 2:
                raise InputError(f"`{name}=` names two rows, not {len(rows)}.")
        if self.percent and not self.difference:
            raise InputError("`percent=` belongs to a `difference=` or a change. Add one.")
        if (self.pairwise or self.test_equality) and not has_domains:
            raise InputError("There are no domains to compare. Form some with `by=`.")
        if self.across and not (self.pairwise or self.test_equality):
            raise InputError("`across=` belongs to `pairwise=` or `test_equality=`. Add one of them.")
        if is_wide and self.is_test:
            raise InputError("A table of tests has no wide layout. Leave that out.")

    def estimates(self, result: Any) -> Result:
        """The figures to show, which are the result's own unless others are asked for."""
        if self.difference:
            return result.difference(*self.difference, percent=self.percent)
        if self.ratio:
            return result.ratio(*self.ratio)
        if self.predict is not None:
            return result.predict(self.predict)
        return result.pairwise(self.across) if self.pairwise else result

    def tests(self, result: Any) -> Table:
        if self.test_equality:
            return result.test_equality(self.across)
        if self.test_term:
            return result.test_term(_terms(self.test_term))
        return result.test_equal_slopes(_terms(self.test_equal_slopes))


OF_A_MODEL = {name: declared(Comparison)[name] for name in ("predict", "test_term", "test_equal_slopes")}
OF_ANY_RESULT = {name: option for name, option in declared(Comparison).items() if name not in OF_A_MODEL}
