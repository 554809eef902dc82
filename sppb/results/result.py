"""The answer: estimates with their standard errors and intervals."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from sppb.engine.rules import DEFAULT_RULE
from sppb.inference.cautions import joined
from sppb.inference.estimates import Estimate
from sppb.resampling.source import Settings
from sppb.results import display
from sppb.results.contrasts import contrasts, pair_rows
from sppb.results.plots import plot_estimates
from sppb.samples.domains import Domains
from sppb.samples.survey import Survey
from sppb.support.arrays import Floats, row_means
from sppb.support.errors import SppbWarning, UnreliableWarning, listing, warn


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


def _record(row: Estimate) -> dict[str, Any]:
    heading, figure = row.heading, row.figure
    figures = {
        "statistic": heading.statistic,
        "p": float(heading.p),
        "estimate": float(figure.estimate),
        "standard_error": row.standard_error,
        "low": row.low,
        "high": row.high,
        "mse": row.standard_error * row.standard_error,
        "bandwidth": float(figure.bandwidth),
        "n": len(heading.rows),
        "n_missing": len(heading.missing),
        "reason": figure.reason,
        "warning": figure.warning,
    }
    taken = {"variable", "seed", "design", *figures}
    labels = {f"by_{key}" if key in taken else key: label for key, label in heading.labels.items()}
    details = {f"result_{key}" if key in labels else key: value for key, value in heading.details.items()}
    return {"variable": heading.variable, **labels, **figures, **details}


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates, one for each study column, domain and level, in that order.

    With one column, one `p` and no `by`, each figure is a number. Otherwise it is an array with an entry for each row
    of `to_pandas()`, and `errors` has a row for each.
    """

    _rows: tuple[Estimate, ...]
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
    rule: str = DEFAULT_RULE
    _supplied: bool = False

    def _numbers(self, name: str) -> Any:
        values = _frozen(list(map(attrgetter(name), self._rows)))
        if not self._single:
            return values
        return values[0] if values.ndim > 1 else values[0].item()

    def _objects(self, values: list[Any]) -> Any:
        return values[0] if self._single else tuple(values)

    @property
    def estimate(self) -> Any:
        return self._numbers("figure.estimate")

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
        return self._numbers("figure.bandwidth")

    @property
    def errors(self) -> Floats:
        """The replicates of θ̂* − θ*. NaN marks one in which the statistic did not exist.

        Those from replicate weights are scaled, and those of imputations joined, so that `mse` is their mean square.
        """
        return self._numbers("figure.errors")

    @property
    def p(self) -> Any:
        return self._numbers("heading.p")

    @property
    def n(self) -> Any:
        """The number of sampled rows behind each estimate."""
        return self._numbers("heading.rows.size")

    @property
    def n_missing(self) -> Any:
        """The number of rows in the domain whose value is missing."""
        return self._numbers("heading.missing.size")

    @property
    def df(self) -> Any:
        """The design's degrees of freedom in the domain. With imputations, Barnard and Rubin's."""
        return self._numbers("figure.df")

    @property
    def imputation_share(self) -> Any:
        """The share of the variance that is due to imputation."""
        shares = [row.heading.details.get("imputation_share", 0.0) for row in self._rows]
        return shares[0] if self._single else _frozen(shares)

    @property
    def reason(self) -> Any:
        """Why an estimate is NaN, or None."""
        return self._objects([row.figure.reason for row in self._rows])

    @property
    def warning(self) -> Any:
        """Why a standard error should not be trusted, or None."""
        return self._objects([row.figure.warning for row in self._rows])

    @property
    def diagnostics(self) -> Any:
        """What the selector did. For the double bootstrap, `grid` and `risk` are the risk curve."""
        return self._objects([FrozenMapping({**row.figure.diagnostics, **row.heading.details}) for row in self._rows])

    def to_dicts(self) -> list[dict[str, Any]]:
        """The long table, as a list of rows. A `by` column named like one of the others gets the prefix `by_`."""
        return list(map(_record, self._rows))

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
        return self._contrast(first, second, np.subtract)

    def ratio(self, first: Any, second: Any) -> Result:
        """One row over another, such as `result.ratio(0.9, 0.1)`. Rows are named as in `difference`."""
        return self._contrast(first, second, np.divide)

    def _contrast(self, first: Any, second: Any, operation: np.ufunc) -> Result:
        rows = contrasts(pair_rows(self._rows, first, second), operation, self.interval, self.confidence_level)
        _warn_of(rows, known={row.figure.warning for row in self._rows})
        return replace(self, _rows=tuple(rows), _single=len(rows) == 1)

    def plot(self, path: Any = None) -> Any:
        """Draw each estimate's replicates with its interval, and any risk curve. Returns the Matplotlib figure."""
        return plot_estimates(self._rows, self.confidence_level, path)

    def _heading(self) -> list[str]:
        method = f"bandwidth {self.selector}, {self.kernel} kernel"
        method += "" if self._supplied else f", {self.n_resamples:,} resamples"
        method += "" if self.rule == DEFAULT_RULE else f", rule {self.rule}"
        method += ", variance (Algorithm 2)" if self.target == "variance" else ""
        method += f", {100 * self.confidence_level:g}% {self.interval} interval"
        method += "" if self.seed is None or self._supplied else f", seed {self.seed}"
        failed = [f"{self.n_uncalibrated:,} resamples could not meet every calibration total."]
        return [f"Design: {self.design}", f"Method: {method}", *(failed if self.n_uncalibrated else []), *self.notes]

    def __repr__(self) -> str:
        return display.as_text(self._heading(), *display.estimate_cells(self.to_dicts()))

    def _repr_html_(self) -> str:
        return display.as_html(self._heading(), *display.estimate_cells(self.to_dicts()))


def _warn_of(rows: Sequence[Estimate], known: Collection[str | None] = ()) -> None:
    """Give one warning for each distinct caution, unless it is `known` already."""
    places: dict[str, list[str]] = {}
    for row in rows:
        if (caution := row.figure.warning) and caution not in known:
            places.setdefault(caution, []).append(f"({display.printable(str(row.heading))})")
    for caution, where in places.items():
        warn(f"{caution[0].upper()}{caution[1:]}: {listing(where, 4)}.", UnreliableWarning)


def _cautioned(row: Estimate, caution: str | None) -> Estimate:
    if not caution or row.figure.reason:
        return row
    return row._replace(figure=replace(row.figure, warning=joined(caution, row.figure.warning)))


def present(
    estimates: Sequence[Estimate],
    single: bool,
    survey: Survey,
    domains: Domains,
    settings: Settings,
    uncalibrated: int,
    notes: tuple[str, ...],
) -> Result:
    """Give the warnings of a call, and return its result."""
    rows = tuple(_cautioned(row, survey.caution) for row in estimates)
    for doubt in domains.doubts:
        warn(doubt, SppbWarning)
    _warn_of(rows)
    return Result(
        rows,
        single,
        design=str(survey),
        selector=settings.selector.name,
        kernel=settings.kernel.name,
        target=settings.target,
        interval=settings.interval,
        confidence_level=settings.confidence_level,
        n_resamples=settings.n_resamples,
        seed=settings.seed,
        n_uncalibrated=uncalibrated,
        n_undecided=domains.n_undecided,
        notes=(*notes, *domains.doubts),
        rule=settings.rule,
        _supplied=survey.sampling.design is None,
    )
