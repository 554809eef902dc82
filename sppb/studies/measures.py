"""What a study found: the paper's measures, each with its Monte Carlo standard error."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sppb.options import INTERVALS
from sppb.studies.scenarios import FIGURES, Method, Scenario
from sppb.support.arrays import Floats


class Outcome(NamedTuple):
    """The joined answers of a scenario's tasks."""

    scenario: Scenario
    figures: dict[str | int, Floats]

    def cells(self) -> Iterator["Cell"]:
        for k in range(len(self.scenario.levels)):
            for m, method in enumerate(self.scenario.methods):
                figures = dict(zip(FIGURES, self.figures[m][:, k].T, strict=True))
                yield Cell(self.scenario, k, method, figures, self.figures["truth"][:, k] ** 2)


class Measure(NamedTuple):
    """A figure, and each sample's and each true error's linear share in its Monte Carlo error."""

    value: float
    by_sample: Floats
    by_truth: Floats

    @property
    def error(self) -> float:
        if len(self.by_sample) < 2:
            return np.nan
        return float(np.sqrt(sum(part.var(ddof=1) / len(part) for part in self[1:] if len(part) > 1)))


class Cell(NamedTuple):
    """One method at one level of one scenario. `squares` are the true squared errors."""

    scenario: Scenario
    level: int
    method: Method
    figures: dict[str, Floats]
    squares: Floats

    def measures(self) -> dict[str, Measure]:
        def average(values: Floats) -> Measure:
            return Measure(float(values.mean()), values, np.empty(0))

        true = self.squares.mean() or np.nan  # Where every sample gives the true value, relative errors do not exist.
        ratio, drift = self.figures["mse"] / true, self.squares / true
        rrmse = float(np.sqrt(np.mean((ratio - 1) ** 2)))
        per_square = 50 / (rrmse or np.nan)
        found = {
            "bias_pct": Measure(100 * float(ratio.mean() - 1), 100 * ratio, -100 * ratio.mean() * drift),
            "rrmse_pct": Measure(
                100 * rrmse, per_square * (ratio - 1) ** 2, -2 * per_square * np.mean(ratio * (ratio - 1)) * drift
            ),
        }
        for kind in reversed(INTERVALS):
            low, high = self.figures[f"{kind}_low"], self.figures[f"{kind}_high"]
            found[f"{kind}_lower_pct"] = average(100.0 * (low > 0))
            found[f"{kind}_upper_pct"] = average(100.0 * (high < 0))
            found[f"{kind}_two_tail_pct"] = average(100.0 * ((low > 0) | (high < 0)))
            found[f"{kind}_length"] = average(high - low)
        # The first sample of a process also pays for compiling.
        seconds = np.minimum(self.figures["seconds"], 4 * np.median(self.figures["seconds"]))
        return found | {
            "warned_pct": average(100 * self.figures["warned"]),
            "seconds": average(seconds),
        }

    def record(self) -> dict[str, Any]:
        scenario, measures = self.scenario, self.measures()
        return {
            "design": scenario.design_name,
            "population": scenario.population.name,
            "n": scenario.n,
            "N": len(scenario.population.values),
            "p": float(scenario.levels[self.level]),
            "bandwidth": self.method.label,
            "kernel": getattr(self.method.kernel, "name", self.method.kernel),
            "strata": len(scenario.strata),
            "samples": self.method.samples,
            "true_mse": float(self.squares.mean()),
            **{name: measure.value for name, measure in measures.items()},
            **{f"{name}_mcse": measure.error for name, measure in measures.items()},
        }
