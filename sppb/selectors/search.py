"""What the selectors that minimise a bootstrap estimate of risk have in common: the search over a grid."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sppb.contracts import Problem, Selection, Selector
from sppb.selectors.auto import robust_bandwidth
from sppb.selectors.calling import bandwidth_by, call
from sppb.selectors.outcomes import OUTCOMES, Curves
from sppb.support import limits
from sppb.support.arguments import checked
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, PluginError, unknown_name
from sppb.support.loading import declaration

RATIO = 2 ** (1 / 3)  # Between neighbours in a grid that the search finds itself.
FIRST_STEPS = np.arange(-9, 5)  # Its powers, times the normal-reference constant.
EXTRA_STEPS = np.arange(1, 7)
MOST_EXTENSIONS = 3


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
    name: str
    risk: Callable[[Floats, float], float]
    outcomes: str
    grid: tuple[float, ...] | None
    n_inner: int

    def curves(self, grids: dict[Problem, Floats]) -> dict[Problem, Curves]:
        """The risk curves of some problems, all from the same draws."""
        if (resampler := next(iter(grids)).resampler) is None:
            raise PluginError("This selector resamples the whole design. Pass it to sppb.quantile as `bandwidth=`.")
        candidates = [(problem, Selection(c, by_stratum_size=True)) for problem, grid in grids.items() for c in grid]
        outcomes, targets, reported = OUTCOMES[self.outcomes](resampler, candidates, self.n_inner)
        risks = [call(self.risk, "risk", self.name, [row], [aim]) for row, aim in zip(outcomes, targets, strict=True)]
        figures = {"risk": np.array(risks, np.float64), **reported}
        if np.isfinite(outcomes).all() and np.isfinite(targets).all() and np.isnan(figures["risk"]).all():
            raise PluginError(f"The selector {self.name!r} must give a risk that is a number, but gave only NaN.")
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
            constants = {
                one: bandwidth_by(robust_bandwidth, self.name, one) * one.effective_size**0.2 for one in problems
            }
            grids = {problem: np.unique(constant * RATIO**FIRST_STEPS) for problem, constant in constants.items()}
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


@declaration
@checked
class GridSearch(Selector):
    """Chooses, for each estimate, the constant C of least risk. A stratum of n units gets h = C · n^(−1/5).

    Args:
        name: What users pass as `bandwidth=`.
        risk: Compiled `risk(outcomes, target)`: the risk of one constant, from the outcome of each resample. An
            outcome that does not exist is NaN, and a constant whose risk is NaN is passed over.
        outcomes: Under "mse", an outcome is a resample's own estimate of the MSE, and the target is the MSE of the
            first level. "unsmoothed-mse" starts each second level from the values without their noise. Under
            "misses", it is 1, −1 or 0 as the resample's interval lies above θ*, lies below it or covers it, and the
            target is the share that should miss on each side.
        grid, n_inner: As in `DoubleBootstrap`.
        description: One line for `sppb plugins`.
    """

    grid: tuple[float, ...] | None
    n_inner: int
    _search: _Search

    def __init__(
        self,
        name: str,
        risk: Callable[[Floats, float], float],
        *,
        outcomes: str = "mse",
        grid: Sequence[float] | Floats | None = None,
        n_inner: int = 50,
        description: str = "",
    ) -> None:
        if not callable(risk):
            raise InputError(f"The selector {name!r} takes a function as `risk=`, not {risk!r}.")
        if outcomes not in OUTCOMES:
            raise InputError(unknown_name("kind of `outcomes=`", outcomes, OUTCOMES))
        if not isinstance(n_inner, numbers.Integral) or n_inner < 2:
            raise InputError(f"`n_inner=` must be a whole number, at least 2, not {n_inner!r}.")
        limits.check(n_inner, limits.RESAMPLES, "second-level resamples", "Lower `n_inner=`.")
        search = _Search(name, risk, outcomes, None if grid is None else _check_grid(grid), int(n_inner))
        super().__init__(name, search.select, select_all=search.select_all, description=description)
        vars(self).update(grid=search.grid, n_inner=search.n_inner, _search=search)

    def with_grid(self, grid: Sequence[float] | Floats | None, n_inner: int) -> "GridSearch":
        """The same search, over other constants."""
        name, risk, outcomes, *_ = self._search
        other = object.__new__(type(self))
        GridSearch.__init__(
            other, name, risk, outcomes=outcomes, grid=grid, n_inner=n_inner, description=self.description
        )
        return other

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GridSearch) and other._search == self._search

    def __hash__(self) -> int:
        return hash((self.name, self.grid, self.n_inner))

    def __repr__(self) -> str:
        return f"GridSearch({self.name!r}, grid={self.grid}, n_inner={self.n_inner})"
