"""From a file's cells to labels, and the codebook that ties each label to its code."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from sppb.files.cells import MISSING, all_numbers, numeric_codes, stored_codes, without, without_codes
from sppb.files.sheet import Code, Column, text_series

Codebook = dict[str, Code | None]


def spelled(column: Column, cell: Code) -> str:
    return cell.strip() if isinstance(cell, str) else column.precision.spelled(float(cell))


def as_text(column: Column) -> pl.Series:
    """Each cell without its padding, or as its number is spelled."""
    cells = column.cells
    if column.is_text:
        return cells.cast(pl.String).str.strip_chars()
    if (whole := cells.cast(pl.Int64, strict=False)).eq_missing(cells).all():
        return whole.cast(pl.String)
    distinct = cells.unique().drop_nulls()
    return cells.replace_strict(distinct, text_series(spelled(column, cell) for cell in distinct), default=None)


def _as_number(code: Code) -> Code:
    return next(iter(numeric_codes([code])), code) if isinstance(code, str) else code


def _in_order_of_codes(names: dict[Code, str]) -> dict[str, Code]:
    def place(code: Code) -> tuple[bool, Code, str]:
        number = _as_number(code)
        return isinstance(number, str), number, str(code)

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
    candidates = {*column.value_labels, *(labels if column.is_text else stored_codes(column, labels))}
    cells = candidates.intersection(column.cells.unique().to_list())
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


def _spellings(distinct: Column, codes: Sequence[str]) -> tuple[pl.Series, pl.Series]:
    """How each distinct cell is spelled, and whether it is missing.

    Among words, NA is a name. Among numeric codes it is a gap, and 1.0 is 1 unless that would make two codes one.
    """
    written = texts = as_text(distinct)
    others = without(texts, [*MISSING, *codes]).drop_nulls()
    is_coded = bool(len(others)) and all_numbers(others)
    if is_coded and (plain := texts.str.replace(r"^(-?[0-9]+)[.,]0+$", "$1")).n_unique() == texts.n_unique():
        texts = plain
    gaps = [*(MISSING if is_coded else ("", ".")), *codes]
    is_missing = texts.is_in(gaps) | written.is_in(gaps)
    return texts, is_missing if distinct.is_text else is_missing | without_codes(distinct, codes).is_null()


def as_labels(column: Column, codes: Sequence[str]) -> tuple[pl.Series, Codebook]:
    """A column as text, with null for what is missing, and its codebook. Cells that differ stay different."""
    distinct = column.cells.unique().drop_nulls()
    if column.is_text:
        categories = text_series(column.categories)
        distinct = pl.concat([categories, distinct.cast(pl.String)]).unique(maintain_order=True)
    labels, is_missing = _spellings(replace(column, cells=distinct), codes)

    codebook: Codebook = {}
    if column.value_labels:
        names = _names(column, dict(zip(distinct, labels, strict=True)))
        unlisted = set(distinct.filter(is_missing)) - set(column.value_labels)
        codebook.update(_in_order_of_codes({code: name for code, name in names.items() if code not in unlisted}))
        labels = text_series(names[cell] for cell in distinct)
    elif column.categories:
        codebook = dict.fromkeys(labels.filter(~is_missing))
    labels = labels.set(is_missing, None)
    if column.is_text and labels.equals(distinct):
        return column.cells, codebook
    # A categorical takes a quarter of the memory of text.
    return column.cells.replace_strict(distinct, labels.cast(pl.Categorical), default=None).cast(
        pl.Categorical
    ), codebook
