"""From a file's cells to labels, and the codebook that ties each label to its code."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from sppb.files.cells import MISSING, NUMBER, all_numbers, missing_numbers, numeric_codes
from sppb.files.sheet import TEXT, Code, Column

Codebook = dict[str, Code | None]
WRITTEN_AS_FLOAT = re.compile(r"-?[0-9]+[.,]0+")


def distinct_cells(column: Column) -> tuple[list[Any], np.ndarray]:
    """The distinct cells, after any ordered categories, and each row's place among them."""
    if column.text is None:
        assert column.numbers is not None
        distinct, index = np.unique(column.numbers, return_inverse=True)
        return distinct.tolist(), index
    position = {category: k for k, category in enumerate(dict.fromkeys(column.categories))}
    index = np.fromiter((position.setdefault(cell, len(position)) for cell in column.text), np.int64)
    return list(position), index


def spelled(column: Column, cell: Code) -> str:
    if isinstance(cell, str):
        return cell
    return "" if np.isnan(cell) else column.precision.spelled(cell)


def _as_number(code: Code) -> Code:
    return numeric_codes([code])[0] if isinstance(code, str) and NUMBER["."].fullmatch(code) else code


def _in_order_of_codes(names: dict[Code, str]) -> dict[str, Code]:
    def place(code: Code) -> tuple[bool, Code]:
        number = _as_number(code)
        return isinstance(number, str), number

    return {names[code]: code for code in sorted(names, key=place)}


def _names(column: Column, texts: dict[Code, str]) -> dict[Code, str]:
    """A name for each cell in `texts` and for each labelled code. Those that share one get their code added."""
    names = {cell: column.value_labels.get(cell) or text for cell, text in texts.items()}
    unused = {code: label or spelled(column, code) for code, label in column.value_labels.items() if code not in texts}
    # A label that no row has does not change the name of one that some row has.
    uses = Counter(names.values())
    all_uses = uses + Counter(unused.values())
    distinct = {cell: name if uses[name] == 1 else f"{name} ({texts[cell]})" for cell, name in names.items()}
    for code, name in unused.items():
        distinct[code] = name if all_uses[name] == 1 else f"{name} ({spelled(column, code)})"
    return distinct


def _label_names(column: Column) -> dict[Code, str]:
    """The names that `as_labels` would give the labelled codes, without spelling every cell of a long column."""
    labels = list(column.value_labels.values())
    if column.text is not None:
        cells: list[Any] = list({*column.value_labels, *labels}.intersection(column.text.tolist()))
    else:
        assert column.numbers is not None
        codes = [code for code in column.value_labels if not isinstance(code, str)]
        candidates = np.concatenate([codes, missing_numbers(column, labels)])
        cells = candidates[np.isin(candidates, column.numbers)].tolist()
    names = _names(column, {cell: spelled(column, cell) for cell in cells})
    return {code: names[code] for code in column.value_labels}


def with_labelled_codes(column: Column, codes: Sequence[str]) -> list[str]:
    """The codes that mean a missing value, and those of the value labels that are among them."""
    if not codes or not column.value_labels:
        return list(codes)
    named = [code for code, name in _label_names(column).items() if name in codes or column.value_labels[code] in codes]
    return [*codes, *(spelled(column, code) for code in named)]


def codebook_of_numbers(column: Column) -> Codebook:
    """The value labels of a column that is returned as numbers."""
    if not column.value_labels:
        return {}
    return {name: _as_number(code) for name, code in _in_order_of_codes(_label_names(column)).items()}


def as_labels(column: Column, codes: Sequence[str]) -> tuple[np.ndarray, Codebook]:
    """A column as text, with None for what is missing, and its codebook. Cells that differ stay different."""
    cells, index = distinct_cells(column)
    texts = [spelled(column, cell) for cell in cells]
    others = [text for text in texts if text not in MISSING and text not in codes]
    # Among words, NA is a name. Among numeric codes it is a gap, and 1.0 is 1.
    coded = bool(others) and all_numbers(np.array(others, TEXT))
    plain = [re.sub("[.,]0+$", "", text) if coded and WRITTEN_AS_FLOAT.fullmatch(text) else text for text in texts]
    spelling = dict(zip(cells, plain if len(set(plain)) == len(plain) else texts, strict=True))

    gaps = {*(MISSING if coded else ("", ".")), *codes, *missing_numbers(column, codes).tolist()}
    absent = {cell for cell, text in spelling.items() if cell in gaps or text in gaps}
    names = _names(column, spelling) if column.value_labels else spelling
    labels = [None if cell in absent else names[cell] for cell in cells]

    codebook: Codebook = {}
    if column.value_labels:
        listed = {code: name for code, name in names.items() if code in column.value_labels or code not in absent}
        codebook.update(_in_order_of_codes(listed))
    elif column.categories:
        codebook = dict.fromkeys(label for label in labels if label is not None)
    return np.array(labels, object)[index], codebook
