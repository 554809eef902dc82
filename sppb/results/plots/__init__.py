"""Pictures of a result."""

from typing import Any

from sppb.results.plots.canvas import Subject, canvas, check_plot, finish, headed
from sppb.results.plots.curves import plot_curves
from sppb.results.plots.dots import plot_dots
from sppb.results.plots.histogram import plot_replicates
from sppb.results.plots.lorenz import levels_of_ordinates, plot_lorenz
from sppb.support.errors import InputError, unknown_name

__all__ = ["Subject", "canvas", "check_kind", "check_plot", "draw", "finish"]

KINDS = {"dots": plot_dots, "curve": plot_curves, "lorenz": plot_lorenz, "replicates": plot_replicates}
MOST_LEVELS_AS_DOTS = 12
FEWEST_OF_A_CURVE = 4  # Ordinates of a Lorenz curve, or levels of a growth curve.


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(unknown_name("kind of picture", kind, KINDS))


def _usual_kind(subject: Subject) -> str:
    levels, ordinates = subject.rows.headings.p, levels_of_ordinates(subject.rows.headings)
    if (ordinates > 0).all() and len(set(ordinates)) >= FEWEST_OF_A_CURVE:
        return "lorenz"
    fewest = FEWEST_OF_A_CURVE if subject.in_percent else MOST_LEVELS_AS_DOTS + 1
    if subject.band or ((levels >= 0).all() and len(set(levels)) >= fewest):
        return "curve"
    return "replicates" if len(levels) == 1 else "dots"


def draw(kind: str | None, subject: Subject, path: Any) -> Any:
    subject = subject.without_empty_domains()
    check_kind(kind := kind or _usual_kind(subject))
    return finish(headed(KINDS[kind](subject, path), subject), path)
