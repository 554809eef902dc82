"""A release's table as columns with titles for readers, which the workbook and the report both show."""

from collections.abc import Sequence

from sppb.jobs.release.keys import as_keys
from sppb.jobs.release.looks import Looks
from sppb.results.result import Result
from sppb.results.wide import BELOW_LIMIT, SHOWN, Shown
from sppb.results.writing import display
from sppb.results.writing.columns import Named, figure_names, naming_columns
from sppb.results.writing.layout import COUNT, NOTE, Column, Layout
from sppb.results.writing.tables import Table
from sppb.support.columns import Objects, for_distinct, numbered

TITLES = {
    "standard_error": "Standard error",
    "margin_of_error": "Margin of error",
    "low": "Lower limit",
    "high": "Upper limit",
    NOTE: "Note",
    "n_domains": "Domains",
    "f": "F",
    "df_numerator": "Numerator df",
    "df_denominator": "Denominator df",
    "p_value": "p-value",
    BELOW_LIMIT: "Share below the limit",
}
TEXT_TITLES = {
    "variable": "Variable",
    "category": "Category",
    "term": "Term",
    "median_share": "Share of the median",
    "statistic": "Figure",
    "(note)": "Note",
}


def _label_columns(labels: Named) -> tuple[list[Column], list[str]]:
    """The columns that name the lines. A study column that all of them share is named above the table instead."""
    each = {key: Column.of_labels(TEXT_TITLES.get(key, key.removeprefix("by_")), own) for key, own in labels.items()}
    subject = each.pop("variable").values[:1] if len(set(labels["variable"])) == 1 and len(each) > 1 else []
    return list(each.values()), subject


def _wide(shown: Shown, looks: Looks, level: float) -> tuple[Layout, list[str]]:
    labels, subject = _label_columns(shown.grid.labels)
    layout = shown.wide(looks.show or "standard_error", level, looks.name)
    titled = [
        one._replace(title=TITLES[key]) if (key := one.part or one.title) in (one.part, BELOW_LIMIT) else one
        for one in layout.columns
    ]
    return layout._replace(columns=labels + titled), subject


def _long(shown: Shown, looks: Looks, level: float) -> tuple[Layout, list[str]]:
    headings, marks = shown.rows.headings, shown.footnotes[0]
    names = for_distinct(looks.name, figure_names(headings, with_category=False))
    found, subject = _label_columns(naming_columns(headings, headings.has_categories) | {"statistic": names})
    if len(found) > 1 and len(set(names)) == 1:
        subject.append(found.pop().values[0])
    steps = shown.steps(numbered(headings.variable, headings.statistic, shown.decimals)).tolist()
    parts = SHOWN[looks.show].parts if looks.show else ("standard_error", "low", "high")
    found.append(Column("Estimate", shown.cells("estimate").tolist(), steps))
    found += [Column(TITLES[part], shown.cells(part).tolist(), steps) for part in parts]
    if "p_value" in headings.details:
        found.append(Column.of_p_values(TITLES["p_value"], headings.details["p_value"]))
    found += [one._replace(title=TITLES[BELOW_LIMIT]) for one in shown.shares_below_limit()]
    found.append(Column.of_numbers("n", headings.n, COUNT))
    found += [Column(TITLES[NOTE], marks)] * any(marks)
    notes = SHOWN["margin"].notes(level) * ("margin_of_error" in parts)
    notes += [f"The limits are those of the {100 * level:g}% interval."] * ("low" in parts)
    return Layout(found, notes), subject


def _blank_for_nan(columns: Sequence[Column]) -> list[Column]:
    return [column.with_nan_as(None) for column in columns]


def of_estimates(result: Result, decimals: Objects, looks: Looks) -> tuple[Layout, list[str]]:
    """The layout, and what all its lines have in common."""
    shown = Shown(result._rows, result._flags, decimals)
    layout, subject = (_wide if looks.is_wide else _long)(shown, looks, result.confidence_level)
    withheld = [f"{display.WITHHELD}: withheld."] * bool(shown.hidden.any())
    notes = [*layout.notes, *withheld, *map(as_keys, shown.footnotes[1])]
    return layout._replace(columns=_blank_for_nan(layout.columns), notes=notes), subject


def of_tests(tests: Table, looks: Looks) -> Layout:
    def titled(column: Column) -> Column:
        if column.steps:
            return column._replace(title=TITLES[column.title.removeprefix("result_")])
        is_name = column.title in ("variable", "statistic", "term")
        title = TEXT_TITLES.get(column.title, looks.name(column.title))
        return Column(title, list(map(looks.name, column.values)) if is_name else column.values)

    layout = tests._layout()
    return layout._replace(columns=_blank_for_nan(list(map(titled, layout.columns))))
