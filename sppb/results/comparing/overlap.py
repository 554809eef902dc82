"""Whether two samples that are taken as independent seem to share clusters.

Like labels prove nothing, since each sample may number its clusters from 1. So clusters with one label must also
resemble each other. Under replicate weights, the errors of like replicates must.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sppb.samples.labels import Labels, label_text
from sppb.samples.survey import StagedSurvey, Survey
from sppb.support.arrays import Floats, Ints, run_starts
from sppb.support.columns import Objects
from sppb.support.critical_values import student

CONFIDENCE = 0.98  # Independent samples then get the warning once in a hundred times.


class ClusterMarks(NamedTuple):
    """For each cluster, its labels, its stratum, and how far its share of high values lies above the whole sample's."""

    labels: list[Labels]
    stratum: Ints
    marks: Floats

    @staticmethod
    def of(survey: Survey, values: Floats, withheld: Objects) -> "ClusterMarks | None":
        """The rows of `withheld` figures leave no mark."""
        if not (isinstance(survey, StagedSurvey) and survey.sampling.clustered):
            return None
        is_known, unit = np.isfinite(values), survey.sampling.unit
        for rows in withheld:
            is_known[rows] = False
        if not len(known := np.flatnonzero(is_known)):
            return None
        is_high = values[known] > np.median(values[known[:: len(known) // 1000 + 1]])
        first = run_starts(unit)[:-1]
        marks = np.bincount(unit[known], is_high - is_high.mean(), unit[-1] + 1)[unit[first]]
        labels = list(survey.cluster_labels().values())
        return ClusterMarks(labels, survey.sampling.stratum[first], marks)

    def places(self) -> dict[Any, int]:
        texts = [[label_text(levels[code]) for code in codes.tolist()] for codes, levels in self.labels]
        return {key: k for k, key in enumerate(zip(*texts, strict=True))}


class Deferred:
    """Marks that are found only if a change asks for them. A pickle holds them, and not the values behind them."""

    def __init__(self, find: Callable[[], ClusterMarks | None]) -> None:
        self._find = find

    @cached_property
    def marks(self) -> ClusterMarks | None:
        return self._find()

    def __getstate__(self) -> dict[str, Any]:
        return {"marks": self.marks}


def are_related(first: Floats, second: Floats, groups: Ints) -> bool:
    """Whether two series have a positive correlation within groups that chance does not explain."""
    groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)[1:]
    a, b = (one - (np.bincount(groups, one) / sizes)[groups] for one in np.nan_to_num([first, second]))
    df, scale = len(a) - len(sizes) - 1, math.sqrt((a @ a) * (b @ b))
    if df < 1 or not 0 < scale < math.inf:
        return False
    critical = student(df, CONFIDENCE)
    return bool(a @ b / scale > critical / math.sqrt(df + critical**2))


def shared_clusters(first: Deferred, second: Deferred) -> int:
    """How many clusters two samples seem to share."""
    if not (later := first.marks) or not (earlier := second.marks):
        return 0
    new, old = later.places(), earlier.places()
    a, b = (np.array([own[key] for key in new if key in old], int) for own in (new, old))
    return len(a) if len(a) and are_related(later.marks[a], earlier.marks[b], later.stratum[a]) else 0
