"""Pictures of a result."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sppb.inference.estimates import Estimate
from sppb.results.display import printable
from sppb.support.errors import InputError, LimitError, unknown_name
from sppb.support.optional import optional
from sppb.support.output import write_atomically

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


def canvas(panels: int, ratios: list[int], path: Any) -> tuple[Any, list[Any]]:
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


def finish(figure: Any, path: Any) -> Any:
    if path is not None:
        write_atomically(path, lambda file: figure.savefig(file, format=check_plot(path), dpi=100))
    return figure


def _replicates(axes: Any, row: Estimate, level: float) -> None:
    axes.set_title(printable(str(row.heading)), parse_math=False, fontsize="medium")
    errors = row.figure.errors
    errors = errors[~np.isnan(errors)]
    if not len(errors):
        axes.text(0.5, 0.5, row.figure.reason or "no replicates", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.axvspan(row.low, row.high, color="C0", alpha=0.15, label=f"{100 * level:g}% interval")
    axes.hist(row.figure.estimate + errors, bins=40, color="C0")
    axes.axvline(row.figure.estimate, color="black", label="estimate")
    axes.set(xlabel="estimate + (θ̂* − θ*)", ylabel="replicates")
    axes.legend(fontsize="small")


def _risk(axes: Any, row: Estimate) -> None:
    if "risk" not in row.figure.diagnostics:
        axes.set_axis_off()
        return
    grid, risk = row.figure.diagnostics["grid"], row.figure.diagnostics["risk"]
    axes.plot(grid, risk, marker=".", color="C3")
    axes.axvline(row.figure.diagnostics["constant"], color="black", linestyle="--", label="selected")
    axes.set(xlabel="constant C, where h = C · n^(−1/5)", ylabel="estimated risk")
    axes.legend(fontsize="small")


def plot_estimates(rows: Sequence[Estimate], level: float, path: Any) -> Any:
    searched = any("risk" in row.figure.diagnostics for row in rows)
    figure, panels = canvas(len(rows), [1, 1] if searched else [1], path)
    for row, axes in zip(rows, panels, strict=True):
        _replicates(axes[0], row, level)
        if searched:
            _risk(axes[1], row)
    return finish(figure, path)
