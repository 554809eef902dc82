"""Lists of rows as text, HTML and data frames. Labels from the data never act as markup or as terminal escapes."""

import html
import math
import unicodedata
from typing import Any

from sppb.samples.table import label_text
from sppb.support.optional import optional

Records = list[dict[str, Any]]
Cells = dict[str, list[str]]

TEXT_COLUMNS = ("reason", "warning")
DECIMALS = {"df": 1, "imputation_share": 3}


def printable(text: str) -> str:
    """The text with control and direction characters spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text)


def to_pandas(records: Records) -> Any:
    return optional("pandas", "").DataFrame(records)


def to_polars(records: Records) -> Any:
    import polars

    columns = {key: [record[key] for record in records] for key in records[0]}
    return polars.DataFrame(
        columns, schema_overrides={k: polars.String for k in TEXT_COLUMNS if k in columns}, strict=False
    )


def rounded(value: float, precision: float) -> str:
    """A number with the decimals that show three digits of `precision`."""
    if not math.isfinite(value):
        return "NaN" if value != value else str(value)
    if not 0 < precision < math.inf:
        return f"{value:.10g}"
    decimals = 2 - math.floor(math.log10(precision))
    if decimals > 8 or abs(value) >= 1e15:
        return f"{value:.{min(max(3 + math.ceil(math.log10(min(abs(value) / precision, 1e17) + 1)), 3), 17)}g}"
    return f"{value:,.{max(decimals, 0)}f}"


def estimate_cells(records: Records) -> tuple[Cells, list[str]]:
    """The columns of a result worth showing, and its footnotes."""
    notes = list(dict.fromkeys(r[key] for r in records for key in TEXT_COLUMNS if r[key]))
    smallest: dict[tuple[str, str], float] = {}
    for r in records:
        if r["standard_error"] > 0:
            key = (r["variable"], r["statistic"])
            smallest[key] = min(smallest.get(key, math.inf), r["standard_error"])
    cells: Cells = {}
    for name in records[0]:
        values = [record[name] for record in records]
        if name in ("estimate", "standard_error", "low", "high"):
            cells[name] = [rounded(r[name], smallest.get((r["variable"], r["statistic"]), 0.0)) for r in records]
        elif name in ("bandwidth", "threshold") and all(isinstance(value, float) for value in values):
            cells[name] = [rounded(value, abs(value) / (1 if name == "bandwidth" else 100)) for value in values]
        elif name in DECIMALS and all(isinstance(value, float) for value in values):
            cells[name] = [f"{value:.{DECIMALS[name]}f}" if value == value else "NaN" for value in values]
        elif name in ("n", "n_missing"):
            cells |= {name: [f"{value:,}" for value in values]} if name == "n" or any(values) else {}
        elif name == "p":
            cells |= {name: [f"{p:g}" if p == p else "" for p in values]} if any(p == p for p in values) else {}
        elif name not in ("mse", *TEXT_COLUMNS) and not (name == "statistic" and set(values) == {"quantile"}):
            cells[name] = ["(missing)" if value is None else label_text(value) for value in values]
    if notes:
        cells["(note)"] = [", ".join(str(notes.index(r[key]) + 1) for key in TEXT_COLUMNS if r[key]) for r in records]
    return cells, [f"{number}: {note}" for number, note in enumerate(notes, 1)]


def _width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def as_text(heading: list[str], cells: Cells, notes: list[str]) -> str:
    """An aligned table between its heading and its notes. Text is aligned left, and numbers right."""
    columns = []
    for name, values in cells.items():
        texts = [printable(str(text)) for text in [name, *values]]
        width = max(map(_width, texts))
        numeric = all(not text or text == "NaN" or text.lstrip("-+")[:1].isdigit() for text in values)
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
