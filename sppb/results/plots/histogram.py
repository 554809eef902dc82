"""The histogram of an estimate's replicates, and the risk curve of any search."""

from typing import Any

import numpy as np

from sppb.results.flags import flag_text
from sppb.results.plots.canvas import Subject, canvas, grid, set_scale, wrapped


def _replicates(axes: Any, subject: Subject, k: int, errors: Any) -> None:
    headings, figures, _ = subject.rows
    flag = None if figures.reason[k] else flag_text(subject.flags[k])
    title = "\n".join(wrapped(line, 50) for line in (headings.in_words(k), flag) if line)
    axes.set_title(title, parse_math=False, fontsize="medium")
    if not len(errors := errors[~np.isnan(errors)]):
        axes.text(0.5, 0.5, wrapped(figures.reason[k] or "no replicates", 50), ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.axvspan(figures.low[k], figures.high[k], color="C0", alpha=0.15, label=f"{subject.intervals}interval")
    axes.hist(figures.estimate[k] + errors, bins=40, color="C0")
    axes.axvline(figures.estimate[k], color="black", label="estimate")
    drawn = "normal draws with this variance" if figures.errors.has_formula[k] else "replicates"
    axes.set(xlabel="estimate + (θ̂* − θ*)", ylabel=drawn)
    set_scale(axes, "x", *subject.figures([k]), logarithmic=False)
    axes.legend(fontsize="small")


def _risk(axes: Any, diagnostics: Any) -> None:
    if "risk" not in diagnostics:
        axes.set_axis_off()
        return
    axes.plot(diagnostics["grid"], diagnostics["risk"], marker=".", color="C3")
    axes.axvline(diagnostics["constant"], color="black", linestyle="--", label="selected")
    axes.set(xlabel="constant C, where h = C · n^(−1/5)", ylabel="estimated risk")
    axes.legend(fontsize="small")


def plot_replicates(subject: Subject, path: Any) -> Any:
    diagnostics = [own or {} for own in subject.rows.figures.diagnostics]
    searched, count = any("risk" in own for own in diagnostics), len(diagnostics)
    if subject.ax is None:
        figure, panels = canvas(count, [1, 1] if searched else [1], path)
    else:
        figure, given = grid(subject, path, count, min(count, 3), (0, 0))
        panels, searched = [[axes] for axes in given], False
    for k, (axes, errors) in enumerate(zip(panels, subject.rows.figures.errors.replicates(), strict=True)):
        _replicates(axes[0], subject, k, errors)
        if searched:
            _risk(axes[1], diagnostics[k])
    return figure
