"""Rank kernels, with each selector and each at its own best bandwidth, and say which gaps exceed Monte Carlo error."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sppb.studies.measures import Measure, Outcome, accuracy, mean_of, true_squares
from sppb.studies.scenarios import CHUNK, kernel_curve
from sppb.support.critical_values import student
from sppb.support.errors import InputError

RANKED = {"rrmse": "rrmse_pct", "coverage": "percentile_two_tail_pct", "time": "seconds", "best": "best_rrmse_pct"}
ROUNDING = 1e-9  # A gap below this share of the measure is none.

# For each kernel, a measure of each cell, with the key of the cell's samples.
ByKernel = dict[str, list[tuple[int, Measure]]]


def _by_turn(seconds: Measure) -> Measure:
    """A mean time with the influence of each turn, in place of each sample's.

    Kernels take turns of CHUNK samples. A busy machine slows a whole turn, so only turns are independent.
    """
    count = len(seconds.by_sample)
    totals = np.add.reduceat(seconds.by_sample, np.arange(0, count, CHUNK))
    return seconds._replace(by_sample=totals * len(totals) / count)


def _with_selector(outcomes: Sequence[Outcome], selector: str, name: str) -> ByKernel:
    found: ByKernel = {}
    for cell in (cell for outcome in outcomes for cell in outcome.cells() if cell.method.label == selector):
        measure = _by_turn(cell.measures()[name]) if name == "seconds" else cell.measures()[name]
        found.setdefault(str(cell.method.kernel_name), []).append((cell.scenario.key, measure))
    return found


def _at_best_bandwidth(outcomes: Sequence[Outcome]) -> ByKernel:
    """In each cell, the RRMSE of the fixed bandwidth that has the least. Only a simulation can know which that is."""
    found: ByKernel = {}
    for scenario, figures, _ in outcomes:
        for kernel in (name for name in scenario.kernels if kernel_curve(name) in figures):
            for curve, errors in zip(figures[kernel_curve(kernel)].transpose(1, 2, 0), figures["truth"].T, strict=True):
                squares = true_squares(errors, scenario.is_of_variance)
                best = min((accuracy(mses, squares)["rrmse_pct"] for mses in curve), key=lambda rrmse: rrmse.value)
                found.setdefault(kernel, []).append((scenario.key, best))
    return found


def _ranks(measures: ByKernel, aspect: str, ideal: float) -> dict[str, dict[str, Any]]:
    """Each kernel's columns for one aspect, the best first, over the cells in which every kernel has the measure.

    Kernels are compared on the same samples. A gap counts if it passes a t test at 5%, with Bonferroni's correction for
    all the pairs. A kernel's rank is 1 plus the number of others that are better by such a gap.
    """
    known = [all(np.isfinite(measure.value) for _, measure in cell) for cell in zip(*measures.values(), strict=True)]
    if not any(known):
        return {}
    measures = {kernel: [c for c, kept in zip(cells, known, strict=True) if kept] for kernel, cells in measures.items()}
    means = {kernel: mean_of(cells) for kernel, cells in measures.items()}
    distance = {kernel: abs(value - ideal) for kernel, (value, _) in means.items()}
    order = sorted(distance, key=lambda kernel: distance[kernel])
    df = min(len(measure.by_sample) for _, measure in measures[order[0]]) - 1
    threshold = student(df, 1 - 0.05 / max(math.comb(len(order), 2), 1)) if df else np.inf
    side = {kernel: math.copysign(1, value - ideal) for kernel, (value, _) in means.items()}

    def gap_error(kernel: str, other: str) -> float:
        pairs = zip(measures[kernel], measures[other], strict=True)
        return mean_of([(key, a.times(side[kernel]).minus(b.times(side[other]))) for (key, a), (_, b) in pairs])[1]

    def is_worse(kernel: str, other: str) -> bool:
        gap = distance[kernel] - distance[other] - ROUNDING * abs(means[kernel][0])
        return bool(gap > 0 and gap > threshold * gap_error(kernel, other))

    return {
        kernel: {
            RANKED[aspect]: means[kernel][0],
            f"{RANKED[aspect]}_mcse": means[kernel][1],
            f"{aspect}_rank": 1 + sum(is_worse(kernel, other) for other in order),
            f"{aspect}_gap": distance[kernel] - distance[order[0]],
            f"{aspect}_gap_mcse": gap_error(kernel, order[0]),
            f"{aspect}_worse": is_worse(kernel, order[0]),
        }
        for kernel in order
    }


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
