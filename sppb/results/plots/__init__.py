"""Pictures of a result."""

from typing import Any

from sppb.results.plots.canvas import Subject, canvas, check_plot, finish, headed
from sppb.results.plots.curves import plot_curves
from sppb.results.plots.dots import plot_dots
from sppb.results.plots.histogram import plot_replicates
from sppb.support.errors import InputError, unknown_name

__all__ = ["Subject", "canvas", "check_kind", "check_plot", "draw", "finish"]

KINDS = {"dots": plot_dots, "curve": plot_curves, "replicates": plot_replicates}
MOST_LEVELS_AS_DOTS = 12


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(unknown_name("kind of picture", kind, KINDS))


def _usual_kind(subject: Subject) -> str:
    levels = subject.rows.headings.p
    if subject.band or len(set(levels[levels >= 0])) > MOST_LEVELS_AS_DOTS:
        return "curve"
    return "replicates" if len(levels) == 1 else "dots"


def draw(kind: str | None, subject: Subject, path: Any) -> Any:
    subject = subject.without_empty_domains()
    check_kind(kind := kind or _usual_kind(subject))
    return finish(headed(KINDS[kind](subject, path), subject), path)
