"""A table as dots with intervals: a line for each domain, and a panel for each column and level or indicator."""

import math
from typing import Any

import numpy as np

from sppb.results.flags import CAUTION, UNRELIABLE
from sppb.results.plots.canvas import (
    Subject,
    check_plot,
    domain_columns,
    domain_name,
    grid,
    largest,
    plain_frame,
    reaches,
    set_scale,
    wrapped,
)
from sppb.results.wide import shared_steps, to_nearest
from sppb.results.writing.columns import figure_names
from sppb.results.writing.display import rounded
from sppb.support import limits

MOST_LINES = 1500  # Of text, from the top of the picture to its foot.
LABEL_WIDTH = 48
WIDE_RANGE = 300  # Estimates that differ by this factor get a logarithmic axis.
MARKS: dict[str | None, dict[str, Any]] = {
    None: {"color": "C0", "marker": "o"},
    CAUTION: {"color": "C1", "marker": "o", "markerfacecolor": "white"},
    UNRELIABLE: {"color": "C3", "marker": "X"},
}

Panel = dict[Any, int]  # The row of the result on each line.


def _panels(subject: Subject) -> tuple[dict[str, Panel], dict[Any, str]]:
    """The panels by their titles, and the name of each line. Without domains, a column's levels share a panel."""
    panels: dict[str, Panel] = {}
    names: dict[Any, str] = {}
    headings = subject.rows.headings
    for k, (variable, figure) in enumerate(zip(headings.variable, figure_names(headings), strict=True)):
        if headings.labels:
            title = f"{variable}, {figure}, by {domain_columns(headings)}"
            line, name = tuple(labels[k] for labels in headings.labels.values()), domain_name(headings, k)
        elif math.isnan(headings.p[k]):
            title, line, name = f"{variable}, {figure}", (), ""
        else:
            title, line, name = str(variable), (figure,), figure
        panels.setdefault(title, {})[line], names[line] = k, wrapped(name, LABEL_WIDTH)
    return panels, names


def _order(subject: Subject, panels: list[Panel], lines: list[Any]) -> list[Any]:
    """The lines from the top. Without an order of their own, the first panel's largest estimate comes first."""
    if subject.is_ordered or not subject.rows.headings.labels:
        return lines

    def key(line: Any) -> list[float]:
        estimates = [subject.rows.figures.estimate[panel[line]] if line in panel else math.nan for panel in panels]
        return [math.inf if math.isnan(estimate) else -estimate for estimate in estimates]

    return sorted(lines, key=key)


def _draw_panel(axes: Any, subject: Subject, shown: dict[int, int], n_lines: int) -> None:
    """`shown` has the row of the result at each height."""
    rows, heights = np.array(list(shown.values())), np.array(list(shown))
    estimates, ends = subject.figures(rows)
    logarithmic = bool(largest(estimates) / WIDE_RANGE > reaches(estimates, ends).min(initial=np.inf))
    set_scale(axes, "x", estimates, ends, logarithmic, "%" * subject.in_percent)
    for grade, mark in MARKS.items():
        chosen = np.array([subject.grade(k) == grade for k in shown.values()]) & np.isfinite(estimates)
        if chosen.any():
            ranged = chosen & np.isfinite(ends).all(axis=0)
            axes.hlines(heights[ranged], *ends[:, ranged], color=mark["color"], linewidth=1.5)
            axes.plot(estimates[chosen], heights[chosen], linestyle="", markersize=5.5, label=grade, **mark)
    if subject.neutral is not None:
        axes.axvline(subject.neutral, color="0.3", linewidth=0.8)

    decimals, group = subject.decimals[rows[0]], np.arange(len(rows)) * logarithmic
    steps = shared_steps(subject.rows.figures.take(rows), group, np.full(len(rows), decimals, object))
    beside = {"transform": axes.get_yaxis_transform(), "va": "center", "fontsize": "small"}
    for (height, k), estimate, step in zip(shown.items(), estimates.tolist(), steps.tolist(), strict=True):
        if math.isfinite(estimate):
            text = rounded(to_nearest(estimate, decimals), step)
            axes.text(1.02, height, text, color="0.25", **beside)
        else:
            axes.text(0.02, height, subject.absence(k), color="0.4", style="italic", **beside)
    if not np.isfinite(estimates).any():
        axes.set_xticks([])
    axes.set(ylim=(n_lines - 0.4, -0.6), xlabel="logarithmic scale" if logarithmic else "")
    axes.tick_params(labelsize="small", length=0, labeltop=n_lines > 25)
    plain_frame(axes, "left")


def plot_dots(subject: Subject, path: Any) -> Any:
    panels, names = _panels(subject)
    check_plot(path, len(panels))
    lines = _order(subject, list(panels.values()), list(names))
    across = len(panels) if len(panels) <= 4 else 3 if len(panels) in (5, 6, 9) else 4
    down, depth = -(-len(panels) // across), 1 + max(name.count("\n") for name in names.values())
    limits.check(down * len(lines) * depth, MOST_LINES, "lines in one picture", "Plot fewer domains or levels.")
    longest = max(len(part) for name in names.values() for part in name.split("\n"))
    width = 0.6 + 0.075 * longest + (4.2 if across < 3 else 3.5) * across
    height = 0.4 + down * (1.0 + len(lines) * (0.08 + 0.15 * depth))
    figure, all_axes = grid(subject, path, len(panels), across, (width, height))

    for place, (axes, (title, panel)) in enumerate(zip(all_axes, panels.items(), strict=True)):
        _draw_panel(axes, subject, {y: panel[line] for y, line in enumerate(lines) if line in panel}, len(lines))
        labels = [names[line] if place % across == 0 else "" for line in lines]
        axes.set_yticks(range(len(lines)), labels, parse_math=False)
        axes.set_title(wrapped(title, 36), parse_math=False, fontsize="medium")

    from matplotlib.lines import Line2D

    present = set(map(subject.grade, range(len(subject.flags))))
    grades = [None, *(grade for grade in (CAUTION, UNRELIABLE) if grade in present)]
    keys = [Line2D([], [], label=g or f"estimate and {subject.intervals}interval", **MARKS[g]) for g in grades]
    if subject.ax is None:
        figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    else:
        all_axes[-1].legend(handles=keys, fontsize="x-small")
    return figure
