"""Pictures of a regression: its coefficients against the level, and its fitted percentiles against one column."""

from typing import Any

import numpy as np

from sppb.results.plots import draw
from sppb.results.plots.canvas import (
    Subject,
    caption,
    check_plot,
    finish,
    grid,
    headed,
    plain_frame,
    set_scale,
    wrapped,
)
from sppb.results.plots.curves import add_legend
from sppb.results.writing.columns import figure_names
from sppb.results.writing.display import label_cell


def draw_terms(subject: Subject, kind: str | None, path: Any) -> Any:
    """Each term is drawn as a study column would be."""
    headings = subject.rows.headings
    terms = headings.changed(variable=np.where(headings.category, headings.category, ""), category=None)
    usual = "curve" if len(np.unique(headings.p)) > 1 else "dots"
    return draw(kind or usual, subject._replace(rows=subject.rows._replace(headings=terms)), path)


def _draw_panel(axes: Any, subject: Subject, curves: dict[str, list[int]], along: Any) -> bool:
    """Returns whether any two curves cross."""
    lines, heights = [], []
    for curve in curves.values():
        estimates, ends = subject.figures(curve)
        lines += axes.plot(along, estimates)
        axes.fill_between(along, *ends, color=lines[-1].get_color(), alpha=0.2, linewidth=0)
        heights.append(estimates)
    set_scale(axes, "y", *subject.figures(np.concatenate(list(curves.values()))), logarithmic=False)
    add_legend(axes, lines[::-1], list(curves)[::-1])
    plain_frame(axes)
    return bool((np.diff(heights, axis=0) < -1e-9 * np.abs(heights)[1:]).any())


def draw_fitted(subject: Subject, n_by: int, against: str, along: Any, held: dict[str, Any], path: Any) -> Any:
    """The first `n_by` labels of each row are its domain's. `held` has the values of the other columns."""
    domains: dict[str, dict[str, list[int]]] = {}
    subject = subject.without_empty_domains()
    headings = subject.rows.headings
    for k, figure in enumerate(figure_names(headings)):
        labels = [f"{name}: {label_cell(own[k])}" for name, own in list(headings.labels.items())[:n_by]]
        title = ", ".join([headings.variable[k], *labels])
        domains.setdefault(title, {}).setdefault(figure, []).append(k)
    check_plot(path, len(domains))
    across, (width, height) = min(len(domains), 3), (6.4, 4.4) if len(domains) < 3 else (4.2, 3.4)
    size = width * across, height * -(-len(domains) // across) + 0.3
    (figure, panels), cross = grid(subject, path, len(domains), across, size), False
    for axes, (title, curves) in zip(panels, domains.items(), strict=True):
        cross |= _draw_panel(axes, subject, curves, along)
        axes.set_title(wrapped(title, 40), parse_math=False, fontsize="medium")
        axes.set_xlabel(wrapped(against, 40), parse_math=False)
        if axes is not panels[0]:
            axes.sharey(panels[0])
    panels[0].autoscale()
    others = ", ".join(f"{name} = {label_cell(value)}" for name, value in held.items())
    remarks = [f"Shaded: {subject.intervals}intervals.", f"At {others}." * bool(held), "The curves cross." * cross]
    caption(subject, panels, wrapped(" ".join(filter(None, remarks)), 90))
    return finish(headed(figure, subject), path)
