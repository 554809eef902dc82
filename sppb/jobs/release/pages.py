"""One table of a release: estimated, compared, labelled and laid out."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sppb.jobs.release import layout
from sppb.jobs.release.keys import as_keys, naming
from sppb.jobs.release.looks import Looks
from sppb.jobs.release.plan import TablePlan
from sppb.results.result import Result
from sppb.results.writing.layout import Layout
from sppb.results.writing.tables import Table
from sppb.samples.sample import Sample
from sppb.support.columns import Objects


class Page(NamedTuple):
    """A finished table.

    Attributes:
        place: Where it stands in the release file.
        sheet, title: Its short name and its full one.
        table: Its figures, unrounded and unscaled.
        layout: Its columns and footnotes.
        heading: The lines below its title.
        methodology: How it was estimated, as a paragraph.
        draw: Saves its chart to a path, if it has one.
    """

    place: str
    sheet: str
    title: str
    table: Table
    layout: Layout
    heading: list[str]
    methodology: str
    draw: Callable[[Path], Any] | None

    def chart(self, kind: str) -> bytes:
        assert self.draw is not None
        with tempfile.TemporaryDirectory() as folder, naming(self.place):
            self.draw(path := Path(folder, f"chart.{kind}"))
            return path.read_bytes()


class Publication(NamedTuple):
    """What a workbook or a report holds. `facts` say how it was made, each under a name."""

    title: str
    note: str | None
    pages: list[Page]
    facts: list[tuple[str, str]]

    @property
    def methods(self) -> list[tuple[str, str]]:
        """Each methodology, after the sheets that it holds for."""
        sheets: dict[str, list[str]] = {}
        for page in self.pages:
            sheets.setdefault(page.methodology, []).append(page.sheet)
        return [(", ".join(names), paragraph) for paragraph, names in sheets.items()]


def _draw(fit: Any, shown: Result, decimals: Objects, looks: Looks, path: Path) -> None:
    from sppb.results.plots import draw
    from sppb.results.plots.fitted import draw_fitted, draw_terms

    kind = looks.chart if isinstance(looks.chart, str) else None
    if looks.against:
        curves, points, held = fit._along(looks.against)
        subject = looks.renamed(looks.scaled(looks.labelled(curves))[0])._subject(None, None)
        held = {looks.name(name): looks.label(name, value) for name, value in held.items()}
        draw_fitted(subject, len(fit._rows.headings.labels), looks.name(looks.against), points, held, path)
    elif shown._rows.headings.statistic[0] == "coefficient":
        draw_terms(shown._subject(None, None), kind, path)
    else:
        subject = shown._subject(None, None)._replace(decimals=decimals, scale=looks.scales_of(fit)[0])
        draw(kind or ("dots" if len(shown) == 1 else None), subject, path)


def page_of(sample: Sample, plan: TablePlan) -> Page:
    looks, comparison = plan.looks, plan.comparison
    fit = plan.function(sample, **plan.arguments)
    by = list(fit._rows.headings.labels)
    for name in ("difference", "ratio"):
        if rows := getattr(comparison, name):
            labelled: dict[str, Any] = {
                name: [looks.row_name(row, [*by, fit._rows.headings.variable[0]]) for row in rows]
            }
            comparison = replace(comparison, **labelled)
    if comparison.predict is None:
        result = comparison.estimates(looks.labelled(fit))
    else:  # A model knows the codes.
        result = looks.labelled(comparison.estimates(fit))
    (scaled, units), decimals = looks.scaled(result), looks.decimals_of(result)
    shown, table = looks.renamed(scaled), comparison.tests(result) if comparison.is_test else result
    if comparison.is_test:
        laid_out, subject, units = layout.of_tests(table, looks), list[str](), []
    else:
        laid_out, subject = layout.of_estimates(shown, decimals, looks)
    made = table._provenance()
    heading = [", ".join(subject), made.subset and f"Subset: {made.subset}", *units]
    notes = [*laid_out.notes, *filter(None, [looks.note]), *map(as_keys, made.notes), f"Method: {made.method}"]
    draw = partial(_draw, fit, shown, decimals, looks) if looks.chart else None
    lines = [line for line in heading if line]
    return Page(
        plan.place, looks.sheet, looks.title, table, laid_out._replace(notes=notes), lines, fit.methodology, draw
    )
