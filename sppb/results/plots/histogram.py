"""The histogram of an estimate's replicates, and the risk curve of any search."""

from typing import Any

import numpy as np

from sppb.inference.estimates import Estimate
from sppb.results.plots.canvas import Subject, canvas, grid, set_scale, wrapped
from sppb.results.reliability import flag_text


def _replicates(axes: Any, row: Estimate, intervals: str, flag: str | None) -> None:
    axes.set_title(
        "\n".join([wrapped(str(row.heading), 50), *filter(None, [flag and wrapped(flag, 50)])]),
        parse_math=False,
        fontsize="medium",
    )
    errors = row.figure.errors
    errors = errors[~np.isnan(errors)]
    if not len(errors):
        axes.text(0.5, 0.5, wrapped(row.figure.reason or "no replicates", 50), ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.axvspan(row.low, row.high, color="C0", alpha=0.15, label=f"{intervals}interval")
    axes.hist(row.figure.estimate + errors, bins=40, color="C0")
    axes.axvline(row.figure.estimate, color="black", label="estimate")
    is_drawn = row.figure.error.loading is None  # A formula draws no resample.
    axes.set(xlabel="estimate + (θ̂* − θ*)", ylabel="replicates" if is_drawn else "normal draws with this variance")
    set_scale(axes, "x", np.array([row.figure.estimate]), np.array([[row.low], [row.high]]), logarithmic=False)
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


def plot_replicates(subject: Subject, path: Any) -> Any:
    searched = any("risk" in row.figure.diagnostics for row in subject.rows)
    if subject.ax is None:
        figure, panels = canvas(len(subject.rows), [1, 1] if searched else [1], path)
    else:
        figure, given = grid(subject, path, len(subject.rows), min(len(subject.rows), 3), (0, 0))
        panels, searched = [[axes] for axes in given], False
    for row, flag, axes in zip(subject.rows, subject.flags, panels, strict=True):
        _replicates(axes[0], row, subject.intervals, None if row.figure.reason else flag_text(flag))
        if searched:
            _risk(axes[1], row)
    return figure
