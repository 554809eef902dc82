"""Rank kernels, and say which differences exceed Monte Carlo error."""

from statistics import NormalDist
from typing import Any

import numpy as np

from sppb.studies.measures import Measure
from sppb.studies.outcome import Study, outcomes_of

RANKED = {"rrmse": "rrmse_pct", "coverage": "percentile_two_tail_pct", "time": "seconds"}


def _averages(study: Study, name: str) -> dict[str, list[Measure]]:
    """For each kernel and scenario, a measure averaged over the levels and selectors, which share their samples."""
    averages: dict[str, list[Measure]] = {}
    for outcome in outcomes_of(study):
        found: dict[str, list[Measure]] = {}
        for cell in outcome.cells():
            if cell.method.kernel is not None:
                found.setdefault(str(cell.method.kernel_name), []).append(cell.measures()[name])
        for kernel, measures in found.items():
            averages.setdefault(kernel, []).append(
                Measure(*(np.mean(part, axis=0) for part in zip(*measures, strict=True)))
            )
    return averages


def _error(measures: list[Measure]) -> float:
    return float(np.sqrt(sum(measure.error**2 for measure in measures))) / len(measures)


def rank_kernels(study: Study, nominal_pct: float) -> list[dict[str, Any]]:
    """A row for each kernel, best RRMSE first.

    On each measure a kernel is compared with the best one on the same samples. A difference counts if it passes a
    5% test with Bonferroni's correction for all the pairs from which the best could have come.
    """
    rows: dict[str, dict[str, Any]] = {}
    for aspect, name in RANKED.items():
        averages = _averages(study, name)
        values = {kernel: float(np.mean([m.value for m in measures])) for kernel, measures in averages.items()}
        ideal = nominal_pct if aspect == "coverage" else 0.0
        order = sorted(values, key=lambda kernel: abs(values[kernel] - ideal))
        threshold = -NormalDist().inv_cdf(0.05 / max(len(order) * (len(order) - 1), 2))
        for rank, kernel in enumerate(order, 1):
            pairs = zip(averages[kernel], averages[order[0]], strict=True)
            error = _error([Measure(0.0, a.by_sample - b.by_sample, a.by_truth - b.by_truth) for a, b in pairs])
            gap = abs(values[kernel] - ideal) - abs(values[order[0]] - ideal)
            rows.setdefault(kernel, {"kernel": kernel}).update(
                {
                    name: values[kernel],
                    f"{name}_mcse": _error(averages[kernel]),
                    f"{aspect}_rank": rank,
                    f"{aspect}_gap": gap,
                    f"{aspect}_gap_mcse": error,
                    f"{aspect}_worse": bool(gap > threshold * error),
                }
            )
    return list(rows.values())
