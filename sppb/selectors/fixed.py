"""Bandwidths that do not depend on the data: none at all, or a number."""

import math
from functools import partial

from sppb.contracts import Problem, Selector
from sppb.support.errors import InputError


def _on_working_scale(bandwidth: float, problem: Problem) -> float:
    return bandwidth / problem.slope


def fixed(bandwidth: float) -> Selector:
    """A bandwidth in the units of the study column."""
    if not 0 <= bandwidth < math.inf:
        raise InputError(f"A numeric `bandwidth=` must be finite and 0 or more, not {bandwidth!r}.")
    return Selector(f"{bandwidth:g}", partial(_on_working_scale, bandwidth))


NONE = Selector(
    "none", partial(_on_working_scale, 0.0), description="No smoothing: the ordinary pseudo-population bootstrap"
)
