"""Bandwidths that do not depend on the data: none at all, or a number."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sppb.contracts import Problem, Selection, Selector
from sppb.errors import InputError

if TYPE_CHECKING:
    from sppb.job import Job


@dataclass(frozen=True)
class _Always:
    bandwidth: float

    def __call__(self, problem: Problem) -> float:
        return self.bandwidth


class Fixed(Selector):
    """A bandwidth in the units of the study column."""

    def __init__(self, bandwidth: float) -> None:
        if not 0 <= bandwidth < math.inf:
            raise InputError(f"A numeric `bandwidth=` must be finite and 0 or more, not {bandwidth!r}.")
        super().__init__(f"{bandwidth:g}", _Always(bandwidth))

    def _select_all(self, job: Job) -> list[Selection | float]:
        assert isinstance(self.select, _Always)
        return [self.select.bandwidth / slope for slope in job.slopes()]


NONE = Selector("none", _Always(0.0), description="No smoothing: the ordinary pseudo-population bootstrap")
