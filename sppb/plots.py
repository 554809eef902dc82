"""Pictures of a result and of a study."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sppb.display import optional, printable
from sppb.errors import InputError, LimitError, unknown_name
from sppb.output import write_atomically
from sppb.result import Result, Row, describe

if TYPE_CHECKING:
    from sppb.studies.outcome import Outcome, Study

MOST_PANELS = 64
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


def check_plot(path: Any, panels: int = 1) -> str:
    """The picture's format, once it is clear that it can be drawn."""
    optional("matplotlib", "plot")
    if panels > MOST_PANELS:
        raise LimitError(
            f"{panels:,} panels are past the limit of {MOST_PANELS} for one picture. Plot fewer estimates."
        )
    kind = Path(path or "").suffix.lower().lstrip(".") or "png"
    if kind not in FORMATS:
        raise InputError(unknown_name("picture format", kind, FORMATS))
    return kind


def _canvas(panels: int, ratios: list[int], path: Any) -> tuple[Any, list[Any]]:
    """A figure, and for each panel its axes from top to bottom."""
    check_plot(path, panels)
    columns = panels if panels <= 3 else min(4, (panels + 1) // 2)
    rows = -(-panels // columns)
    size = (4.8 * columns, (2.4 + 1.1 * len(ratios) + (ratios == [1, 1])) * rows)
    # A figure that is only saved stays out of pyplot, which would hold it open.
    make = (
        optional("matplotlib.pyplot", "plot").figure if path is None else optional("matplotlib.figure", "plot").Figure
    )
    figure = make(figsize=size, layout="constrained")
    cells = figure.subfigures(rows, columns, squeeze=False).ravel()
    return figure, [cell.subplots(len(ratios), squeeze=False, height_ratios=ratios)[:, 0] for cell in cells[:panels]]


def _finish(figure: Any, path: Any) -> Any:
    if path is not None:
        write_atomically(path, lambda file: figure.savefig(file, format=check_plot(path), dpi=100))
    return figure


def _replicates(axes: Any, row: Row, level: float) -> None:
    axes.set_title(describe(row), parse_math=False, fontsize="medium")
    errors = row.errors[~np.isnan(row.errors)]
    if not len(errors):
        axes.text(0.5, 0.5, row.reason or "no replicates", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.axvspan(row.low, row.high, color="C0", alpha=0.15, label=f"{100 * level:g}% interval")
    axes.hist(row.estimate + errors, bins=40, color="C0")
    axes.axvline(row.estimate, color="black", label="estimate")
    axes.set(xlabel="estimate + (θ̂* − θ*)", ylabel="replicates")
    axes.legend(fontsize="small")


def _risk(axes: Any, row: Row) -> None:
    if "risk" not in row.diagnostics:
        axes.set_axis_off()
        return
    grid, risk = row.diagnostics["grid"], row.diagnostics["risk"]
    axes.plot(grid, risk, marker=".", color="C3")
    axes.axvline(row.diagnostics["constant"], color="black", linestyle="--", label="selected")
    axes.set(xlabel="constant C, where h = C · n^(−1/5)", ylabel="estimated risk")
    axes.legend(fontsize="small")


def plot_result(result: Result, path: Any) -> Any:
    searched = any("risk" in row.diagnostics for row in result._rows)
    figure, panels = _canvas(len(result._rows), [1, 1] if searched else [1], path)
    for row, axes in zip(result._rows, panels, strict=True):
        _replicates(axes[0], row, result.confidence_level)
        if searched:
            _risk(axes[1], row)
    return _finish(figure, path)


def _instability(top: Any, bottom: Any, outcome: Outcome, level: int) -> None:
    from sppb.studies.scenarios import CURVE_STEPS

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


def plot_study(study: Study, path: Any) -> Any:
    pairs = [(outcome, level) for outcome in study._outcomes for level in range(len(outcome.scenario.levels))]
    figure, panels = _canvas(len(pairs), [3, 1], path)
    for (top, bottom), (outcome, level) in zip(panels, pairs, strict=True):
        _instability(top, bottom, outcome, level)
    return _finish(figure, path)
