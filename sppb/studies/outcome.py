"""The answer of a study, as a table and a picture."""

from dataclasses import dataclass
from typing import Any

from sppb.results.writing import display
from sppb.studies.measures import Cell, Outcome
from sppb.studies.plots import plot_study
from sppb.studies.ranking import rank_kernels
from sppb.support.arguments import checked

# Columns that are printed only where they say something.
OPTIONAL = ("clusters", "second_stage_size", "replace", "replicates", "failed_pct")


def study_cells(records: display.Records, names: list[str]) -> display.Cells:
    """Some columns of a study's rows as text, each with its Monte Carlo error in brackets."""

    def text(record: dict[str, Any], name: str) -> str:
        value, error = record[name], record.get(f"{name}_mcse")
        if error is None and not name.startswith("paper_") and not name.endswith("_pct"):
            return "" if value is None or value != value else str(value)
        if value != value:
            return ""
        if name.startswith("seconds") or name.endswith("length"):
            return display.rounded(value, abs(value))
        return f"{value:.1f}" + ("" if error is None or error != error else f" ({error:.1f})")

    return {
        name.replace("_two_tail_pct", " miss %").replace("_pct", " %"): [text(r, name) for r in records]
        for name in names
    }


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `sppb.study`: a row for each scenario, level and method."""

    _outcomes: tuple[Outcome, ...]
    seed: int
    _caution: str | None = None

    def _cells(self) -> list[Cell]:
        return [cell for outcome in self._outcomes for cell in outcome.cells()]

    def to_dicts(self) -> list[dict[str, Any]]:
        """The table as a list of rows. A column that ends in `_mcse` is a Monte Carlo standard error."""
        return [cell.record() for cell in self._cells()]

    def to_pandas(self) -> Any:
        return display.to_pandas(self.to_dicts())

    def to_polars(self) -> Any:
        return display.to_polars(self.to_dicts())

    def kernel_ranking(self) -> list[dict[str, Any]]:
        """For each selector a row for each kernel, best RRMSE first. The `best_…` columns need `rank_kernels=True`."""
        return rank_kernels(self._outcomes)

    @checked
    def plot(self, path: Any = None) -> Any:
        """Draw each scenario's instability curve and selected constants. Returns the Matplotlib figure."""
        return plot_study(self._outcomes, path)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the table, such as why a method is left out."""
        return (*scenario_notes(self), *filter(None, [self._caution]))

    def _table(self) -> tuple[list[str], display.Cells, list[str]]:
        records, scenario = self.to_dicts(), self._outcomes[0].scenario
        keys = list(records[0])
        domains = keys[len(keys) - len(scenario.population.by) :]
        used = {name for name in OPTIONAL for record in records if record[name]}
        names = [
            *("design", "population", "n", "N"),
            *(name for name in OPTIONAL[:-1] if name in used),
            *domains,
            "statistic" if scenario.target.indicator else "p",
            *("method", "bandwidth", "kernel", "samples", "bias_pct", "rrmse_pct"),
            *(f"{kind}_two_tail_pct" for kind in reversed(scenario.intervals)),
            f"{scenario.intervals[0]}_length",
            *(name for name in OPTIONAL[-1:] if name in used),
            "seconds",
        ]
        heading = f"Simulation study, seed {self.seed}. Monte Carlo standard errors are in brackets."
        return [heading], study_cells(records, names), list(self.notes)

    def __repr__(self) -> str:
        return display.as_text(*self._table())

    def _repr_html_(self) -> str:
        return display.as_html(*self._table())


def scenario_notes(study: Study) -> list[str]:
    """The notes that are not also given as a warning."""
    return list(dict.fromkeys(note for outcome in outcomes_of(study) for note in outcome.scenario.notes))


def outcomes_of(study: Study) -> tuple[Outcome, ...]:
    """What a study holds, which is no part of the public interface."""
    return study._outcomes  # noqa: SLF001
