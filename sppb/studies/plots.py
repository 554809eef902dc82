"""The picture of a study."""

from collections.abc import Sequence
from colorsys import hsv_to_rgb
from typing import Any

import numpy as np

from sppb.contracts import Kernel
from sppb.kernels.gaussian import KERNEL
from sppb.registry import resolve
from sppb.results.plots import canvas, finish
from sppb.results.writing.display import printable
from sppb.studies.fixed_bandwidths import plotted_constants, searched_constants
from sppb.studies.measures import Cell, Outcome, accuracy
from sppb.studies.scenarios import kernel_curve
from sppb.support.arrays import Floats

DASHES = ("--", ":", "-.", (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))
USUAL_COLOURS = 10  # Matplotlib's own repeat after so many.
BOXES_IN_A_PANEL = 4  # With more, the figure grows.
INCHES_OF_A_BOX = 0.2


def _curves(outcome: Outcome, heading: int) -> dict[str, tuple[Floats, Floats]]:
    """For each kernel whose fixed bandwidths were measured: the constants, and a row of the samples' MSEs for each."""
    target, figures = outcome.scenario.target, outcome.figures
    if "curve" in figures:
        return {KERNEL.name: (plotted_constants(target, KERNEL.roughness)[heading], figures["curve"][:, heading].T)}
    return {
        name: (searched_constants(target, resolve(Kernel, kernel).roughness)[heading], figures[key][:, heading].T)
        for name, kernel in outcome.scenario.kernels.items()
        if (key := kernel_curve(name)) in figures
    }


def _title(outcome: Outcome, heading: int) -> str:
    scenario = outcome.scenario
    labels, p = scenario.target.headings[heading]
    title = [scenario.population.name, scenario.plan.design_name, scenario.plan.replicates]
    title += [f"n = {scenario.sampler.n:,}", f"N = {len(scenario.population.values):,}"]
    title += [*(f"{name} = {label}" for name, label in labels.items()), scenario.target.name or f"p = {p:g}"]
    return printable(", ".join(filter(None, title)))


def _colours(names: list[str]) -> dict[str, Any]:
    if len(names) <= USUAL_COLOURS:
        return {name: f"C{k}" for k, name in enumerate(names)}
    return {name: hsv_to_rgb(k / len(names), 0.9, 0.6 + 0.3 * (k % 2)) for k, name in enumerate(names)}


def _has_box(cell: Cell) -> bool:
    return bool(np.any(cell.figures["constant"] > 0))


def _instability(top: Any, bottom: Any, outcome: Outcome, heading: int) -> None:
    """With one kernel, each method has a colour. With several, each kernel has one, and each method its dashes."""
    cells, kernels = [cell for cell in outcome.cells() if cell.heading == heading], list(outcome.scenario.kernels)
    methods, several = list(dict.fromkeys(cell.method.label for cell in cells)), len(kernels) > 1
    colours = _colours(kernels if several else methods)
    dashes = {name: DASHES[k % len(DASHES)] if several else "-" for k, name in enumerate(methods)}
    boxes, heights = [], []
    for cell in cells:
        method, kernel = cell.method.label, str(cell.method.kernel_name)
        colour = colours.get(kernel if several else method, "black")
        heights.append(cell.measures()["rrmse_pct"].value)
        top.axhline(heights[-1], color=colour, linestyle=dashes[method], linewidth=1 if several else 1.5)
        if _has_box(cell):
            boxes.append(printable(f"{method}, {kernel}" if several else method))
            style = {"patch_artist": True, "boxprops": {"facecolor": colour}, "medianprops": {"color": "black"}}
            constants = cell.figures["constant"][~np.isnan(cell.figures["constant"])]
            bottom.boxplot(constants, positions=[len(boxes)], widths=0.6, orientation="horizontal", sym=".", **style)

    key = [(name, colours.get(name, "black"), dashes[name]) for name in methods]
    curves = _curves(outcome, heading) if np.any(cells[0].squares > 0) else {}
    for kernel, (constants, mses) in curves.items():
        curve = [accuracy(row, cells[0].squares)["rrmse_pct"].value for row in mses]
        top.plot(constants, curve, color=(colour := colours[kernel] if several else "black"))
        key.append((f"fixed C, {kernel}", colour, "-"))
        heights.append(curve[0])
    key += [(kernel, colours[kernel], "-") for kernel in kernels if several and kernel not in curves]
    lines = [top.plot([], [], color=colour, linestyle=dash)[0] for _, colour, dash in key]
    names = [printable(name) for name, _, _ in key]
    for text in top.figure.legend(lines, names, fontsize="x-small", ncols=3, loc="outside lower center").get_texts():
        text.set_parse_math(False)

    top.figure.suptitle(_title(outcome, heading), parse_math=False, fontsize="medium")
    top.set_ylim(0, 1.3 * np.nanmax([*heights, 1]))
    top.set_ylabel("RRMSE %" + " of the variance" * outcome.scenario.is_of_variance)
    top.sharex(bottom)
    bottom.set_yticks(range(1, len(boxes) + 1), boxes, fontsize="small", parse_math=False)
    bottom.set_xlabel("constant C, where h = C · n^(−1/5)")
    bottom.autoscale(axis="x")


def plot_study(outcomes: Sequence[Outcome], path: Any) -> Any:
    pairs = [(outcome, heading) for outcome in outcomes for heading in range(len(outcome.scenario.target.headings))]
    boxes = max(sum(_has_box(cell) for cell in one.cells() if cell.heading == k) for one, k in pairs)
    boxes = max(boxes, BOXES_IN_A_PANEL)
    figure, panels = canvas(len(pairs), [3 * BOXES_IN_A_PANEL, boxes], path)
    rows = len({top.figure.bbox_relative.y0 for top, _ in panels})
    figure.set_figheight(figure.get_figheight() + rows * INCHES_OF_A_BOX * (boxes - BOXES_IN_A_PANEL))
    for (top, bottom), (outcome, heading) in zip(panels, pairs, strict=True):
        _instability(top, bottom, outcome, heading)
    return finish(figure, path)
