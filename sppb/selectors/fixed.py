"""Bandwidths that do not depend on the data: none at all, or a number."""

import math
from functools import partial

from sppb.contracts import Problem, Selector
from sppb.support.arrays import Floats
from sppb.support.errors import InputError
from sppb.support.jit import helper


def _on_working_scale(bandwidth: float, problem: Problem) -> float:
    return bandwidth / problem.slope


def fixed(bandwidth: float) -> Selector:
    """A bandwidth in the units of the study column. It needs the problem, which says how to leave those units."""
    if not 0 <= bandwidth < math.inf:
        raise InputError(f"A numeric `bandwidth=` must be finite and 0 or more, not {bandwidth!r}.")
    return Selector(f"{bandwidth:g}", partial(_on_working_scale, bandwidth))


@helper
def _zero(values: Floats, weights: Floats, p: float, roughness: float) -> float:
    return 0.0


NONE = Selector("none", bandwidth=_zero, description="No smoothing: the ordinary pseudo-population bootstrap")
