"""The test that a figure is the same in all domains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates
from sppb.results.comparing.joint import Units, cautious_errors, families, variance_noise
from sppb.results.comparing.pairwise import Differences
from sppb.results.flags import flag_text, is_suppressed, merged
from sppb.results.frozen import frozen
from sppb.results.writing import display
from sppb.results.writing.columns import Named, free_name, naming_columns, with_columns
from sppb.results.writing.layout import COUNT, ONE_DECIMAL, TWO_DECIMALS, Column, Layout, with_footnotes
from sppb.results.writing.tables import Provenance, Table
from sppb.samples.grouping import Whole
from sppb.support.arrays import Floats
from sppb.support.columns import Objects, objects
from sppb.support.errors import listing
from sppb.variance.errors import ROUNDING

WALD, LARGEST = "adjusted Wald F", "largest difference"
FEWEST_DEGREES = 3  # With fewer in its denominator, F has next to no power.
TOO_FEW = "fewer than two domains have a standard error"
STEPS = {"n_domains": COUNT, "f": TWO_DECIMALS, "df_numerator": COUNT, "df_denominator": ONE_DECIMAL}


class Outcome(NamedTuple):
    f: float = math.nan
    df_numerator: float = math.nan
    df_denominator: float = math.nan
    p_value: float = math.nan
    method: str | None = None


def _design_df(errors: Floats, noise: Floats) -> float:
    """The degrees of freedom of the Wishart matrix that is as noisy as the estimated covariance of the differences.

    They are the design's where all the domains reach all its units. For two strata they are Welch's.
    """
    count, precisions = len(errors), 1 / np.maximum(errors, ROUNDING)
    direction = precisions / np.linalg.norm(precisions)
    projection = np.eye(count) - np.outer(direction, direction)
    own = np.diag(projection)
    total = float(((np.outer(own, own) + projection**2) * noise).sum())
    return count * (count - 1) / total if total > 0 else math.inf


def _wald(rows: Estimates, units: Units) -> Outcome | None:
    """Korn and Graubard's adjusted Wald test. None where the covariance cannot be inverted, or hardly."""
    from scipy.special import chdtrc, fdtrc

    (below, above), estimates = cautious_errors(rows), rows.figures.estimate
    unit = max(below.max(), above.max()) or 1.0
    # Each error is taken on the side of the value that the figures would have in common.
    common = np.average(estimates, weights=np.maximum((below + above) / unit, ROUNDING) ** -2)
    errors = np.where(estimates == common, np.maximum(below, above), np.where(estimates > common, below, above))
    # Each difference from the most precise domain is put on its own scale, so that a small one is not taken for 0.
    errors, base = errors / unit, int(errors.argmin())
    scales = np.hypot(errors, errors[base])
    contrast = np.eye(len(errors)) - np.eye(len(errors))[base]
    contrast = np.delete(contrast / np.where(scales > 0, scales, 1.0)[:, np.newaxis], base, axis=0)
    gaps, loadings = contrast @ ((estimates - estimates[base]) / unit), contrast * errors
    variances, directions = np.linalg.eigh(loadings @ rows.figures.errors.correlations() @ loadings.T)
    along, varies = gaps @ directions, variances > 1e-10
    if not varies.any() or np.abs(along[~varies]).sum() > 1e-6 * np.abs(along).sum():
        return None
    count, df = int(varies.sum()), _design_df(errors, variance_noise(rows, units))
    wald, left = float((along[varies] ** 2 / variances[varies]).sum()), df - count + 1
    if count > 1 and left < FEWEST_DEGREES - 1e-9:
        return None
    f = wald / count * (1 - (count - 1) / df)
    p_value = chdtrc(count, wald) if math.isinf(df) else fdtrc(count, left, f)
    return Outcome(f, float(count), left, float(p_value), WALD)


def _outcome(rows: Estimates, units: Units) -> Outcome:
    if len(rows.figures) < 2:
        return Outcome()
    return _wald(rows, units) or Outcome(p_value=Differences.of(rows, units).least_p_value(), method=LARGEST)


def _figures(rows: Estimates, flags: Objects, compared: list[Any], units: Units) -> dict[str, Any]:
    headings, usable = rows.headings, rows.figures.has_error
    tested = rows.take(usable.nonzero()[0])
    left_out = zip(*(display.label_cells(headings.labels[name][~usable]) for name in compared), strict=True)
    return {
        "statistic": headings.statistic[0],
        "p": float(headings.p[0]),
        "n_domains": len(tested.figures),
        **_outcome(tested, units)._asdict(),
        "left_out": listing(list(map(" / ".join, left_out))) or None,
        "flag": flag_text(merged(*flags[~is_suppressed(flags)])),
        "reason": TOO_FEW if len(tested.figures) < 2 else None,
        "warning": next(filter(None, tested.figures.warning), None),
    }


@dataclass(frozen=True, eq=False, repr=False)
class EqualityTest(Table):
    """A table of tests: of equality across domains, for each figure, or of the terms of a regression.

    With one test each figure is a number, and otherwise an array.
    """

    _labels: Named
    _figures: Sequence[dict[str, Any]]  # Those of each test.
    _made: Provenance
    _title = "Tests"

    def _numbers(self, name: str) -> Any:
        values = [figures.get(name, math.nan) for figures in self._figures]
        return values[0] if len(values) == 1 else frozen(values)

    def _texts(self, name: str) -> Any:
        values = tuple(figures[name] for figures in self._figures)
        return values[0] if len(values) == 1 else values

    @property
    def p_value(self) -> Any:
        return self._numbers("p_value")

    @property
    def f(self) -> Any:
        """The adjusted Wald statistic. NaN where the test rests on the largest difference."""
        return self._numbers("f")

    @property
    def df_numerator(self) -> Any:
        return self._numbers("df_numerator")

    @property
    def df_denominator(self) -> Any:
        return self._numbers("df_denominator")

    @property
    def n_domains(self) -> Any:
        """The number of domains compared. Those without a standard error, suppressed ones too, are left out."""
        return self._numbers("n_domains")

    @property
    def method(self) -> Any:
        """Either "adjusted Wald F" or, with too few degrees of freedom for that, "largest difference"."""
        return self._texts("method")

    @property
    def reason(self) -> Any:
        """Why a p-value is NaN, or None."""
        return self._texts("reason")

    @property
    def warning(self) -> Any:
        """Why the standard error of one of the domains should not be trusted, or None."""
        return self._texts("warning")

    def _column(self, name: str) -> Objects:
        return objects([figures.get(name) for figures in self._figures])

    def _columns(self) -> Named:
        return with_columns(self._labels, {name: self._column(name) for name in self._figures[0]})

    def _provenance(self) -> Provenance:
        return self._made

    def _layout(self) -> Layout:
        names = [one["statistic"] if math.isnan(one["p"]) else f"P{100 * one['p']:.10g}" for one in self._figures]
        steps = {name: step for name, step in STEPS.items() if name in self._figures[0]}
        figures = [
            Column("statistic", names),
            *(Column.of_numbers(name, self._column(name), step) for name, step in steps.items()),
            Column.of_p_values("p_value", self._column("p_value")),
        ]
        columns = [Column.of_labels(*one) for one in self._labels.items()]
        columns += [one._replace(title=free_name(one.title, self._labels)) for one in figures]
        instead = "F cannot be used here, so the test rests on the largest difference"
        return with_footnotes(
            columns,
            [instead * (method == LARGEST) for method in self._column("method")],
            [names and f"left out: {names}" for names in self._column("left_out")],
            [flag and f"some domains are flagged ({flag})" for flag in self._column("flag")],
            self._column("reason"),
            self._column("warning"),
        )


def _compared_in(headings: Headings, row: int, compared: list[Any]) -> str:
    """Under `by_each`, each test is across its own column."""
    return " and ".join(str(name) for name in compared if not isinstance(headings.labels[name][row], Whole))


def equality_test(rows: Estimates, flags: Objects, across: Any, units: Units, made: Provenance) -> EqualityTest:
    compared, groups = families(rows.headings, across)
    figures = [_figures(rows.take(family), flags[family], compared, units) for family in groups]
    firsts = rows.headings.take(np.array([family[0] for family in groups]))
    kept = firsts.changed(labels={name: labels for name, labels in firsts.labels.items() if name not in compared})
    if len(set(across_each := [_compared_in(firsts, k, compared) for k in range(len(firsts))])) > 1:
        kept = kept.changed(labels=kept.labels | {"across": objects(across_each)})
    note = f"Test: the figure is the same across {' and '.join(map(str, compared))}"
    if any(None in rows.headings.labels[name][rows.figures.has_error] for name in compared):
        note += ". The rows whose label is missing count as a domain"
    return EqualityTest(naming_columns(kept, kept.has_categories), figures, made._replace(notes=(*made.notes, note)))
