"""The test that a figure is the same in all domains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.estimand import Heading
from sppb.inference.estimates import Estimate
from sppb.results.comparing.joint import (
    ROUNDING,
    Units,
    cautious_errors,
    correlations,
    families,
    has_error,
    variance_noise,
)
from sppb.results.comparing.pairwise import Differences
from sppb.results.frozen import frozen
from sppb.results.reliability import SUPPRESSED, Flag, flag_text, grade_of, merged
from sppb.results.writing import columns, display
from sppb.results.writing.display import Cells, Records
from sppb.results.writing.tables import Provenance, Table
from sppb.support.arrays import Floats
from sppb.support.errors import listing

WALD, LARGEST = "adjusted Wald F", "largest difference"
FEWEST_DEGREES = 3  # With fewer in its denominator, F has next to no power.
TOO_FEW = "fewer than two domains have a standard error"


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


def _wald(rows: Sequence[Estimate], units: Units) -> Outcome | None:
    """Korn and Graubard's adjusted Wald test. None where the covariance cannot be inverted, or hardly."""
    from scipy.special import chdtrc, fdtrc

    (below, above), estimates = cautious_errors(rows), np.array([row.figure.estimate for row in rows])
    unit = max(below.max(), above.max()) or 1.0
    # Each error is taken on the side of the value that the figures would have in common.
    common = np.average(estimates, weights=np.maximum((below + above) / unit, ROUNDING) ** -2)
    errors = np.where(estimates == common, np.maximum(below, above), np.where(estimates > common, below, above))
    # Each difference from the most precise domain is put on its own scale, so that a small one is not taken for 0.
    errors, base = errors / unit, int(errors.argmin())
    scales = np.hypot(errors, errors[base])
    contrast = np.eye(len(rows)) - np.eye(len(rows))[base]
    contrast = np.delete(contrast / np.where(scales > 0, scales, 1.0)[:, np.newaxis], base, axis=0)
    gaps, loadings = contrast @ ((estimates - estimates[base]) / unit), contrast * errors
    variances, directions = np.linalg.eigh(loadings @ correlations(rows) @ loadings.T)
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


def _outcome(rows: Sequence[Estimate], units: Units) -> Outcome:
    if len(rows) < 2:
        return Outcome()
    return _wald(rows, units) or Outcome(p_value=Differences.of(rows, units).least_p_value(), method=LARGEST)


def _figures(rows: list[Estimate], flags: list[Flag], compared: list[Any], units: Units) -> dict[str, Any]:
    def name(heading: Heading) -> str:
        return " / ".join(display.label_cell(heading.labels[key]) for key in compared)

    tested, heading = [row for row in rows if has_error(row)], rows[0].heading
    left_out = [name(row.heading) for row in rows if not has_error(row)]
    return {
        "statistic": heading.statistic,
        "p": float(heading.p),
        "n_domains": len(tested),
        **_outcome(tested, units)._asdict(),
        "left_out": listing(left_out) or None,
        "flag": flag_text(merged(*(flag for flag in flags if grade_of(flag) != SUPPRESSED))),
        "reason": TOO_FEW if len(tested) < 2 else None,
        "warning": next((row.figure.warning for row in tested if row.figure.warning), None),
    }


@dataclass(frozen=True, eq=False, repr=False)
class EqualityTest(Table):
    """A table of tests: of equality across domains, for each figure, or of the terms of a regression.

    With one test each figure is a number, and otherwise an array.
    """

    _labels: Records
    _figures: Records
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

    def to_dicts(self) -> Records:
        return list(map(columns.with_columns, self._labels, self._figures))

    def _provenance(self) -> Provenance:
        return self._made

    def _cells(self) -> tuple[Cells, list[str]]:
        def shown(labels: dict[str, Any], test: dict[str, Any]) -> dict[str, str]:
            figures = {
                "statistic": test["statistic"] if math.isnan(test["p"]) else f"P{100 * test['p']:.10g}",
                **({"n_domains": f"{test['n_domains']:,}"} if "n_domains" in test else {}),
                "f": f"{test['f']:,.2f}",
                "df_numerator": f"{test['df_numerator']:,.0f}",
                "df_denominator": f"{test['df_denominator']:,.1f}",
                "p_value": display.p_value_cell(test["p_value"]),
            }
            figures = {key: "NaN" if text == "nan" else text for key, text in figures.items()}
            return columns.with_columns({key: display.label_cell(label) for key, label in labels.items()}, figures)

        def remarks(test: dict[str, Any]) -> list[str | None]:
            return [
                "F cannot be used here, so the test rests on the largest difference" * (test["method"] == LARGEST),
                test.get("left_out") and f"left out: {test['left_out']}",
                test.get("flag") and f"some domains are flagged ({test['flag']})",
                test["reason"],
                test["warning"],
            ]

        lines = list(map(shown, self._labels, self._figures))
        marks, notes = display.footnotes(list(map(remarks, self._figures)))
        return {key: [line[key] for line in lines] for key in lines[0]} | ({"(note)": marks} if notes else {}), notes


def equality_test(
    rows: Sequence[Estimate], flags: Sequence[Flag], across: Any, units: Units, made: Provenance
) -> EqualityTest:
    compared, groups = families(rows, across)
    labels, figures = [], []
    for family in groups:
        heading = rows[family[0]].heading
        kept = {key: label for key, label in heading.labels.items() if key not in compared}
        labels.append(columns.naming_columns(replace(heading, labels=kept), heading.category is not None))
        figures.append(_figures([rows[k] for k in family], [flags[k] for k in family], compared, units))
    note = f"Test: the figure is the same across {' and '.join(map(str, compared))}"
    if any(has_error(row) and row.heading.labels[key] is None for row in rows for key in compared):
        note += ". The rows whose label is missing count as a domain"
    return EqualityTest(labels, figures, made._replace(notes=(*made.notes, note)))
