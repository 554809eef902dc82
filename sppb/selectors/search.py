"""What the selectors that minimise a bootstrap estimate of risk have in common: the search over a grid."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sppb import limits
from sppb.arrays import Floats
from sppb.contracts import Candidate, Problem, Selection, Selector
from sppb.errors import InputError, PluginError
from sppb.selectors.auto import reference_constant

if TYPE_CHECKING:
    from sppb.job import Job
    from sppb.plan import Plan

RATIO = 2 ** (1 / 3)  # Between neighbours in a grid that the search finds itself.
FIRST_STEPS = np.arange(-9, 5)  # Its powers, times the normal-reference constant.
EXTRA_STEPS = np.arange(1, 7)
MOST_EXTENSIONS = 3


def _needs_the_design(problem: Problem) -> float:
    raise PluginError("This selector resamples the whole design. Pass it to sppb.quantile as `bandwidth=`.")


def _check_grid(grid: Any) -> tuple[float, ...]:
    limits.check(len(grid) if hasattr(grid, "__len__") else 0, limits.GRID, "grid points", "Use a shorter `grid=`.")
    try:
        constants = np.array(grid, np.float64)
    except (TypeError, ValueError):
        constants = np.array([])
    if constants.ndim != 1 or not len(constants) or not ((constants >= 0) & (constants < np.inf)).all():
        raise InputError("`grid=` must be a list of finite constants, each 0 or more.")
    return tuple(np.unique(constants).tolist())


def _best(risk: Floats) -> int:
    return int(np.argmin(np.where(np.isnan(risk), np.inf, risk)))


def _extended(grid: Floats, risk: Floats) -> Floats | None:
    """A longer grid if the least risk lies on an edge of this one."""
    if len(grid) == 1 or 0 < _best(risk) < len(grid) - 1:
        return None
    extra = grid[0] / RATIO**EXTRA_STEPS if _best(risk) == 0 else grid[-1] * RATIO**EXTRA_STEPS
    return np.union1d(grid, extra)


class GridSearch(Selector):
    """Chooses, for each estimate, the constant C of least risk. A stratum of n units gets h = C · n^(−1/5)."""

    grid: tuple[float, ...] | None
    n_inner: int

    def __init__(self, name: str, grid: Sequence[float] | Floats | None, n_inner: int, description: str) -> None:
        if not isinstance(n_inner, numbers.Integral) or n_inner < 2:
            raise InputError(f"`n_inner=` must be a whole number, at least 2, not {n_inner!r}.")
        limits.check(n_inner, limits.RESAMPLES, "second-level resamples", "Lower `n_inner=`.")
        super().__init__(name, _needs_the_design, description=description)
        object.__setattr__(self, "grid", None if grid is None else _check_grid(grid))
        object.__setattr__(self, "n_inner", int(n_inner))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self.name, self.grid, self.n_inner))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(grid={self.grid}, n_inner={self.n_inner})"

    def _risks(self, job: Job, plan: Plan) -> dict[str, Floats]:
        """For each target of the plan, the `risk` and anything else worth reporting."""
        raise NotImplementedError

    def _curves(self, job: Job, grids: dict[int, Floats]) -> dict[int, dict[str, Floats]]:
        """The risk curves of some problems, all from the same draws."""
        candidates: list[list[Candidate]] = [[] for _ in job.parts]
        for k, grid in grids.items():
            part, level = divmod(k, len(job.levels))
            candidates[part] += [Candidate(job.levels[level], Selection(c, by_stratum_size=True)) for c in grid]
        figures = self._risks(job, job.plan(candidates, own_units=False))
        ends = np.cumsum([len(grid) for grid in grids.values()])
        return {
            k: {"grid": grid, **{name: values[end - len(grid) : end] for name, values in figures.items()}}
            for (k, grid), end in zip(grids.items(), ends, strict=True)
        }

    def _select_all(self, job: Job) -> list[Selection | float]:
        if self.grid is not None:
            # A user's constants are in the column's units.
            grids = {k: np.array(self.grid) / slope for k, slope in enumerate(job.slopes())}
        else:
            grids = {k: np.unique(reference_constant(p) * RATIO**FIRST_STEPS) for k, p in enumerate(job.problems())}
        curves = self._curves(job, grids)
        for _ in range(MOST_EXTENSIONS if self.grid is None else 0):
            longer = {k: _extended(curve["grid"], curve["risk"]) for k, curve in curves.items()}
            if not (grids := {k: grid for k, grid in longer.items() if grid is not None}):
                break
            curves |= self._curves(job, grids)
        return [self._selection(curves[k], slope) for k, slope in enumerate(job.slopes())]

    def _selection(self, curve: dict[str, Floats], slope: float) -> Selection:
        best, grid = _best(curve["risk"]), curve["grid"]
        on_edge = len(grid) > 1 and (best == len(grid) - 1 or (best == 0 and grid[0] > 0))
        warning = "the least risk lies on an edge of the grid; widen `grid=`" if on_edge and self.grid else None
        shown = grid * slope if self.grid is None else np.array(self.grid)
        diagnostics = {**curve, "grid": shown, "constant": float(shown[best]), "on_edge": on_edge}
        return Selection(float(grid[best]), diagnostics, by_stratum_size=True, warning=warning)
