"""The answer of a study, as a table and a picture."""

from dataclasses import dataclass
from typing import Any

from sppb.options import INTERVALS
from sppb.results import display
from sppb.studies.measures import Cell, Outcome
from sppb.studies.plots import plot_study

SHOWN = ("design", "population", "n", "N", "p", "bandwidth", "kernel", "samples", "bias_pct", "rrmse_pct")


def study_cells(records: display.Records, names: list[str]) -> display.Cells:
    """Some columns of a study's rows as text, each with its Monte Carlo error in brackets."""

    def text(record: dict[str, Any], name: str) -> str:
        value, error = record[name], record.get(f"{name}_mcse")
        if name == "p" or not isinstance(value, float):
            return "" if value is None else str(value)
        if name.startswith("seconds") or name.endswith("length"):
            return display.rounded(value, abs(value))
        return "" if value != value else f"{value:.1f}" + ("" if error is None or error != error else f" ({error:.1f})")

    return {
        name.replace("_two_tail_pct", " miss %").replace("_pct", " %"): [text(r, name) for r in records]
        for name in names
    }


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `sppb.study`: a row for each scenario, level and method."""

    _outcomes: tuple[Outcome, ...]
    seed: int

    def _cells(self) -> list[Cell]:
        return [cell for outcome in self._outcomes for cell in outcome.cells()]

    def to_dicts(self) -> list[dict[str, Any]]:
        """The table as a list of rows. A column that ends in `_mcse` is a Monte Carlo standard error."""
        return [cell.record() for cell in self._cells()]

    def to_pandas(self) -> Any:
        return display.to_pandas(self.to_dicts())

    def to_polars(self) -> Any:
        return display.to_polars(self.to_dicts())

    def plot(self, path: Any = None) -> Any:
        """Draw each scenario's instability curve and selected constants. Returns the Matplotlib figure."""
        return plot_study(self._outcomes, path)

    def _table(self) -> tuple[list[str], display.Cells, list[str]]:
        names = [*SHOWN, *(f"{kind}_two_tail_pct" for kind in reversed(INTERVALS)), "percentile_length", "seconds"]
        heading = f"Simulation study, seed {self.seed}. Monte Carlo standard errors are in brackets."
        return [heading], study_cells(self.to_dicts(), names), []

    def __repr__(self) -> str:
        return display.as_text(*self._table())

    def _repr_html_(self) -> str:
        return display.as_html(*self._table())


def outcomes_of(study: Study) -> tuple[Outcome, ...]:
    """What a study holds, which is no part of the public interface."""
    return study._outcomes  # noqa: SLF001
