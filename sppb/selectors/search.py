"""What the selectors that minimise a bootstrap estimate of risk have in common: the search over a grid."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sppb.contracts import Problem, Resampler, Selection, Selector
from sppb.selectors.reference import robust_constants
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, PluginError

RATIO = 2 ** (1 / 3)  # Between neighbours in a grid that the search finds itself.
FIRST_STEPS = np.arange(-9, 5)  # Its powers, times the normal-reference constant.
EXTRA_STEPS = np.arange(1, 7)
MOST_EXTENSIONS = 3


Candidates = list[tuple[Problem, Selection]]
Curves = dict[str, Floats]  # The `risk` of each candidate, and anything else worth reporting.
Risks = Callable[[Resampler, Candidates, int], Curves]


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


class _Search(NamedTuple):
    risks: Risks
    grid: tuple[float, ...] | None
    n_inner: int

    def curves(self, grids: dict[Problem, Floats]) -> dict[Problem, Curves]:
        """The risk curves of some problems, all from the same draws."""
        if (resampler := next(iter(grids)).resampler) is None:
            raise PluginError("This selector resamples the whole design. Pass it to sppb.quantile as `bandwidth=`.")
        candidates = [(problem, Selection(c, by_stratum_size=True)) for problem, grid in grids.items() for c in grid]
        figures = self.risks(resampler, candidates, self.n_inner)
        ends = np.cumsum([len(grid) for grid in grids.values()])
        return {
            problem: {"grid": grid, **{name: values[end - len(grid) : end] for name, values in figures.items()}}
            for (problem, grid), end in zip(grids.items(), ends, strict=True)
        }

    def select_all(self, problems: Sequence[Problem]) -> list[Selection]:
        if self.grid is not None:
            # A user's constants are in the column's units.
            grids = {problem: np.array(self.grid) / problem.slope for problem in problems}
        else:
            constants = zip(problems, robust_constants(problems), strict=True)
            grids = {problem: np.unique(constant * RATIO**FIRST_STEPS) for problem, constant in constants}
        curves = self.curves(grids)
        for _ in range(MOST_EXTENSIONS if self.grid is None else 0):
            longer = {problem: _extended(curve["grid"], curve["risk"]) for problem, curve in curves.items()}
            if not (grids := {problem: grid for problem, grid in longer.items() if grid is not None}):
                break
            curves |= self.curves(grids)
        return [self.selection(curves[problem], problem.slope) for problem in problems]

    def select(self, problem: Problem) -> Selection:
        return self.select_all([problem])[0]

    def selection(self, curve: Curves, slope: float) -> Selection:
        best, grid = _best(curve["risk"]), curve["grid"]
        on_edge = len(grid) > 1 and (best == len(grid) - 1 or (best == 0 and grid[0] > 0))
        warning = "the least risk lies on an edge of the grid; widen `grid=`" if on_edge and self.grid else None
        shown = grid * slope if self.grid is None else np.array(self.grid)
        diagnostics = {**curve, "grid": shown, "constant": float(shown[best]), "on_edge": on_edge}
        return Selection(float(grid[best]), diagnostics, by_stratum_size=True, warning=warning)


class GridSearch(Selector):
    """Chooses, for each estimate, the constant C of least risk. A stratum of n units gets h = C · n^(−1/5)."""

    grid: tuple[float, ...] | None
    n_inner: int

    def __init__(
        self, name: str, risks: Risks, grid: Sequence[float] | Floats | None, n_inner: int, description: str
    ) -> None:
        if not isinstance(n_inner, numbers.Integral) or n_inner < 2:
            raise InputError(f"`n_inner=` must be a whole number, at least 2, not {n_inner!r}.")
        limits.check(n_inner, limits.RESAMPLES, "second-level resamples", "Lower `n_inner=`.")
        search = _Search(risks, None if grid is None else _check_grid(grid), int(n_inner))
        super().__init__(name, search.select, select_all=search.select_all, description=description)
        object.__setattr__(self, "grid", search.grid)
        object.__setattr__(self, "n_inner", search.n_inner)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GridSearch) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash((self.name, self.grid, self.n_inner))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(grid={self.grid}, n_inner={self.n_inner})"
