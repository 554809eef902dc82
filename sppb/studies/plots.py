"""The picture of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sppb.results.display import printable
from sppb.results.plots import canvas, finish
from sppb.studies.measures import Outcome
from sppb.studies.scenarios import CURVE_STEPS


def _instability(top: Any, bottom: Any, outcome: Outcome, level: int) -> None:
    scenario, cells = outcome.scenario, [cell for cell in outcome.cells() if cell.level == level]
    population, several = scenario.population, len({cell.method.kernel for cell in cells} - {None}) > 1
    title = f"{population.name}, {scenario.design_name}, n = {scenario.n:,}, N = {len(population.values):,}"
    top.set_title(printable(f"{title}, p = {scenario.levels[level]:g}"), parse_math=False, fontsize="medium")
    boxes, heights = [], []
    for k, cell in enumerate(cells):
        record = cell.record()
        label = record["bandwidth"] + (f", {record['kernel']}" if several and record["kernel"] else "")
        heights.append(record["rrmse_pct"])
        top.axhline(record["rrmse_pct"], color=f"C{k}", label=label)
        if np.any(cell.figures["constant"] > 0):
            boxes.append(label)
            style = {"patch_artist": True, "boxprops": {"facecolor": f"C{k}"}, "medianprops": {"color": "black"}}
            constants = cell.figures["constant"]
            bottom.boxplot(constants, positions=[len(boxes)], widths=0.6, orientation="horizontal", sym=".", **style)
    if "curve" in outcome.figures and cells[0].squares.any():
        ratios = outcome.figures["curve"][:, level] / cells[0].squares.mean()
        curve = 100 * np.sqrt(((ratios - 1) ** 2).mean(axis=0))
        top.plot(CURVE_STEPS * scenario.reference_constants[level], curve, color="black", label="fixed C")
        heights.append(curve[0])
    top.set_ylim(0, 1.3 * np.nanmax([*heights, 1]))
    top.set_ylabel("RRMSE %")
    top.legend(fontsize="x-small", ncols=3, loc="lower center")
    top.sharex(bottom)
    bottom.set_yticks(range(1, len(boxes) + 1), boxes, fontsize="small")
    bottom.set_xlabel("constant C, where h = C · n^(−1/5)")
    bottom.autoscale(axis="x")


def plot_study(outcomes: Sequence[Outcome], path: Any) -> Any:
    pairs = [(outcome, level) for outcome in outcomes for level in range(len(outcome.scenario.levels))]
    figure, panels = canvas(len(pairs), [3, 1], path)
    for (top, bottom), (outcome, level) in zip(panels, pairs, strict=True):
        _instability(top, bottom, outcome, level)
    return finish(figure, path)
