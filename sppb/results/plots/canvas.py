"""What all pictures share: the figure, its file, and text and axes that stay legible."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.headings import Headings
from sppb.inference.figures import Estimates
from sppb.inference.unknown_values import bounds_in_words, sides_of
from sppb.results.flags import CAUTION, SUPPRESSED, grade_of
from sppb.results.writing.display import label_cell, printable
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import Objects
from sppb.support.errors import InputError, LimitError, unknown_name
from sppb.support.optional import optional
from sppb.support.output import write_atomically

MOST_PANELS = 64
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")
MOST_DECADES = 5  # That are labelled on a logarithmic axis.


class Subject(NamedTuple):
    """What is drawn.

    Attributes:
        rows: The estimates.
        flags: The flag of each.
        decimals: Those that the user wants of each, or None.
        intervals: How to describe their intervals, such as "95% ".
        neutral: For comparisons, the value that means no difference.
        band: The intervals hold together along each quantile curve.
        method: What made them.
        is_ordered: The domains have an order of their own.
        ax: The user's axes, or a list of them, if the picture is to go there.
        title: The user's title, if any.
        in_percent: The figures are differences in percent.
        scale: What a release has multiplied them by.
    """

    rows: Estimates
    flags: Objects
    decimals: Objects
    intervals: str
    neutral: float | None
    band: bool
    method: str
    is_ordered: bool = False
    ax: Any = None
    title: str | None = None
    in_percent: bool = False
    scale: float = 1.0

    @property
    def comparison(self) -> str:
        """What an axis shows, if the figures compare others."""
        return "change in percent" if self.in_percent else {0.0: "difference", 1.0: "ratio", None: ""}[self.neutral]

    def without_empty_domains(self) -> "Subject":
        kept = (self.rows.headings.n + self.rows.headings.n_missing).nonzero()[0]
        kept = kept if len(kept) else np.array([0])
        return self._replace(rows=self.rows.take(kept), flags=self.flags[kept], decimals=self.decimals[kept])

    def grade(self, k: int) -> str | None:
        """That of a row's flag. A row with a warning calls for caution too."""
        return grade_of(self.flags[k]) or (CAUTION if self.rows.figures.warning[k] else None)

    def figures(self, places: Sequence[int] | Ints) -> tuple[Floats, Floats]:
        """The estimates of some rows, and the two ends of their intervals as far as they are known."""
        figures = self.rows.figures
        low = np.where(sides_of(figures, "low"), figures.floor, figures.low)
        high = np.where(sides_of(figures, "high"), figures.ceiling, figures.high)
        return figures.estimate[places], np.array([low[places], high[places]])

    def absence(self, k: int) -> str:
        """What stands in place of a row that has no estimate."""
        bound = bounds_in_words(self.rows.figures, self.rows.figures.side)[k]
        return SUPPRESSED if grade_of(self.flags[k]) == SUPPRESSED else bound or "no estimate"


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


def new_figure(size: tuple[float, float], path: Any) -> Any:
    # A figure that is only saved stays out of pyplot, which would hold it open.
    make = (
        optional("matplotlib.pyplot", "plot").figure if path is None else optional("matplotlib.figure", "plot").Figure
    )
    return make(figsize=size, layout="constrained")


def _users_axes(given: Any, count: int, across: int) -> list[Any]:
    """One for each panel. A single one is divided among them."""
    found = np.ravel(given).tolist()
    if not all(isinstance(one, optional("matplotlib.axes", "plot").Axes) for one in found):
        raise InputError(f"`ax=` takes Matplotlib's axes, or a list of them, not {given!r}.")
    if len(found) == count:
        return found
    if len(found) != 1 or found[0].get_subplotspec() is None:
        raise InputError(f"The picture has {count} panels. Give `ax=` as many axes, or one subplot to divide.")
    found[0].set_axis_off()
    cells = found[0].get_subplotspec().subgridspec(-(-count // across), across)
    return [found[0].figure.add_subplot(cells[place]) for place in range(count)]


def grid(subject: Subject, path: Any, count: int, across: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    """The figure, and the axes of each panel, row by row."""
    if subject.ax is not None:
        panels = _users_axes(subject.ax, count, across)
        return panels[0].get_figure(root=True), panels
    figure = new_figure((size[0], size[1] + 0.3 * bool(subject.title)), path)
    return figure, [figure.add_subplot(-(-count // across), across, place + 1) for place in range(count)]


def plain_frame(axes: Any, *without: str) -> None:
    """A faint grid behind the data, and no border at the top, at the right or on any further sides."""
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right", *without]].set_visible(False)


def caption(subject: Subject, panels: list[Any], text: str) -> None:
    """Small print below the picture. Nothing is put in a user's figure outside the axes that it gave."""
    if subject.ax is None:
        panels[0].figure.supxlabel(text, fontsize="small", parse_math=False)
    else:
        panels[-1].set_xlabel(f"{panels[-1].get_xlabel()}\n{text}".strip(), fontsize="small", parse_math=False)


def headed(figure: Any, subject: Subject) -> Any:
    """Add the user's title and, to a figure of our own, the method."""
    if subject.ax is not None:
        if subject.title:
            first, *others = np.ravel(subject.ax)
            first.set_title(printable(subject.title) + f"\n{first.get_title()}" * bool(others), parse_math=False)
        return figure
    corner = {"x": 0.99, "ha": "right", "fontsize": "x-small", "color": "grey"}
    if subject.title:
        title = wrapped(subject.title, int(9.5 * (figure.get_figwidth() - 1.3)))
        figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=11, parse_math=False)
        figure.text(y=1 - 0.06 / figure.get_figheight(), s=f"Method: {subject.method}", va="top", **corner)
    else:
        figure.suptitle(f"Method: {subject.method}", **corner)
    return figure


def canvas(panels: int, ratios: list[int], path: Any) -> tuple[Any, list[Any]]:
    """A figure, and for each panel its axes from top to bottom."""
    check_plot(path, panels)
    columns = panels if panels <= 3 else min(4, (panels + 1) // 2)
    rows = -(-panels // columns)
    size = (4.8 * columns, (2.4 + 1.1 * len(ratios) + (ratios == [1, 1])) * rows)
    figure = new_figure(size, path)
    cells = figure.subfigures(rows, columns, squeeze=False).ravel()
    return figure, [cell.subplots(len(ratios), squeeze=False, height_ratios=ratios)[:, 0] for cell in cells[:panels]]


def finish(figure: Any, path: Any) -> Any:
    if path is not None:
        # Without a date, and with fixed names for an SVG's parts, equal runs write equal files.
        kind = check_plot(path)
        undated = {"svg": {"metadata": {"Date": None}}, "pdf": {"metadata": {"CreationDate": None}}}.get(kind, {})
        with optional("matplotlib", "plot").rc_context({"svg.hashsalt": "sppb"}):
            write_atomically(path, lambda file: figure.savefig(file, format=kind, dpi=100, **undated))
    return figure


def wrapped(text: str, width: int, most_lines: int = 3) -> str:
    """Text on a few lines. What is longer still loses its middle, since labels often differ only at their ends."""
    lines = textwrap.wrap(printable(text), width)
    if len(lines) > most_lines:
        lines = [*lines[: most_lines - 1], "…" + printable(text)[1 - width :]]
    return "\n".join(lines)


def domain_name(headings: Headings, k: int) -> str:
    return ", ".join(label_cell(labels[k]) for labels in headings.labels.values())


def domain_columns(headings: Headings) -> str:
    """What the parts of a domain's name are values of. Labels are often codes, which say nothing alone."""
    return ", ".join(map(str, headings.labels))


def _tick(value: float) -> str:
    return f"{value:,.12g}".replace("-", "−") if value == 0 or 1e-5 <= abs(value) < 1e12 else f"{value:.6g}"


def reaches(estimates: Floats, ends: Floats) -> Floats:
    """How far from 0 each estimate or its interval goes, where it does.

    An estimate that is near 0 by chance, as a difference may be, does not call for small numbers on the axis.
    """
    found = np.fmax(np.abs(estimates), np.fmax.reduce(np.abs(ends), axis=0))
    return found[np.isfinite(found) & (found > 0)]


def largest(estimates: Floats) -> float:
    return float(np.abs(estimates[np.isfinite(estimates)]).max(initial=0))


def _set_logarithmic_round_zero(axes: Any, direction: str, sizes: Floats, both_signs: bool) -> None:
    """The axis is linear up to the first labelled power of 10, which is as far from 0 as from the next."""
    first, last = np.floor(np.log10(sizes.min())), np.ceil(np.log10(sizes.max()))
    step = np.ceil((1 + both_signs) * (last - first + 1) / MOST_DECADES)
    powers = 10 ** np.arange(first, last + 1, step)
    getattr(axes, f"set_{direction}scale")("symlog", linthresh=powers[0], linscale=step)
    locator = optional("matplotlib.ticker", "plot").FixedLocator([*-powers[::-1], 0, *powers])
    getattr(axes, f"{direction}axis").set_major_locator(locator)


def set_scale(axes: Any, direction: str, estimates: Floats, ends: Floats, logarithmic: bool, unit: str = "") -> None:
    """Give the "x" or the "y" axis plain numbers."""
    ticker, axis = optional("matplotlib.ticker", "plot"), getattr(axes, f"{direction}axis")
    sizes, drawn = reaches(estimates, ends), np.append(estimates, ends)
    if not logarithmic:
        digits = len(f"{sizes.max(initial=0):,.0f}") if direction == "x" else 0
        axis.set_major_locator(ticker.MaxNLocator(5 if digits < 7 else 3, steps=[1, 2, 2.5, 5, 10]))
    elif (drawn <= 0).any():
        _set_logarithmic_round_zero(axes, direction, sizes, bool((drawn < 0).any()))
    else:
        getattr(axes, f"set_{direction}scale")("log")
        axis.set_major_locator(ticker.LogLocator(numticks=MOST_DECADES))
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, place: _tick(value) + unit))
