"""Stata, SPSS and SAS files. Their declared missing values arrive as missing."""

from pathlib import Path
from typing import Any

import numpy as np

from sppb import limits
from sppb.display import optional
from sppb.files.sheet import Column, Request, Sheet, choose_columns, text_array
from sppb.files.source import blaming_the_file


def _column(cells: Any, value_labels: dict[Any, str]) -> Column:
    if all(cell is None or isinstance(cell, float | int) for cell in cells):
        return Column(numbers=np.array(cells, np.float64), value_labels=value_labels)
    return Column(text_array(cell if cell == cell else None for cell in cells), value_labels=value_labels)


def load(file: Path, request: Request) -> Sheet:
    read = getattr(optional("pyreadstat", "files"), f"read_{request.kind}")
    options = {"output_format": "dict"} | ({"encoding": request.encoding} if request.encoding else {})
    with blaming_the_file(request.name):
        _, about = read(str(file), metadataonly=True, **options)
        limits.check_rows(about.number_rows or 0)
        chosen = {name: about.column_names[k] for name, k in choose_columns(about.column_names, request).items()}
        cells, about = read(str(file), usecols=list(set(chosen.values())), **options)
    columns = {name: _column(cells[own], about.variable_value_labels.get(own, {})) for name, own in chosen.items()}
    return Sheet(columns, np.arange(1, max(map(len, cells.values()), default=0) + 1))
