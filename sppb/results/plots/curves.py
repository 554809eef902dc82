"""Quantile curves with their bands. A few domains share a panel, and more get one each."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.results.plots.canvas import (
    Subject,
    caption,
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
from sppb.support.arrays import Ints
from sppb.support.columns import grouped
from sppb.support.errors import InputError

MOST_IN_A_PANEL = 4
SQUEEZED = 50  # An axis is logarithmic if half a curve would lie within one part in this many of it, next to 0.
FLATTEST = 5  # A curve fills at least one part in this many of its panel's height.


def panels_of(headings: Headings) -> list[tuple[str, list[Ints]]]:
    """The title of each panel, and the rows of each of its curves."""
    if np.isnan(headings.p).any():
        raise InputError("A curve is drawn through quantiles, and this result holds other figures. Draw dots.")
    panels = []
    for rows in grouped(headings.p.argsort(kind="stable"), headings.variable):
        variable, curves = headings.variable[rows[0]], grouped(rows, headings.variable, *headings.labels.values())
        if 1 < len(curves) <= MOST_IN_A_PANEL:
            panels.append((f"{variable}, by {domain_columns(headings)}", curves))
        else:
            for curve in curves:
                domain = f", {domain_columns(headings)}: {domain_name(headings, curve[0])}" if headings.labels else ""
                panels.append((f"{variable}{domain}", [curve]))
    return panels


def _is_squeezed(subject: Subject, curves: list[Ints]) -> bool:
    """Whether a panel needs a logarithmic axis. A curve that merely starts near 0, as incomes do, does not."""
    sizes = [found for curve in curves if len(found := reaches(*subject.figures(curve)))]
    return bool(sizes) and min(map(np.median, sizes)) < max(map(np.max, sizes)) / SQUEEZED


def _match_heights(panels: list[Any]) -> None:
    """Give the panels of one column the same axis, unless that would flatten one of them."""
    low, high = np.array([axes.get_ylim() for axes in panels]).T
    if all(axes.get_yscale() == "linear" for axes in panels) and high.max() - low.min() < FLATTEST * (high - low).min():
        for axes in panels:
            axes.set_ylim(low.min(), high.max())


def draw_curve(axes: Any, subject: Subject, curve: Ints, colour: str, tips: Any = None) -> tuple[Any, str]:
    """Returns its line, and its name for the legend. `tips` are any fixed values at the levels 0 and 1."""
    levels, (estimates, ends) = 100 * subject.rows.headings.p[curve], subject.figures(curve)
    drawn = np.array([levels, estimates, *ends])
    if tips is not None:
        drawn = np.column_stack([[0, *[tips[0]] * 3], drawn, [100, *[tips[1]] * 3]])
    axes.fill_between(drawn[0], *drawn[2:], color=colour, alpha=0.2, linewidth=0)
    (line,) = axes.plot(*drawn[:2], color=colour, marker="." if len(curve) < 20 else "")
    flagged = np.array([subject.grade(k) is not None for k in curve]) & np.isfinite(estimates)
    if flagged.any():
        axes.plot(levels[flagged], estimates[flagged], "o", color=colour, markerfacecolor="white", markersize=3.5)
    absent = "" if np.isfinite(estimates).any() else subject.absence(curve[0])
    name = domain_name(subject.rows.headings, curve[0])
    return line, f"{wrapped(name, 36)} ({absent})" if name and absent else wrapped(name, 36) or absent


def add_legend(axes: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    # Names are set afterwards, since a legend leaves out those that start with an underscore.
    legend = axes.legend(lines, ["-"] * len(lines), fontsize="small")
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def plot_curves(subject: Subject, path: Any) -> Any:
    panels, variables = panels_of(subject.rows.headings), subject.rows.headings.variable
    check_plot(path, len(panels))
    across = len(panels) if len(panels) <= 3 else min(math.ceil(math.sqrt(len(panels))), 5)
    down, (width, height) = -(-len(panels) // across), (6.4, 4.4) if len(panels) < 3 else (3.8, 3.0)
    figure, all_axes = grid(subject, path, len(panels), across, (width * across, height * down + 0.3))
    squeezed = {variables[curves[0][0]] for _, curves in panels if _is_squeezed(subject, curves)}
    drawn: dict[str, list[Any]] = {}
    for axes, (title, curves) in zip(all_axes, panels, strict=True):
        variable, (estimates, ends) = variables[curves[0][0]], subject.figures(np.concatenate(curves))
        logarithmic = variable in squeezed and not subject.in_percent and largest(estimates) > 0
        set_scale(axes, "y", estimates, ends, logarithmic, "%" * subject.in_percent)
        lines, names = zip(*(draw_curve(axes, subject, c, f"C{j}") for j, c in enumerate(curves)), strict=True)
        if len(curves) > 1:
            add_legend(axes, lines, names)
        if np.isfinite(estimates).any():
            drawn.setdefault(variable, []).append(axes)
        else:
            axes.text(0.5, 0.5, subject.absence(curves[0][0]), ha="center", color="0.4", transform=axes.transAxes)
            axes.set_yticks([])
        if subject.neutral is not None:
            axes.axhline(subject.neutral, color="0.3", linewidth=0.8)
        axes.set(xlim=(0, 100), xlabel="percentile")
        axes.set_ylabel(", ".join(filter(None, [subject.comparison, "logarithmic scale" * logarithmic])))
        axes.set_title(wrapped(title, 40), parse_math=False, fontsize="medium")
        plain_frame(axes)
    for of_one_column in drawn.values():
        _match_heights(of_one_column)
    flagged = any(map(subject.grade, np.isfinite(subject.rows.figures.estimate).nonzero()[0].tolist()))
    shading = "band" if subject.band else "intervals, each for one level"
    caption(subject, all_axes, f"Shaded: {subject.intervals}{shading}." + " Circles: flagged." * flagged)
    return figure
