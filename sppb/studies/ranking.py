"""Rank kernels, with each selector and each at its own best bandwidth, and say which gaps exceed Monte Carlo error."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from sppb.studies.measures import Measure, Outcome, accuracy, mean_of
from sppb.studies.scenarios import kernel_curve
from sppb.support.errors import InputError

RANKED = {"rrmse": "rrmse_pct", "coverage": "percentile_two_tail_pct", "time": "seconds", "best": "best_rrmse_pct"}
ROUNDING = 1e-9  # A gap below this share of the measure is none.

# For each kernel, a measure of each cell, with the key of the cell's samples.
ByKernel = dict[str, list[tuple[int, Measure]]]


def _with_selector(outcomes: Sequence[Outcome], selector: str, name: str) -> ByKernel:
    found: ByKernel = {}
    for cell in (cell for outcome in outcomes for cell in outcome.cells() if cell.method.label == selector):
        found.setdefault(str(cell.method.kernel_name), []).append((cell.scenario.key, cell.measures()[name]))
    return found


def _at_best_bandwidth(outcomes: Sequence[Outcome]) -> ByKernel:
    """In each cell, the RRMSE of the fixed bandwidth that has the least. Only a simulation can know which that is."""
    found: ByKernel = {}
    for scenario, figures, _ in outcomes:
        for kernel in (name for name in scenario.kernels if kernel_curve(name) in figures):
            for curve, errors in zip(figures[kernel_curve(kernel)].transpose(1, 2, 0), figures["truth"].T, strict=True):
                best = min((accuracy(mses, errors**2)["rrmse_pct"] for mses in curve), key=lambda rrmse: rrmse.value)
                found.setdefault(kernel, []).append((scenario.key, best))
    return found


def _ranks(measures: ByKernel, aspect: str, ideal: float) -> dict[str, dict[str, Any]]:
    """Each kernel's columns for one aspect, the best first, over the cells in which every kernel has the measure.

    A kernel is compared with the best one on the same samples. A difference counts if it passes a 5% test with
    Bonferroni's correction for all the pairs from which the best could have come.
    """
    known = [all(np.isfinite(measure.value) for _, measure in cell) for cell in zip(*measures.values(), strict=True)]
    if not any(known):
        return {}
    measures = {kernel: [c for c, kept in zip(cells, known, strict=True) if kept] for kernel, cells in measures.items()}
    means = {kernel: mean_of(cells) for kernel, cells in measures.items()}
    distance = {kernel: abs(value - ideal) for kernel, (value, _) in means.items()}
    order = sorted(distance, key=lambda kernel: distance[kernel])
    threshold = -NormalDist().inv_cdf(0.05 / max(len(order) * (len(order) - 1), 2))
    columns = {}
    for kernel in order:
        pairs = zip(measures[kernel], measures[order[0]], strict=True)
        _, error = mean_of([(key, own.minus(best)) for (key, own), (_, best) in pairs])
        gap = distance[kernel] - distance[order[0]]
        rounding = ROUNDING * abs(means[kernel][0])
        columns[kernel] = {
            RANKED[aspect]: means[kernel][0],
            f"{RANKED[aspect]}_mcse": means[kernel][1],
            f"{aspect}_rank": 1 + sum(other < distance[kernel] - rounding for other in distance.values()),
            f"{aspect}_gap": gap,
            f"{aspect}_gap_mcse": error,
            f"{aspect}_worse": bool(gap > threshold * error + rounding),
        }
    return columns


def _unknown(aspect: str) -> dict[str, Any]:
    numbers = (RANKED[aspect], f"{RANKED[aspect]}_mcse", f"{aspect}_gap", f"{aspect}_gap_mcse")
    return dict.fromkeys(numbers, np.nan) | {f"{aspect}_rank": None, f"{aspect}_worse": False}


def rank_kernels(outcomes: Sequence[Outcome]) -> list[dict[str, Any]]:
    """For each selector a row for each kernel, best RRMSE first."""
    methods = [method for outcome in outcomes for method in outcome.scenario.methods if not method.is_baseline]
    if not methods:
        raise InputError("Woodruff's method has no kernel to rank. Choose another `bandwidth=`.")
    scenario, best, rows = outcomes[0].scenario, _ranks(_at_best_bandwidth(outcomes), "best", 0.0), []
    nominal = 100 * (1 - scenario.keywords.get("confidence_level", 0.95))
    for selector, method in {method.label: method for method in methods}.items():
        ranks = {
            aspect: _ranks(_with_selector(outcomes, selector, RANKED[aspect]), aspect, ideal)
            for aspect, ideal in (("rrmse", 0.0), ("coverage", nominal), ("time", 0.0))
        } | {"best": best}
        for kernel in ranks["rrmse"] or scenario.kernels:
            row: dict[str, Any] = {"kernel": kernel}
            for aspect, columns in ranks.items():
                row |= columns.get(kernel) or _unknown(aspect)
            rows.append(row | {"bandwidth": method.selector, "method": method.ran})
    return rows
