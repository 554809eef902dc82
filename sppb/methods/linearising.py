"""The methods that draw no resample: each figure's error is that of a weighted total of scores."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sppb.estimands.scores import Scores
from sppb.inference.figures import Figures
from sppb.support.arrays import Floats, offsets
from sppb.variance.errors import Errors
from sppb.variance.source import Source


class Linearisation(Protocol):
    """One estimator's way from its scores to its figures.

    Attributes:
        scores: The totals that it needs. The figures vary together as the first `count` of them do.
        count: The number of figures.
        first_measured: It needs the standard errors of the totals from this one on.
    """

    scores: Scores
    count: int
    first_measured: int

    def figures(self, errors: Errors, standard_errors: Floats) -> Figures: ...


def from_totals(steps: Sequence[Linearisation], source: Source, textbook: bool = False) -> list[Figures]:
    """The source gets the scores of a whole call at once, so that they share a pass over the rows, and replicates."""
    if not steps:
        return []
    totals, first = (
        source.totals(Scores.stack([one.scores for one in steps]), textbook),
        offsets([one.scores.count for one in steps]),
    )
    followed = [start + np.arange(one.count) for one, start in zip(steps, first, strict=False)]
    measured = [
        start + np.arange(one.first_measured, one.scores.count) for one, start in zip(steps, first, strict=False)
    ]
    errors, standard_errors = totals.errors(np.concatenate(followed)), totals.standard_errors(np.concatenate(measured))
    if len(steps) == 1:
        return [steps[0].figures(errors, standard_errors)]
    rows = np.split(np.arange(len(errors.sizes)), offsets(list(map(len, followed)))[1:-1])
    own = np.split(standard_errors, offsets(list(map(len, measured)))[1:-1])
    return [one.figures(errors.take(figures), sizes) for one, figures, sizes in zip(steps, rows, own, strict=True)]
