"""The answer: estimates with their standard errors and intervals."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from sppb.engine.rules import DEFAULT_RULE
from sppb.estimands.estimand import DIFFERENCE, GROWTH, RATIO, Operation
from sppb.inference.estimates import Estimate
from sppb.inference.figures import methods_of
from sppb.inference.p_values import with_p_value
from sppb.inference.proportions import KORN_GRAUBARD
from sppb.results import procedure
from sppb.results.comparing.contrasts import contrasts, pair_rows, rows_named
from sppb.results.comparing.equality import EqualityTest, equality_test
from sppb.results.comparing.joint import Units, covariance
from sppb.results.comparing.overlap import ClusterMarks
from sppb.results.comparing.pairwise import pairwise
from sppb.results.frozen import FrozenMapping, frozen
from sppb.results.procedure import Procedure
from sppb.results.reliability import SUPPRESSED, Flag, Reliability, flag_text, grade_of, merged, withheld
from sppb.results.wide import WideTable, check_layout
from sppb.results.writing import columns, display
from sppb.results.writing.display import Cells, Records
from sppb.results.writing.tables import Provenance, Table
from sppb.support.arguments import checked
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, UnreliableWarning, listing, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sppb.results.plots import Subject

# Each attribute is one value if the result has a single row, and otherwise has one for each row.
Numbers = float | Floats
Counts = int | Ints
Remarks = str | None | tuple[str | None, ...]

PAIRS, CURVE = "each figure's pairs", "each curve"
IN_PERCENT = "Differences are in percent of the second figure"
NOT_DISCLOSURE_CONTROL = "Suppression is not disclosure control: a withheld figure may follow from the others."


@dataclass(frozen=True, eq=False, repr=False)
class Result(Table):
    """Estimates, one for each study column, domain and level, in that order.

    With one column, one `p` and no `by`, each figure is a number. Otherwise it is an array with an entry for each row
    of `to_pandas()`, and `errors` has a row for each. `result[0]`, `result[2:]` and `result["North"]` are results too.

    Attributes:
        design: The sample's design, in words.
        selector, kernel, target, interval, confidence_level, n_resamples, rule: The options that were used.
        seed: What repeats the run.
        n_uncalibrated: How many resamples could not meet every calibration total.
        n_undecided: How many rows `where` left out because a value that it needs is missing.
        notes: The remarks that are printed above the table.
    """

    _ends_with_method = True

    _rows: tuple[Estimate, ...]
    _single: bool
    _units: Units
    design: str
    selector: str
    kernel: str
    target: str
    interval: str
    confidence_level: float
    n_resamples: int
    seed: int | None
    n_uncalibrated: int
    n_undecided: int = 0
    notes: tuple[str, ...] = ()
    rule: str = DEFAULT_RULE
    _procedures: tuple[Procedure, ...] = ()  # That of its call or, for a change, of the two.
    _subset: str | None = None
    _clusters: ClusterMarks | None = None
    _rules: tuple[Reliability, ...] = ()
    _flags: tuple[Flag, ...] = ()  # One for each row, if there is a rule.
    _simultaneous: str | None = None  # What the intervals hold together for: PAIRS or CURVE.
    _neutral: float | None = None  # What the figures would be if the things compared were equal.
    _is_ordered: bool = True  # Whether the domains have an order of their own.

    def _plain(self, **changes: Any) -> Result:
        """A result with other rows, which is none of the kinds that need them all."""
        return Result(**{field.name: getattr(self, field.name) for field in fields(Result)} | changes)

    def __len__(self) -> int:
        return len(self._rows)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        # To NumPy a result is one object. As a sequence of sequences it would have no end.
        whole = np.empty((), object)
        whole[()] = self
        return whole

    def __iter__(self) -> Iterator[Result]:
        return (self._only([k], True) for k in range(len(self)))

    def _only(self, kept: list[int], single: bool) -> Result:
        rows, flags = tuple(self._rows[k] for k in kept), tuple(self._flags[k] for k in kept if self._flags)
        return self._plain(_rows=rows, _flags=flags, _single=single)

    def __getitem__(self, key: Any) -> Any:
        """Some rows, by position, by a mask or by name as in `difference`. A column's name gives that column."""
        if isinstance(key, str) and key in columns.full_records(self._rows[:1], [None], "")[0]:
            values = [record[key] for record in self.to_dicts()]
            return values[0] if self._single else np.array(values, None if isinstance(values[0], Real) else object)
        is_name = isinstance(key, str | float | Mapping)
        places = np.array(rows_named(self._rows, key)) if is_name else np.arange(len(self))[key]
        if not places.size:
            raise InputError("That leaves no row of the result. Choose at least one.")
        return self._only(places.ravel().tolist(), places.ndim == 0 or (is_name and places.size == 1))

    @property
    def _every_flag(self) -> tuple[Flag, ...]:
        return self._flags or ((),) * len(self._rows)

    @property
    def _is_random(self) -> bool:
        return any(one.is_random for one in self._procedures)

    @property
    def method(self) -> str:
        """What ran: "linearised", "bootstrap", "woodruff" or "direct".

        If the figures needed two, it names both, as in "linearised and bootstrap". The table has each row's own.
        """
        return methods_of(*(row.figure for row in self._rows)) or self._procedures[0].names[0]

    @property
    def methodology(self) -> str:
        """A paragraph for the methods section of a paper, with its references."""
        return procedure.methodology(self._procedures, self.design, self.interval, self.confidence_level, self.seed)

    def _measure(self, function: Callable[[Estimate], float]) -> Any:
        return function(self._rows[0]) if self._single else frozen(list(map(function, self._rows)))

    def _numbers(self, name: str) -> Any:
        values = frozen(list(map(attrgetter(name), self._rows)))
        if not self._single:
            return values
        return values[0] if values.ndim > 1 else values[0].item()

    def _objects(self, values: list[Any]) -> Any:
        return values[0] if self._single else tuple(values)

    @property
    def estimate(self) -> Numbers:
        """The figure itself, from the sample's final weights. Smoothing never changes it."""
        return self._numbers("figure.estimate")

    @property
    def standard_error(self) -> Numbers:
        """The square root of `mse`."""
        return self._numbers("standard_error")

    @property
    def mse(self) -> Numbers:
        """The mean squared error, or the variance under `target="variance"`."""
        with np.errstate(over="ignore"):
            return self.standard_error * self.standard_error

    @property
    def low(self) -> Numbers:
        """The lower end of the interval."""
        return self._numbers("low")

    @property
    def high(self) -> Numbers:
        """The upper end of the interval."""
        return self._numbers("high")

    @property
    def margin_of_error(self) -> Numbers:
        """Half the width of the interval. That of a quantile or a proportion need not be centred on the estimate."""
        return self._measure(columns.margin_of_error)

    @property
    def bandwidth(self) -> Numbers:
        """The standard deviation of the noise, in the column's units at the estimate, averaged over strata."""
        return self._numbers("figure.bandwidth")

    @property
    def errors(self) -> Floats:
        """The replicates of θ̂* − θ*. NaN marks one in which the statistic did not exist.

        A formula draws none, so they are then normal numbers with its covariance, made when they are first asked for.
        Those from replicate weights are scaled, and those of imputations joined, so that `mse` is their mean square.
        """
        return self._numbers("figure.errors")

    @property
    def p(self) -> Numbers:
        """The level of a quantile or of a regression. Otherwise NaN."""
        return self._numbers("heading.p")

    @property
    def n(self) -> Counts:
        """The number of sampled rows behind each estimate."""
        return self._numbers("heading.rows.size")

    @property
    def n_missing(self) -> Counts:
        """The number of rows in the domain whose value is missing."""
        return self._numbers("heading.missing.size")

    @property
    def df(self) -> Numbers:
        """The design's degrees of freedom in the domain. With imputations, Barnard and Rubin's."""
        return self._numbers("figure.df")

    @property
    def imputation_share(self) -> Numbers:
        """The share of the variance that is due to imputation."""
        return self._measure(lambda row: row.heading.details.get("imputation_share", 0.0))

    @property
    def p_value(self) -> Numbers:
        """The two-sided p-value of the test that a difference, a change or a coefficient is 0. Otherwise NaN."""
        return self._measure(lambda row: row.heading.details.get("p_value", math.nan))

    @property
    def cv(self) -> Numbers:
        """The coefficient of variation: the standard error over the size of the estimate, as a fraction."""
        return self._measure(columns.cv)

    @property
    def design_effect(self) -> Numbers:
        """The variance, over that of a simple random sample of as many rows."""
        return self._measure(columns.design_effect)

    @property
    def domain_size(self) -> Numbers:
        """The estimated number of units behind each estimate: the sum of its rows' weights."""
        return self._measure(columns.domain_size)

    @property
    def flag(self) -> Remarks:
        """The thresholds of `reliability=` that a row fails, such as "unreliable: n < 30", or None."""
        return self._objects(list(map(flag_text, self._every_flag)))

    @property
    def reason(self) -> Remarks:
        """Why an estimate is NaN, or None."""
        return self._objects([row.figure.reason for row in self._rows])

    @property
    def warning(self) -> Remarks:
        """Why a standard error should not be trusted, or None."""
        return self._objects([row.figure.warning for row in self._rows])

    @property
    def diagnostics(self) -> Mapping[str, Any] | tuple[Mapping[str, Any], ...]:
        """What the selector did. For the double bootstrap, `grid` and `risk` are the risk curve."""
        return self._objects([FrozenMapping({**row.figure.diagnostics, **row.heading.details}) for row in self._rows])

    def to_dicts(self) -> list[dict[str, Any]]:
        """The long table, as a list of rows. A `by` column named like one of the others gets the prefix `by_`."""
        return columns.full_records(
            self._rows, list(map(flag_text, self._every_flag)), self.method, self._simultaneous == PAIRS
        )

    @checked
    def wide(self, show: str = "standard_error", decimals: int | None = None) -> WideTable:
        """The table with domains as rows, and levels or indicators as columns. It prints and saves as a result does.

        Args:
            show: What stands beside each estimate: its "standard_error", its "margin" of error as in 885 ± 17, its
                "interval", or nothing but the "estimate".
            decimals: How many to show. By default a column shows two digits of its smallest standard error.
        """
        check_layout(show, decimals)
        level = self.confidence_level
        return WideTable(self._rows, self._every_flag, bool(self._rules), self._provenance(), level, show, decimals)

    def covariance(self) -> Floats:
        """The covariance of the rows' errors. The diagonal is `mse`."""
        return covariance(self._rows)

    @checked
    def difference(self, first: Any, second: Any, *, percent: bool = False) -> Result:
        """One row minus another, with its p-value. With `percent`, it is in percent of the second.

        A row is named by what sets it apart: its level (`0.75`), its domain (`"North"`), its column, its indicator,
        or a mapping such as `{"region": "North", "p": 0.5}`. What is not named is matched, so there is an answer for
        each such pair. It carries the flags of both rows, and is suppressed if either is.
        """
        return self._contrast(first, second, GROWTH if percent else DIFFERENCE)

    @checked
    def ratio(self, first: Any, second: Any) -> Result:
        """One row over another, such as `result.ratio(0.9, 0.1)`. Rows are named as in `difference`."""
        return self._contrast(first, second, RATIO)

    def _contrast(self, first: Any, second: Any, operation: Operation) -> Result:
        pairs = pair_rows(self._rows, first, second)
        sides = [(self._rows[a], self._rows[b]) for a, b in pairs]
        rows = contrasts(sides, operation, self.confidence_level)
        rows = rows if operation is RATIO else [with_p_value(row, self.confidence_level) for row in rows]
        interval = "t" if self.interval == KORN_GRAUBARD else self.interval
        notes = (*self.notes, *[IN_PERCENT] * (operation is GROWTH))
        return self._of_pairs(
            pairs, rows, interval=interval, notes=notes, _simultaneous=None, _neutral=float(operation.value(1, 1))
        )

    def _of_pairs(self, pairs: list[tuple[int, int]], rows: list[Estimate], **changes: Any) -> Result:
        flags = tuple(merged(self._flags[a], self._flags[b]) for a, b in pairs) if self._flags else ()
        rows = withheld(rows, flags)
        warn_of(rows, known={row.figure.warning for row in self._rows})
        return self._plain(_rows=tuple(rows), _single=len(rows) == 1, _flags=flags, **changes)

    @checked
    def pairwise(self, across: str | Sequence[str] | None = None) -> Result:
        """The difference of each two domains, with intervals that hold together for all the pairs of one figure.

        The column `p_value` allows for the number of pairs too.

        Args:
            across: The `by` columns to compare, within each combination of the others. All of them by default.
        """
        pairs, rows = pairwise(self._rows, across, self._units, self.confidence_level)
        return self._of_pairs(pairs, rows, interval="t", _simultaneous=PAIRS, _neutral=0.0)

    @checked
    def test_equality(self, across: str | Sequence[str] | None = None) -> EqualityTest:
        """Test that each figure is the same in all domains, by an adjusted Wald F with the design's degrees of freedom.

        Domains without a standard error, suppressed ones too, are left out.

        Args:
            across: The `by` columns to compare, within each combination of the others. All of them by default.
        """
        return equality_test(self._rows, self._every_flag, across, self._units, self._provenance())

    @checked
    def plot(self, path: Any = None, kind: str | None = None, *, ax: Any = None, title: str | None = None) -> Figure:
        """Draw the result, and save the picture if there is a path. Returns the Matplotlib figure.

        Empty domains are left out, and rows with a flag or a warning are marked.

        Args:
            path: A PNG, SVG or PDF file.
            kind: "dots" with intervals, the default for a table; "curve", the default for a quantile curve and for
                over 12 levels; or "replicates", the default for one estimate: their histogram and any risk curve.
            ax: Matplotlib's axes to draw in: one for each panel, or one that is divided among them.
            title: A title for the picture.
        """
        from sppb.results.plots import draw

        return draw(kind, self._subject(ax, title), path)

    def _subject(self, ax: Any, title: str | None) -> Subject:
        from sppb.results.plots import Subject

        intervals = f"{100 * self.confidence_level:g}% {'simultaneous ' * bool(self._simultaneous)}"
        drawn = self._rows, self._every_flag, intervals, self._neutral, self._simultaneous == CURVE
        return Subject(*drawn, self.method, self._is_ordered, ax, title)

    def _provenance(self) -> Provenance:
        interval = procedure.interval_words(self._procedures, self.interval, self.confidence_level)
        method = f"{procedure.heading(self._procedures)}, {interval}"
        method += f", seed {self.seed}" if self.seed is not None and self._is_random else ""
        notes = [f"{self.n_uncalibrated:,} resamples could not meet every calibration total."] * (
            self.n_uncalibrated > 0
        )
        notes += [f"Intervals: simultaneous over {self._simultaneous}"] * bool(self._simultaneous)
        notes += dict.fromkeys(f"Reliability: {rule}" for rule in self._rules)
        notes += [NOT_DISCLOSURE_CONTROL] * any(grade_of(flag) == SUPPRESSED for flag in self._flags)
        return Provenance(self.design, method, self.seed, (*notes, *self.notes), self._subset, self.method)

    def _cells(self) -> tuple[Cells, list[str]]:
        flags = self._every_flag
        hidden = [grade_of(flag) == SUPPRESSED for flag in flags]
        return display.estimate_cells(columns.brief_records(self._rows), list(map(flag_text, flags)), hidden)

    def __repr__(self) -> str:
        heading, cells, notes = self._printed()
        return display.as_text(heading, display.narrowed(cells), notes)

    def _precisions(self, records: Records) -> list[dict[str, float]]:
        fixed = {"cv": 0.1, "df": 10.0, "design_effect": 1.0, "domain_size": 100.0, "imputation_share": 0.1}
        fixed = {name: step for name, step in fixed.items() if name not in self._rows[0].heading.labels}
        in_units = ("estimate", "standard_error", "low", "high", "bandwidth")
        return [fixed | dict.fromkeys(in_units, step) | {"mse": step * step} for step in display.precisions(records)]


def warn_of(rows: Sequence[Estimate], known: Collection[str | None] = ()) -> None:
    """Give one warning for each distinct caution, unless it is `known` already."""
    places: dict[str, list[str]] = {}
    for row in rows:
        if (caution := row.figure.warning) and caution not in known:
            places.setdefault(caution, []).append(f"({display.printable(str(row.heading))})")
    for caution, where in places.items():
        warn(f"{caution[0].upper()}{caution[1:]}: {listing(where, 4)}.", UnreliableWarning)
