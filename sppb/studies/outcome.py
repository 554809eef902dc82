"""The answer of a study, as a table and a picture."""

from dataclasses import dataclass
from typing import Any

from sppb.results.writing.columns import Named
from sppb.results.writing.layout import Layout
from sppb.results.writing.tables import Provenance
from sppb.studies.measures import Cell, Outcome
from sppb.studies.plots import plot_study
from sppb.studies.ranking import rank_kernels
from sppb.studies.samples import Samples
from sppb.studies.tables import IN_BRACKETS, StudyTable, as_columns, layout_of
from sppb.support.arguments import checked

OF_THE_VARIANCE = "Bias and RRMSE are those of the estimated variance, in percent of the true variance."
EXACT = "None of the engine's approximations was used."


@dataclass(frozen=True, eq=False, repr=False)
class Study(StudyTable):
    """The result of `sppb.study`: a row for each scenario, level and method.

    A column that ends in `_mcse` is a Monte Carlo standard error.
    """

    _outcomes: tuple[Outcome, ...]
    seed: int
    _caution: str | None = None

    def _cells(self) -> list[Cell]:
        return [cell for outcome in self._outcomes for cell in outcome.cells()]

    def samples(self) -> Samples:
        """A table with a row for each sample and method: its estimate, its standard error and its intervals."""
        made = provenance_of(self, f"The samples of a simulation study, seed {self.seed}.")
        return Samples(self._cells(), self._naming(), made)

    def kernel_ranking(self) -> list[dict[str, Any]]:
        """For each selector a row for each kernel, best RRMSE first. The `best_…` columns need `rank_kernels=True`."""
        return rank_kernels(self._outcomes)

    @checked
    def plot(self, path: Any = None) -> Any:
        """Draw each scenario's instability curves and selected constants. Returns the Matplotlib figure."""
        return plot_study(self._outcomes, path)

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know when reading the table, such as why a method is left out."""
        return (*scenario_notes(self), *filter(None, [self._caution]))

    def _naming(self) -> list[str]:
        """The printed columns that tell the rows apart. Those of the plan are printed only where they say something."""
        cells = self._cells()
        plans = [cell.plan() for cell in cells]
        return [
            *("design", "population", "n", "N"),
            *(name for name in plans[0] if any(plan[name] for plan in plans)),
            *cells[0].domain(),
            "statistic" if cells[0].scenario.target.indicator else "p",
            *("method", "bandwidth", "kernel"),
        ]

    def _columns(self) -> Named:
        return as_columns([cell.record() for cell in self._cells()])

    def _layout(self) -> Layout:
        records, intervals = self.to_dicts(), self._outcomes[0].scenario.intervals
        names = [
            *self._naming(),
            *("samples", "estimate_bias", "estimate_rmse", "bias_pct", "rrmse_pct"),
            *(f"{kind}_two_tail_pct" for kind in reversed(intervals)),
            f"{intervals[0]}_length",
            *["failed_pct"] * any(record["failed_pct"] for record in records),
            "seconds",
        ]
        return layout_of(records, names, list(self.notes))

    def _provenance(self) -> Provenance:
        return provenance_of(self, f"Simulation study, seed {self.seed}. {IN_BRACKETS}")


def provenance_of(study: Study, heading: str, *notes: str) -> Provenance:
    scenarios = [outcome.scenario for outcome in outcomes_of(study)]
    designs = dict.fromkeys(scenario.plan.design_name for scenario in scenarios)
    methods = dict.fromkeys(method.label for scenario in scenarios for method in scenario.methods)
    return Provenance(", ".join(designs), ", ".join(methods), study.seed, (heading, *notes, *study.notes), None, "")


def scenario_notes(study: Study) -> list[str]:
    """The notes that are not also given as a warning."""
    scenarios = [outcome.scenario for outcome in outcomes_of(study)]
    own = dict.fromkeys(note for scenario in scenarios for note in scenario.notes)
    return [*own, *[OF_THE_VARIANCE] * scenarios[0].is_of_variance, *[EXACT] * scenarios[0].is_exact]


def outcomes_of(study: Study) -> tuple[Outcome, ...]:
    """What a study holds, which is no part of the public interface."""
    return study._outcomes  # noqa: SLF001
