"""The picture of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sppb.kernels.gaussian import KERNEL
from sppb.results.plots import canvas, finish
from sppb.results.writing.display import printable
from sppb.studies.fixed_bandwidths import plotted_constants
from sppb.studies.measures import Outcome, accuracy


def _instability(top: Any, bottom: Any, outcome: Outcome, heading: int) -> None:
    scenario, cells = outcome.scenario, [cell for cell in outcome.cells() if cell.heading == heading]
    population, several = scenario.population, len({cell.method.kernel for cell in cells} - {None}) > 1
    labels, p = scenario.target.headings[heading]
    title = [population.name, scenario.plan.design_name, scenario.plan.replicates]
    title += [f"n = {scenario.sampler.n:,}", f"N = {len(population.values):,}"]
    title += [*(f"{name} = {label}" for name, label in labels.items()), scenario.target.name or f"p = {p:g}"]
    top.set_title(printable(", ".join(filter(None, title))), parse_math=False, fontsize="medium")
    boxes, heights = [], []
    for k, cell in enumerate(cells):
        record = cell.record()
        label = record["bandwidth"] + (f", {record['kernel']}" if several and record["kernel"] else "")
        heights.append(record["rrmse_pct"])
        top.axhline(record["rrmse_pct"], color=f"C{k}", label=label)
        if np.any(cell.figures["constant"] > 0):
            boxes.append(label)
            style = {"patch_artist": True, "boxprops": {"facecolor": f"C{k}"}, "medianprops": {"color": "black"}}
            constants = cell.figures["constant"][~np.isnan(cell.figures["constant"])]
            bottom.boxplot(constants, positions=[len(boxes)], widths=0.6, orientation="horizontal", sym=".", **style)
    if "curve" in outcome.figures and cells[0].true_mse > 0:
        curve = [accuracy(mses, cells[0].squares)["rrmse_pct"].value for mses in outcome.figures["curve"][:, heading].T]
        top.plot(plotted_constants(scenario.target, KERNEL.roughness)[heading], curve, color="black", label="fixed C")
        heights.append(curve[0])
    top.set_ylim(0, 1.3 * np.nanmax([*heights, 1]))
    top.set_ylabel("RRMSE %")
    top.legend(fontsize="x-small", ncols=3, loc="lower center")
    top.sharex(bottom)
    bottom.set_yticks(range(1, len(boxes) + 1), boxes, fontsize="small")
    bottom.set_xlabel("constant C, where h = C · n^(−1/5)")
    bottom.autoscale(axis="x")


def plot_study(outcomes: Sequence[Outcome], path: Any) -> Any:
    pairs = [(outcome, heading) for outcome in outcomes for heading in range(len(outcome.scenario.target.headings))]
    figure, panels = canvas(len(pairs), [3, 1], path)
    for (top, bottom), (outcome, heading) in zip(panels, pairs, strict=True):
        _instability(top, bottom, outcome, heading)
    return finish(figure, path)
