"""Lists of rows as text, HTML and data frames. Labels from the data never act as markup or as terminal escapes."""

import html
import math
import unicodedata
from collections.abc import Sequence
from typing import Any

from sppb.samples.table import label_text
from sppb.support.optional import optional

Records = list[dict[str, Any]]
Cells = dict[str, list[str]]

DECIMALS = {"df": 1, "imputation_share": 3}
TERMINAL, LESSER = 110, ("bandwidth", "imputation_share", "df", "threshold")
PAST_A_HALF = 1 + 2**-51  # Times this, a half is rounded away from 0, as a spreadsheet rounds it.
ROUNDING, NEXT_TO_NOTHING = 1e-8, 1e-3  # Shares of a figure.
WITHHELD = "x"  # Stands for a suppressed figure.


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
    texts = [key for key, values in columns.items() if all(value is None for value in values)]
    return polars.DataFrame(columns, schema_overrides=dict.fromkeys(texts, polars.String), strict=False)


def label_cell(label: Any) -> str:
    return "(missing)" if label is None else label_text(label)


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


def footnotes(remarks: Sequence[Sequence[str | None]]) -> tuple[list[str], list[str]]:
    """For the remarks on each row: the numbers that mark it, and then the numbered notes."""
    numbers: dict[str, int] = {}
    marks = [
        ", ".join(str(numbers.setdefault(remark, len(numbers) + 1)) for remark in dict.fromkeys(row) if remark)
        for row in remarks
    ]
    return marks, [f"{number}: {note}" for note, number in numbers.items()]


def telling_error(standard_error: float, width: float, size: float) -> float:
    """A standard error, or 0 if it says nothing of how many digits figures of some `size` bear.

    That is so if it is only rounding error, or next to nothing where ties leave the interval no `width`.
    """
    least = size * (ROUNDING if width > 0 else NEXT_TO_NOTHING)
    return max(standard_error, width / 100) if max(standard_error, width / 100) > least else 0.0


def precisions(records: Records) -> list[float]:
    """For each row, the standard error that sets its decimals. Rows of one statistic and one magnitude share it."""
    keys = [(r["variable"], r["statistic"], r["statistic"] != "quantile" and r.get("term")) for r in records]
    smallest, largest = dict[tuple[Any, ...], float](), dict[tuple[Any, ...], float]()
    for key, r in zip(keys, records, strict=True):
        largest[key] = max(largest.get(key, 0.0), abs(r["estimate"]))
    errors = [
        telling_error(r["standard_error"], r["high"] - r["low"], abs(r["estimate"]) or largest[key])
        for key, r in zip(keys, records, strict=True)
    ]
    for key, error in zip(keys, errors, strict=True):
        if error > 0:
            smallest[key] = min(smallest.get(key, math.inf), error)
    shared = [smallest.get(key, 0.0) for key in keys]
    return [error if error > 1000 * least else least for error, least in zip(errors, shared, strict=True)]


def _detail_cells(name: str, values: list[Any]) -> list[str]:
    if not all(isinstance(value, float) for value in values):
        return ["" if value is None else label_text(value) for value in values]
    if name == "p_value":
        return list(map(p_value_cell, values))
    if name in DECIMALS:
        return [f"{value:.{DECIMALS[name]}f}" if value == value else "NaN" for value in values]
    return [rounded(value, abs(value) / 100) if value == value else "" for value in values]


def estimate_cells(records: Records, flags: Sequence[str | None], hidden: Sequence[bool]) -> tuple[Cells, list[str]]:
    """The columns of a result worth showing, and its footnotes."""
    names, steps = list(records[0]), precisions(records)
    cells: Cells = {}
    for place, name in enumerate(names):
        values = [record[name] for record in records]
        if place < names.index("statistic"):
            cells[name] = list(map(label_cell, values))
        elif place > names.index("warning"):
            if name != "poverty_line" or len(set(values) - {None}) > 1:  # The heading states a single line.
                cells[name] = _detail_cells(name, values)
        elif name == "standard_error":
            cells[name] = [
                rounded(value if step else 0 * value, step) for value, step in zip(values, steps, strict=True)
            ]
        elif name in ("estimate", "low", "high"):
            cells[name] = list(map(rounded, values, steps))
        elif name == "bandwidth" and records[0]["statistic"] not in ("proportion", "ratio", "coefficient"):
            least = [step or abs(record["estimate"]) / 10 for step, record in zip(steps, records, strict=True)]
            cells[name] = [
                rounded(value, value and max(value, step)) for value, step in zip(values, least, strict=True)
            ]
        elif name == "n" or (name == "n_missing" and any(values)):
            cells[name] = [f"{value:,}" for value in values]
        elif name == "p" and any(p == p for p in values):
            cells[name] = [f"{p:g}" if p == p else "" for p in values]
        elif name == "statistic" and set(values) not in ({"quantile"}, {"coefficient"}):
            cells[name] = values
    for name in list(cells)[list(cells).index("estimate") :]:
        cells[name] = [WITHHELD if h and text == "NaN" else text for h, text in zip(hidden, cells[name], strict=True)]
    marks, notes = footnotes([(flag, r["reason"], r["warning"]) for r, flag in zip(records, flags, strict=True)])
    return cells | ({"(note)": marks} if notes else {}), notes


def is_numeric(texts: list[str]) -> bool:
    """Whether a column is aligned right."""
    return all(text.split(" ")[0] in ("", "NaN", "inf", WITHHELD) or text.lstrip("-+<")[:1].isdigit() for text in texts)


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
