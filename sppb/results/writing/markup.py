"""A printed table as Markdown or LaTeX. Labels from the data stay text."""

import re
from collections.abc import Callable

from sppb.results.writing.display import Cells, is_numeric, printable
from sppb.support.optional import optional

# An underscore between two letters or digits starts no emphasis.
MARKDOWN_SIGNS = re.compile(r"[\\`*\[\]|~$^@#{}]|(?<![^\W_])_|_(?![^\W_])")
# Not every dialect of Markdown takes a backslash before these.
ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
LATEX_SIGNS = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # At the start of a row, the line break before would take these.
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
    }
)


def _markdown_text(text: str) -> str:
    return MARKDOWN_SIGNS.sub(r"\\\g<0>", printable(text)).translate(ENTITIES)


def _latex_text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", printable(text).translate(LATEX_SIGNS))  # Two hyphens would make a dash.


def _table(cells: Cells, escape: Callable[[str], str], style: str) -> str:
    return optional("tabulate", "tables").tabulate(
        [list(map(escape, row)) for row in zip(*cells.values(), strict=True)],
        headers=[escape(str(name)) for name in cells],
        tablefmt=style,
        colalign=["right" if is_numeric(texts) else "left" for texts in cells.values()],
        disable_numparse=True,
    )


def as_markdown(heading: list[str], cells: Cells, notes: list[str]) -> str:
    table = _table(cells, _markdown_text, "pipe")
    return "\n\n".join([*map(_markdown_text, heading), table, *map(_markdown_text, notes)])


def as_latex(heading: list[str], cells: Cells, notes: list[str]) -> str:
    """A `tabular` that needs no package, with the notes and the heading in small print below it."""
    small_print = [rf"\par\noindent{{\footnotesize {_latex_text(line)}}}" for line in [*notes, *heading]]
    return "\n".join([_table(cells, _latex_text, "latex_raw"), *small_print])
