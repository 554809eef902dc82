"""The answer: estimates with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from sppb.engine.rules import DEFAULT_RULE
from sppb.estimands.operations import DIFFERENCE, GROWTH, RATIO, Operation
from sppb.inference.figures import Estimates
from sppb.inference.p_values import with_p_values
from sppb.inference.proportions import KORN_GRAUBARD
from sppb.inference.texts import method_of
from sppb.inference.unknown_values import reasons_of
from sppb.results import procedure
from sppb.results.comparing.contrasts import contrasts
from sppb.results.comparing.equality import EqualityTest, equality_test
from sppb.results.comparing.joint import Units
from sppb.results.comparing.naming import pair_rows, rows_named
from sppb.results.comparing.overlap import Deferred
from sppb.results.comparing.pairwise import pairwise
from sppb.results.flags import flag_texts, is_suppressed, merged, withheld
from sppb.results.frozen import FrozenMapping, frozen
from sppb.results.long import long_layout, precisions
from sppb.results.procedure import Procedure
from sppb.results.reliability import Reliability
from sppb.results.wide import Shown, WideTable, check_layout
from sppb.results.writing import display
from sppb.results.writing.columns import Named, all_columns
from sppb.results.writing.layout import Layout
from sppb.results.writing.tables import Provenance, Table
from sppb.support.arguments import checked
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import Objects, for_distinct
from sppb.support.errors import InputError, UnreliableWarning, listing, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sppb.results.plots import Subject

# Each attribute is one value if the result has a single row, and otherwise has one for each row.
Numbers = float | Floats
Counts = int | Ints
Remarks = str | None | tuple[str | None, ...]

MOST_NAMED = 4  # Rows in one warning.
PAIRS, CURVE = "each figure's pairs", "each curve"
IN_PERCENT = "Differences are in percent of the second figure"
NOT_DISCLOSURE_CONTROL = "Suppression is not disclosure control: a withheld figure may follow from the others."


@dataclass(frozen=True, eq=False, repr=False)
class Result(Table):
    """Estimates, one for each study column, domain and level, in that order.

    With one column, one `p` and no `by`, each figure is a number. Otherwise it is an array with an entry for each row
    of `to_pandas()`, and `errors` has a row for each. `result[0]`, `result[2:]` and `result["North"]` are results too.
    In `to_dicts()` and the data frames, a `by` column that is named like one of the others gets the prefix `by_`.

    Attributes:
        design: The sample's design, in words.
        selector, kernel, target, interval, confidence_level, n_resamples, rule: The options that were used.
        seed: What repeats the run.
        n_uncalibrated: How many resamples could not meet every calibration total.
        n_undecided: How many rows `where` left out because a value that it needs is missing.
        notes: The remarks that are printed above the table.
    """

    _ends_with_method = True

    _rows: Estimates
    _flags: Objects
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
    _clusters: Deferred | None = None
    _rules: tuple[Reliability, ...] = ()
    _simultaneous: str | None = None  # What the intervals hold together for: PAIRS or CURVE.
    _neutral: float | None = None  # What the figures would be if the things compared were equal.
    _in_percent: bool = False  # Whether they are differences in percent.
    _is_ordered: bool = True  # Whether the domains have an order of their own.

    def _plain(self, **changes: Any) -> Result:
        """A result with other rows, which is none of the kinds that need them all."""
        return Result(**{field.name: getattr(self, field.name) for field in fields(Result)} | changes)

    def __len__(self) -> int:
        return len(self._flags)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        # To NumPy a result is one object. As a sequence of sequences it would have no end.
        whole = np.empty((), object)
        whole[()] = self
        return whole

    def __iter__(self) -> Iterator[Result]:
        return (self._only(np.array([k]), True) for k in range(len(self)))

    def _only(self, kept: Ints, single: bool) -> Result:
        return self._plain(_rows=self._rows.take(kept), _flags=self._flags[kept], _single=single)

    def __getitem__(self, key: Any) -> Any:
        """Some rows, by position, by a mask or by name as in `difference`. A column's name gives that column."""
        if isinstance(key, str) and key in (columns := self._columns()):
            values = columns[key].tolist()
            return values[0] if self._single else np.array(values, None if isinstance(values[0], Real) else object)
        is_name = isinstance(key, str | float | Mapping)
        places = rows_named(self._rows.headings, key) if is_name else np.arange(len(self))[key]
        if not places.size:
            raise InputError("That leaves no row of the result. Choose at least one.")
        return self._only(places.ravel(), places.ndim == 0 or (is_name and places.size == 1))

    @property
    def _is_random(self) -> bool:
        return any(one.is_random for one in self._procedures)

    @property
    def method(self) -> str:
        """What ran: "linearised", "bootstrap", "woodruff" or "direct".

        If the figures needed two, it names both, as in "linearised and bootstrap". The table has each row's own.
        """
        return method_of(*dict.fromkeys(self._rows.figures.method)) or self._procedures[0].names[0]

    @property
    def methodology(self) -> str:
        """A paragraph for the methods section of a paper, with its references."""
        return procedure.methodology(self._procedures, self.design, self.interval, self.confidence_level, self.seed)

    def _numbers(self, values: Any) -> Any:
        if not self._single:
            return frozen(values)
        return frozen(values[0]) if values.ndim > 1 else values[0].item()

    def _detail(self, name: str, otherwise: float) -> Numbers:
        return self._numbers(self._rows.headings.details.get(name, np.full(len(self), otherwise)))

    def _objects(self, values: Sequence[Any] | Objects) -> Any:
        return values[0] if self._single else tuple(values)

    @property
    def estimate(self) -> Numbers:
        """The figure itself, from the sample's final weights. Only `rule="smooth"` smooths it."""
        return self._numbers(self._rows.figures.estimate)

    @property
    def standard_error(self) -> Numbers:
        """The square root of `mse`."""
        return self._numbers(self._rows.figures.standard_error)

    @property
    def mse(self) -> Numbers:
        """The mean squared error, or the variance under `target="variance"`."""
        return self._numbers(self._rows.figures.mse)

    @property
    def low(self) -> Numbers:
        """The lower end of the interval."""
        return self._numbers(self._rows.figures.low)

    @property
    def high(self) -> Numbers:
        """The upper end of the interval."""
        return self._numbers(self._rows.figures.high)

    @property
    def margin_of_error(self) -> Numbers:
        """Half the width of the interval. That of a quantile or a proportion need not be centred on the estimate."""
        return self._numbers(self._rows.figures.margin_of_error)

    @property
    def bandwidth(self) -> Numbers:
        """The standard deviation of the noise, in the column's units at the estimate, averaged over strata."""
        return self._numbers(self._rows.figures.bandwidth)

    @property
    def errors(self) -> Floats:
        """The replicates of θ̂* − θ*. NaN marks one in which the statistic did not exist.

        A formula draws none, so they are then normal numbers with its covariance, made when they are first asked for.
        Those from replicate weights are scaled, and those of imputations joined, so that `mse` is their mean square.
        """
        return self._numbers(self._rows.figures.errors.replicates())

    @property
    def p(self) -> Numbers:
        """The level of a quantile or of a regression. Otherwise NaN."""
        return self._numbers(self._rows.headings.p)

    @property
    def n(self) -> Counts:
        """The number of sampled rows behind each estimate."""
        return self._numbers(self._rows.headings.n)

    @property
    def n_missing(self) -> Counts:
        """The number of rows in the domain whose value is missing."""
        return self._numbers(self._rows.headings.n_missing)

    @property
    def df(self) -> Numbers:
        """The design's degrees of freedom in the domain. With imputations, Barnard and Rubin's."""
        return self._numbers(self._rows.figures.df)

    @property
    def imputation_share(self) -> Numbers:
        """The share of the variance that is due to imputation."""
        return self._detail("imputation_share", 0.0)

    @property
    def p_value(self) -> Numbers:
        """The two-sided p-value of the test that a difference, a change or a coefficient is 0. Otherwise NaN."""
        return self._detail("p_value", np.nan)

    @property
    def cv(self) -> Numbers:
        """The coefficient of variation: the standard error over the size of the estimate, as a fraction."""
        return self._numbers(self._rows.figures.cv)

    @property
    def design_effect(self) -> Numbers:
        """The variance, over that of a simple random sample of as many rows."""
        return self._numbers(self._rows.figures.design_effect)

    @property
    def domain_size(self) -> Numbers:
        """The estimated number of units behind each estimate: the sum of its rows' weights."""
        return self._numbers(self._rows.headings.size)

    @property
    def flag(self) -> Remarks:
        """The thresholds of `reliability=` that a row fails, such as "unreliable: n < 30", or None."""
        return self._objects(flag_texts(self._flags))

    @property
    def reason(self) -> Remarks:
        """Why an estimate, its standard error or an end of its interval is NaN, or None."""
        return self._objects(reasons_of(self._rows))

    @property
    def warning(self) -> Remarks:
        """Why a standard error should not be trusted, or None."""
        return self._objects(self._rows.figures.warning)

    @property
    def diagnostics(self) -> Mapping[str, Any] | tuple[Mapping[str, Any], ...]:
        """What the selector did. For the double bootstrap, `grid` and `risk` are the risk curve."""
        details = {name: values.tolist() for name, values in self._rows.headings.details.items()}
        return self._objects([
            FrozenMapping({**(own or {}), **{name: values[k] for name, values in details.items()}})
            for k, own in enumerate(self._rows.figures.diagnostics)
        ])  # fmt: skip

    def _columns(self) -> Named:
        methods = self._rows.figures.method
        methods = np.where(methods == "", self.method, methods) if "" in set(methods) else methods
        return all_columns(self._rows, flag_texts(self._flags), methods, self._simultaneous == PAIRS)

    @checked
    def wide(self, show: str = "standard_error", decimals: int | None = None) -> WideTable:
        """The table with domains as rows, and levels or indicators as columns. It prints and saves as a result does.

        Args:
            show: What stands beside each estimate: its "standard_error", its "margin" of error as in 885 ± 17, its
                "interval", or nothing but the "estimate".
            decimals: How many to show. By default a column shows two digits of its smallest standard error.
        """
        check_layout(show, decimals)
        shown = Shown(self._rows, self._flags, np.full(len(self), decimals, object))
        return WideTable(shown, bool(self._rules), self._provenance(), self.confidence_level, show)

    def covariance(self) -> Floats:
        """The covariance of the rows' errors. The diagonal is `mse`."""
        return self._rows.figures.errors.covariance()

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
        pairs = pair_rows(self._rows.headings, first, second)
        rows = contrasts(self._rows.take(pairs[0]), self._rows.take(pairs[1]), operation, self.confidence_level)
        rows = rows if operation is RATIO else with_p_values(rows, self.confidence_level)
        interval = "t" if self.interval == KORN_GRAUBARD else self.interval
        notes = (*self.notes, *[IN_PERCENT] * (operation is GROWTH))
        return self._of_pairs(
            pairs,
            rows,
            interval=interval,
            notes=notes,
            _simultaneous=None,
            _neutral=float(operation.value(1, 1)),
            _in_percent=operation is GROWTH,
        )

    def _of_pairs(self, pairs: Ints, rows: Estimates, **changes: Any) -> Result:
        flags = for_distinct(merged, *self._flags[pairs])
        return self._derived(rows, flags, _single=len(flags) == 1, **changes)

    def _derived(self, rows: Estimates, flags: Objects, **changes: Any) -> Result:
        """A result of figures that are made of these. Only its new warnings are given."""
        rows = withheld(rows, flags)
        warn_of(rows, known=set(self._rows.figures.warning))
        return self._plain(_rows=rows, _flags=flags, **changes)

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
        return equality_test(self._rows, self._flags, across, self._units, self._provenance())

    @checked
    def plot(self, path: Any = None, kind: str | None = None, *, ax: Any = None, title: str | None = None) -> Figure:
        """Draw the result, and save the picture if there is a path. Returns the Matplotlib figure.

        Empty domains are left out, and rows with a flag or a warning are marked.

        Args:
            path: A PNG, SVG or PDF file.
            kind: "dots" with intervals, the default for a table; "curve", the default for a quantile curve, for
                over 12 levels, and for the growth of several; "lorenz", the default for its ordinates; or "replicates",
                the default for one estimate: their histogram and any risk curve.
            ax: Matplotlib's axes to draw in: one for each panel, or one that is divided among them.
            title: A title for the picture.
        """
        from sppb.results.plots import draw

        return draw(kind, self._subject(ax, title), path)

    def _subject(self, ax: Any, title: str | None) -> Subject:
        from sppb.results.plots import Subject

        intervals = f"{100 * self.confidence_level:g}% {'simultaneous ' * bool(self._simultaneous)}"
        drawn = (
            self._rows,
            self._flags,
            np.empty(len(self), object),
            intervals,
            self._neutral,
            self._simultaneous == CURVE,
        )
        return Subject(*drawn, self.method, self._is_ordered, ax, title, self._in_percent)

    def _provenance(self) -> Provenance:
        interval = procedure.interval_words(self._procedures, self.interval, self.confidence_level)
        method = f"{procedure.heading(self._procedures)}, {interval}"
        method += f", seed {self.seed}" if self.seed is not None and self._is_random else ""
        notes = [f"{self.n_uncalibrated:,} resamples could not meet every calibration total."] * (
            self.n_uncalibrated > 0
        )
        notes += [f"Intervals: simultaneous over {self._simultaneous}"] * bool(self._simultaneous)
        notes += dict.fromkeys(f"Reliability: {rule}" for rule in self._rules)
        notes += [NOT_DISCLOSURE_CONTROL] * bool(is_suppressed(self._flags).any())
        return Provenance(self.design, method, self.seed, (*notes, *self.notes), self._subset, self.method)

    def _layout(self) -> Layout:
        return long_layout(self._rows, self._flags)

    def __repr__(self) -> str:
        heading, cells, notes = self._printed()
        return display.as_text(heading, display.narrowed(cells), notes)

    @np.errstate(over="ignore")
    def _steps(self) -> dict[str, Any]:
        fixed = {
            "cv": 0.1,
            "df": 10.0,
            "design_effect": 1.0,
            "domain_size": 100.0,
            "imputation_share": 0.1,
            "below_limit": 0.1,
        }
        fixed = {name: step for name, step in fixed.items() if name not in self._rows.headings.labels}
        steps, in_units = precisions(self._rows), ("estimate", "standard_error", "low", "high", "bandwidth")
        return {**fixed, **dict.fromkeys(in_units, steps), "mse": steps * steps}


def warn_of(rows: Estimates, known: Collection[str | None] = ()) -> None:
    """Give one warning for each distinct caution, unless it is `known` already."""
    for caution in dict.fromkeys(rows.figures.warning):
        if caution and caution not in known:
            places = (rows.figures.warning == caution).nonzero()[0]
            where = np.empty(len(places), object)
            where[:MOST_NAMED] = [f"({display.printable(rows.headings.in_words(k))})" for k in places[:MOST_NAMED]]
            warn(f"{caution[0].upper()}{caution[1:]}: {listing(where, MOST_NAMED)}.", UnreliableWarning)
