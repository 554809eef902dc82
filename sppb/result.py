"""The answer: estimates with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sppb import display
from sppb.arrays import Floats, Ints, row_means
from sppb.errors import UnreliableWarning, listing, warn
from sppb.intervals import interval_offsets, root_mean_squares
from sppb.table import label_text


class FrozenMapping(Mapping[str, Any]):
    """A mapping that cannot be changed, nor can its arrays. Unlike a mapping proxy, it can be pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = {key: _frozen(value) if isinstance(value, np.ndarray) else value for key, value in items.items()}

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Any:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def _frozen(values: Any) -> np.ndarray:
    array = np.array(values)
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Row:
    """One estimate. `estimates` and `parameters` are its replicates of θ̂* and θ*, less `origin`."""

    variable: str
    labels: dict[str, Any]
    statistic: str
    p: float
    rows: Ints
    missing: Ints
    estimates: Floats
    parameters: Floats
    origin: float = 0.0
    widening: float = 1.0  # Of the interval, for what is not known of the standard error.
    estimate: float = np.nan
    standard_error: float = np.nan
    low: float = np.nan
    high: float = np.nan
    bandwidth: float = np.nan
    reason: str | None = None
    warning: str | None = None
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)  # Further columns of the table.

    @property
    def n(self) -> int:
        return len(self.rows)

    @property
    def n_missing(self) -> int:
        return len(self.missing)

    def warned(self, caution: str | None) -> Row:
        """The row with one more caution."""
        if not caution or caution in (self.warning or ""):
            return self
        return replace(self, warning=f"{caution}; {self.warning}" if self.warning else caution)

    @property
    def errors(self) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            errors = self.estimates - self.parameters
        return np.where(np.isfinite(errors), errors, np.nan)


def summarised(rows: list[Row], interval: str, level: float) -> list[Row]:
    """The rows with the standard errors and intervals that their replicates give."""
    errors = np.array([row.errors for row in rows])
    with np.errstate(over="ignore", invalid="ignore"):
        figures = zip(rows, root_mean_squares(errors), *interval_offsets(errors, interval, level), strict=True)
        return [
            replace(r, standard_error=se, low=r.estimate + r.widening * a, high=r.estimate + r.widening * b)
            for r, se, a, b in figures
        ]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates, one for each study column, domain and level, in that order.

    With one column, one `p` and no `by`, each figure is a number. Otherwise it is an array with an entry for each row
    of `to_pandas()`, and `errors` has a row for each.
    """

    _rows: tuple[Row, ...]
    _single: bool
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

    def _numbers(self, name: str) -> Any:
        values = _frozen([getattr(row, name) for row in self._rows])
        if not self._single:
            return values
        return values[0] if values.ndim > 1 else values[0].item()

    def _objects(self, values: list[Any]) -> Any:
        return values[0] if self._single else tuple(values)

    @property
    def estimate(self) -> Any:
        return self._numbers("estimate")

    @property
    def standard_error(self) -> Any:
        return self._numbers("standard_error")

    @property
    def mse(self) -> Any:
        """The mean squared error, or the variance under `target="variance"`."""
        with np.errstate(over="ignore"):
            return self.standard_error * self.standard_error

    @property
    def low(self) -> Any:
        return self._numbers("low")

    @property
    def high(self) -> Any:
        return self._numbers("high")

    @property
    def bandwidth(self) -> Any:
        """The standard deviation of the noise, in the column's units at the estimate, averaged over strata."""
        return self._numbers("bandwidth")

    @property
    def errors(self) -> Floats:
        """The replicates of θ̂* − θ*. NaN marks one in which the statistic did not exist."""
        return self._numbers("errors")

    @property
    def p(self) -> Any:
        return self._numbers("p")

    @property
    def n(self) -> Any:
        """The number of sampled rows behind each estimate."""
        return self._numbers("n")

    @property
    def n_missing(self) -> Any:
        """The number of rows in the domain whose value is missing."""
        return self._numbers("n_missing")

    @property
    def reason(self) -> Any:
        """Why an estimate is NaN, or None."""
        return self._objects([row.reason for row in self._rows])

    @property
    def warning(self) -> Any:
        """Why a standard error should not be trusted, or None."""
        return self._objects([row.warning for row in self._rows])

    @property
    def diagnostics(self) -> Any:
        """What the selector did. For the double bootstrap, `grid` and `risk` are the risk curve."""
        return self._objects([FrozenMapping({**row.diagnostics, **row.details}) for row in self._rows])

    def to_dicts(self) -> list[dict[str, Any]]:
        """The long table, as a list of rows. A `by` column named like one of the others gets the prefix `by_`."""
        records = []
        for row in self._rows:
            figures = {
                "statistic": row.statistic,
                **{name: float(getattr(row, name)) for name in ("p", "estimate", "standard_error", "low", "high")},
                "mse": float(row.standard_error) * float(row.standard_error),
                "bandwidth": float(row.bandwidth),
                **{name: getattr(row, name) for name in ("n", "n_missing", "reason", "warning")},
            }
            taken = {"variable", "seed", "design", *figures}
            labels = {f"by_{key}" if key in taken else key: label for key, label in row.labels.items()}
            details = {f"result_{key}" if key in labels else key: value for key, value in row.details.items()}
            records.append({"variable": row.variable, **labels, **figures, **details})
        return records

    def to_pandas(self) -> Any:
        return display.to_pandas(self.to_dicts())

    def to_polars(self) -> Any:
        return display.to_polars(self.to_dicts())

    def covariance(self) -> Floats:
        """The mean products of the rows' joint errors. The diagonal is `mse`."""
        errors = np.atleast_2d(self.errors)
        return np.array([row_means(errors * row) for row in errors])

    def difference(self, first: Any, second: Any) -> Result:
        """One row minus another, from their joint replicates.

        A row is named by what sets it apart: its level (`0.75`), its domain (`"North"`), its column, or a mapping such
        as `{"region": "North", "p": 0.5}`. What is not named is matched, so there is an answer for each such pair.
        """
        return self._contrast(first, second, np.subtract, "-")

    def ratio(self, first: Any, second: Any) -> Result:
        """One row over another, such as `result.ratio(0.9, 0.1)`. Rows are named as in `difference`."""
        return self._contrast(first, second, np.divide, "/")

    def _contrast(self, first: Any, second: Any, operation: np.ufunc, sign: str) -> Result:
        from sppb.contrasts import contrast

        rows = summarised(contrast(self._rows, first, second, operation, sign), self.interval, self.confidence_level)
        warn_of(rows, known={row.warning for row in self._rows})
        return replace(self, _rows=tuple(rows), _single=len(rows) == 1)

    def plot(self, path: Any = None) -> Any:
        """Draw each estimate's replicates with its interval, and any risk curve. Returns the Matplotlib figure."""
        from sppb.plots import plot_result

        return plot_result(self, path)

    def _heading(self) -> list[str]:
        method = f"bandwidth {self.selector}, {self.kernel} kernel, {self.n_resamples:,} resamples"
        method += ", variance (Algorithm 2)" if self.target == "variance" else ""
        method += f", {100 * self.confidence_level:g}% {self.interval} interval"
        method += "" if self.seed is None else f", seed {self.seed}"
        failed = [f"{self.n_uncalibrated:,} resamples could not meet every calibration total."]
        return [f"Design: {self.design}", f"Method: {method}", *(failed if self.n_uncalibrated else []), *self.notes]

    def __repr__(self) -> str:
        return display.as_text(self._heading(), *display.estimate_cells(self.to_dicts()))

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), *display.estimate_cells(self.to_dicts()))


def describe(row: Row) -> str:
    """Name a row in a message or a title."""
    parts: Sequence[str] = [f"{key} = {label_text(label)}" for key, label in row.labels.items()]
    return display.printable(listing([row.variable, *parts, f"p = {row.p:g}" if row.p == row.p else row.statistic]))


def warn_of(rows: list[Row], known: Collection[str | None] = ()) -> None:
    """Give one warning for each distinct caution, unless it is `known` already."""
    places: dict[str, list[str]] = {}
    for row in rows:
        if row.warning and row.warning not in known:
            places.setdefault(row.warning, []).append(f"({describe(row)})")
    for caution, where in places.items():
        warn(f"{caution[0].upper()}{caution[1:]}: {listing(where, 4)}.", UnreliableWarning)
