"""Lorenz curves, through the shares of the total that lie below some percentiles."""

import math
import re
from typing import Any

import numpy as np

from sppb.estimands.headings import Headings
from sppb.results.plots.canvas import Subject, caption, check_plot, grid, plain_frame, wrapped
from sppb.results.plots.curves import add_legend, draw_curve, panels_of
from sppb.support.arrays import Floats
from sppb.support.errors import InputError

ORDINATE = re.compile(r"share-p0-p([\d.]+)")


def levels_of_ordinates(headings: Headings) -> Floats:
    """NaN for a figure that is no ordinate."""
    return np.array(
        [float(found[1]) / 100 if (found := ORDINATE.fullmatch(name)) else np.nan for name in headings.statistic]
    )


def plot_lorenz(subject: Subject, path: Any) -> Any:
    """Shares are drawn with the curve's two fixed ends and the line of equality. Their differences end at 0."""
    headings, figures, _ = subject.rows
    if np.isnan(levels := levels_of_ordinates(headings)).any():
        raise InputError(
            "A Lorenz curve is drawn through shares such as 'share-p0-p40'. Ask for the indicator 'lorenz'."
        )
    # A release may have put the shares in percent already.
    factors = np.full(len(levels), 1.0 if subject.in_percent else 100 / subject.scale)
    subject = subject._replace(
        rows=subject.rows._replace(headings=headings.changed(p=levels), figures=figures.times(factors))
    )
    panels, last = panels_of(subject.rows.headings), 100 if subject.neutral is None else subject.neutral * factors[0]
    check_plot(path, len(panels))
    across = min(math.ceil(math.sqrt(len(panels))), 5)
    side = 5.0 if len(panels) < 3 else 3.4
    figure, all_axes = grid(subject, path, len(panels), across, (side * across, side * -(-len(panels) // across) + 0.4))
    for axes, (title, curves) in zip(all_axes, panels, strict=True):
        first = 0 if subject.neutral is None else last
        axes.plot([0, 100], [first, last], color="0.3", linewidth=0.8)
        tips = None if subject.in_percent or subject.neutral else (first, last)
        lines, names = zip(*(draw_curve(axes, subject, c, f"C{j}", tips) for j, c in enumerate(curves)), strict=True)
        if len(curves) > 1:
            add_legend(axes, lines, names)
        axes.set(xlim=(0, 100), xlabel="cumulative share of the population")
        axes.set_ylabel("cumulative share of the total" if subject.neutral is None else "comparison of the shares")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}%")
        axes.set_title(wrapped(title, 40), parse_math=False, fontsize="medium")
        plain_frame(axes)
    caption(subject, all_axes, f"Shaded: {subject.intervals}intervals, each for one point.")
    return figure
