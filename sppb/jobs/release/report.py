"""A release as one HTML page, which holds its own charts and loads nothing else."""

import base64
import html
from collections.abc import Iterable

from sppb.jobs.release.pages import Page, Publication
from sppb.results.writing.display import printable

STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1a1a1a; max-width: 72em; margin: 2em auto; padding: 0 1em }
h2 { font-size: 1.2em; margin: 2.2em 0 .3em }
p { margin: .2em 0; max-width: 52em }
.table { overflow-x: auto; margin: .7em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; border: solid #444; border-width: 2px 0 }
th, td { padding: .25em .8em; text-align: left }
th { border-bottom: 1px solid #444; vertical-align: bottom }
tbody tr:nth-child(even) { background: #f4f5f7 }
.number { text-align: right }
td.number { white-space: nowrap }
sup { display: inline-block; width: 0; line-height: 0; text-indent: .15em; color: #a33 }
.note { font-size: .82em; color: #555; max-width: 64em }
img { max-width: 100%; margin-top: 1em }
dt { font-weight: bold; margin-top: .6em }
dd { margin: 0; max-width: 52em; overflow-wrap: anywhere }
@media print { h2 { break-after: avoid } tr, img { break-inside: avoid } }
"""


def _text(text: str) -> str:
    return html.escape(printable(" ".join(str(text).split())))


def _paragraphs(lines: Iterable[str | None], attributes: str = "") -> list[str]:
    return [f"<p{attributes}>{_text(line)}</p>" for line in lines if line]


def _table(page: Page) -> list[str]:
    titles, columns = [], []
    for column, texts, marks in page.layout.printed():
        kind = ' class="number"' if column.steps else ""
        titles.append(f'<th scope="col"{kind}>{_text(column.title)}</th>')
        raised = (mark and f"<sup>{mark.replace(' ', '')}</sup>" for mark in marks)
        columns.append([f"<td{kind}>{_text(text)}{mark}</td>" for text, mark in zip(texts, raised, strict=True)])
    lines = [f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True)]
    return [
        f'<div class="table"><table><thead><tr>{"".join(titles)}</tr></thead><tbody>',
        *lines,
        "</tbody></table></div>",
    ]


def _section(number: int, page: Page) -> list[str]:
    lines = [f'<h2 id="table-{number}">{number}. {_text(page.title)}</h2>', *_paragraphs(page.heading), *_table(page)]
    lines += _paragraphs(page.layout.notes, ' class="note"')
    if page.draw:
        picture = base64.b64encode(page.chart("svg")).decode()
        lines.append(f'<img alt="Chart: {_text(page.title)}" src="data:image/svg+xml;base64,{picture}">')
    return lines


def as_bytes(publication: Publication) -> bytes:
    title, numbered = _text(publication.title), list(enumerate(publication.pages, 1))
    lines = [
        '<!DOCTYPE html>\n<html>\n<meta charset="utf-8">\n<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title>\n<style>{STYLE}</style>\n<h1>{title}</h1>",
        *_paragraphs([publication.note]),
        "<h2>Contents</h2>\n<ol>",
        *(f'<li><a href="#table-{number}">{_text(page.title)}</a></li>' for number, page in numbered),
        '</ol>\n<p><a href="#methods">Methods</a></p>',
        *(line for number, page in numbered for line in _section(number, page)),
        '<h2 id="methods">Methods</h2>\n<dl>',
        *(f"<dt>{_text(name)}</dt><dd>{_text(text)}</dd>" for name, text in publication.facts + publication.methods),
        "</dl>\n</html>\n",
    ]
    return "\n".join(lines).encode(errors="backslashreplace")
