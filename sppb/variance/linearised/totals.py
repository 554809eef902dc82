"""What the linearised methods ask of a design or of replicate weights: the errors of some weighted totals."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from sppb.estimands.scores import Scores
from sppb.support.arrays import Floats


class Assessment(NamedTuple):
    """The errors of some weighted totals.

    Attributes:
        standard_errors: That of each figure.
        draw: Returns joint replicates of their errors, a row for each figure. A formula makes them only when asked.
        variances: For each probe, the variances of its totals.
    """

    standard_errors: Floats
    draw: Callable[[], Floats]
    variances: list[Floats]


class Totals(Protocol):
    """Where the errors of weighted totals come from."""

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> Assessment:
        """The errors of the `figures`. Each may have a probe: further totals, whose variances alone are wanted."""
