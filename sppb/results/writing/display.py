"""Lists of rows as text, HTML and data frames. Labels from the data never act as markup or as terminal escapes."""

import html
import math
import unicodedata
from typing import Any

from sppb.samples.labels import label_text
from sppb.support.columns import Objects, for_distinct
from sppb.support.optional import optional

Records = list[dict[str, Any]]
Cells = dict[str, list[str]]

TERMINAL, LESSER = 110, ("bandwidth", "imputation_share", "df", "threshold")
PAST_A_HALF = 1 + 2**-51  # Times this, a half is rounded away from 0, as a spreadsheet rounds it.
WITHHELD = "x"  # Stands for a suppressed figure.


def printable(text: str) -> str:
    """The text with control and direction characters spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text)


def _by_column(table: Records | dict[str, Any]) -> dict[str, Any]:
    """Rows or columns, as arrays of numbers and lists of anything else."""
    if isinstance(table, list):
        return {name: [record[name] for record in table] for name in table[0]}
    return {name: column.tolist() if column.dtype == object else column for name, column in table.items()}


def to_pandas(table: Records | dict[str, Any]) -> Any:
    return optional("pandas", "").DataFrame(_by_column(table))


def to_polars(table: Records | dict[str, Any]) -> Any:
    import polars

    def series(name: str, values: Any) -> polars.Series:
        is_blank = isinstance(values, list) and values.count(None) == len(values)
        return polars.Series(name, values, polars.String if is_blank else None, strict=False)

    return polars.DataFrame([series(*column) for column in _by_column(table).items()])


def label_cell(label: Any) -> str:
    return "(missing)" if label is None else label_text(label)


def label_cells(labels: Objects) -> Objects:
    return for_distinct(label_cell, labels)


def p_value_cell(p: float) -> str:
    return "NaN" if p != p else "<0.0001" if p < 0.0001 else f"{p:.4f}"


def rounded(value: float, precision: float) -> str:
    """A number with the decimals that show three digits of `precision`."""
    if not math.isfinite(value):
        return "NaN" if value != value else str(value)
    if not 0 < precision < math.inf:
        return f"{value:.10g}"
    decimals = 2 - math.floor(math.log10(precision))
    if decimals > 8 or abs(value) >= 1e15:
        return f"{value:.{min(max(3 + math.ceil(math.log10(min(abs(value) / precision, 1e17) + 1)), 3), 17)}g}"
    return f"{value * PAST_A_HALF:,.{max(decimals, 0)}f}"


def is_numeric(texts: list[str]) -> bool:
    """Whether a column is aligned right."""
    return all(
        text.split(" ")[0] in ("", "NaN", "inf", WITHHELD) or text.lstrip("-+< ")[:1].isdigit() for text in texts
    )


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def narrowed(cells: Cells) -> Cells:
    """A table of estimates without as many of its lesser columns as it takes to fit a terminal."""
    widths = {name: 2 + max(map(_width, [str(name), *texts])) for name, texts in cells.items()}
    figures = list(cells)[list(cells).index("estimate") :]
    for name in LESSER:
        if name in figures and sum(widths.values()) - 2 > TERMINAL:
            del widths[name]
    return {name: cells[name] for name in widths}


def as_text(heading: list[str], cells: Cells, notes: list[str]) -> str:
    """An aligned table between its heading and its notes. Text is aligned left, and numbers right."""
    columns = []
    for name, values in cells.items():
        texts = [printable(str(text)) for text in [name, *values]]
        width = max(map(_width, texts))
        numeric = is_numeric(values)
        columns.append([" " * (width - _width(t)) + t if numeric else t + " " * (width - _width(t)) for t in texts])
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    sections = [[printable(line) for line in heading], lines, [printable(line) for line in notes]]
    return "\n\n".join("\n".join(section) for section in sections if section)


def as_html(heading: list[str], cells: Cells, notes: list[str]) -> str:
    def tagged(tag: str, texts: Any) -> str:
        return "".join(f"<{tag}>{html.escape(printable(str(text)))}</{tag}>" for text in texts)

    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in zip(*cells.values(), strict=True))
    table = f"<table><thead><tr>{tagged('th', cells)}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{tagged("div", heading)}{table}{tagged("div", notes)}</div>'
