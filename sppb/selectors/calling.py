"""How a selector's compiled functions are called."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sppb.contracts import Problem, Selection, Selector
from sppb.support import jit
from sppb.support.arrays import Floats, read_only


def call(function: Callable[..., float], role: str, name: str, arrays: list[Floats], numbers: list[float]) -> Any:
    """A plugin's function gets copies, which it may change. sppb's own wait to be compiled until that pays."""
    if isinstance(function, jit.Function):
        return function(*map(read_only, arrays), *map(float, numbers))
    from sppb.bootstrap.drawing.plugin_code import bound

    copies = [np.array(array, np.float64, order="C") for array in arrays]
    return bound(function, role, f"selector {name!r}")(*copies, *map(float, numbers))


def bandwidth_by(function: Callable[..., float], name: str, problem: Problem) -> float:
    """What a function of the values, the weights, the level and the roughness gives for a problem."""
    level = 0.5 if problem.p is None else problem.p
    return float(
        call(function, "bandwidth", name, [problem.values, problem.weights], [level, problem.kernel.roughness])
    )


def answers(selector: Selector, problems: list[Problem]) -> list[Selection | float]:
    """A selector's answers as it gives them, whichever kind of function it has."""
    if selector.select_all:
        return list(selector.select_all(problems))
    if selector.select:
        return [selector.select(problem) for problem in problems]
    assert selector.bandwidth is not None
    selections: list[Selection | float] = []
    for problem in problems:
        bandwidth, size = bandwidth_by(selector.bandwidth, selector.name, problem), problem.effective_size
        selections.append(Selection(bandwidth, {"constant": bandwidth * size**0.2, "effective_size": size}))
    return selections
