"""A column that Polars has read, as numbers or labels, without a Python object for each cell.

The rules are those of `cells.py` and `labels.py`. This takes the plain cases, and leaves every other one to them,
and so every error.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import polars as pl

from sppb.files.cells import DECIMALS, MISSING, NUMBER, all_numbers, numeric_codes
from sppb.files.labels import WRITTEN_AS_FLOAT, as_labels
from sppb.files.sheet import FIRST_ROWS, TEXT, Column, Role

PADDING = "".join(filter(str.isspace, map(chr, range(0x3001))))  # All that `str.strip` takes off.
PLAIN = {mark: rf"^[-+]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$" for mark in NUMBER}
IDENTIFIER = r"^(?:0[0-9]|[0-9]{16,}$)"
# A number with no padding, which no rule takes for anything else.
BARE = {mark: rf"^-?(?:0|[1-9][0-9]{{0,14}})(?:[{mark}][0-9]+)?$" for mark in NUMBER}


def shows_mark(cells: Iterable[str], mark: str) -> bool:
    """Whether one of these numbers can be read only with this decimal mark, as 1.5 can and 1.500 cannot."""
    other = NUMBER["," if mark == "." else "."]
    return not all(map(other.fullmatch, cells))


def _settles(cells: pl.Series, mark: str) -> bool:
    marked = cells.filter(cells.str.contains(mark, literal=True))
    return marked.is_empty() or shows_mark(marked.head(FIRST_ROWS), mark)


def _text(cells: pl.Series) -> np.ndarray:
    return np.array(cells.fill_null("").to_list(), TEXT)


def _without(cells: pl.Series, gaps: Iterable[str]) -> pl.Series:
    return cells.set(cells.is_in(list(gaps)).fill_null(False), None)


def without_codes(numbers: pl.Series, codes: Sequence[str]) -> pl.Series:
    if not (declared := numeric_codes(codes)):
        return numbers
    return numbers.set(numbers.cast(pl.Float64).is_in(declared).fill_null(False), None)


def _starts_with_words(cells: pl.Series, codes: Sequence[str]) -> bool:
    """Whether the first cells are enough to show that a column holds words or identifiers."""
    first = (cell.strip() for cell in cells.head(FIRST_ROWS).drop_nulls().to_list())
    return not all_numbers(np.array([cell for cell in first if cell not in MISSING and cell not in codes], TEXT))


def _labels(cells: pl.Series, codes: Sequence[str]) -> pl.Series:
    """Equals `as_labels`, which looks at the distinct cells only if they are numbers written like 1.0."""
    distinct = cells.unique().drop_nulls()
    bare = distinct.str.strip_chars(PADDING)
    if _starts_with_words(bare, codes):
        named = _without(bare, ["", ".", *codes])
    elif bare.str.contains(f"^{WRITTEN_AS_FLOAT.pattern}$").any():
        named = pl.Series(values=as_labels(Column(_text(bare)), codes)[0].tolist(), dtype=pl.String)
    else:
        named = _without(bare, [*MISSING, *codes])
        if named.null_count() == len(named) or not all_numbers(_text(named.drop_nulls())):
            named = _without(bare, ["", ".", *codes])
    changed = named.ne_missing(distinct)
    return cells.replace(distinct.filter(changed), named.filter(changed)) if changed.any() else cells


class BulkColumn(Column):
    """The cells of one column as they are `written`, in a file with some `separator`."""

    def __init__(self, written: pl.Series, separator: str) -> None:
        self._written, self._separator = written, separator
        object.__setattr__(self, "value_labels", {})

    def __len__(self) -> int:
        return len(self._written)

    @property
    def is_text(self) -> bool:
        return True

    @cached_property
    def text(self) -> np.ndarray:  # type: ignore[override]
        return _text(self._written.str.strip_chars(PADDING))

    def in_bulk(self, role: Role, codes: Sequence[str], decimal: str | None) -> pl.Series | None:
        if role != "labels" and (numbers := self._numbers(self._written, BARE, codes, decimal)) is not None:
            return numbers
        if role == "labels" or (role is None and _starts_with_words(self._written, codes)):
            return _labels(self._written, codes)
        cells = _without(self._written.str.strip_chars(PADDING), [*MISSING, *codes])
        if role is None and cells.str.contains(IDENTIFIER).any():
            return _labels(self._written, codes)
        if cells.null_count() == len(cells):
            return None if role is None and self._written.str.contains("NA").any() else cells.cast(pl.Float64)
        return self._numbers(cells, PLAIN, codes, decimal)

    def _numbers(
        self, cells: pl.Series, forms: Mapping[str, str], codes: Sequence[str], decimal: str | None
    ) -> pl.Series | None:
        """The cells as numbers, if all have the form of one decimal mark, and leave no doubt of it."""
        cells, cell = _without(cells, codes) if codes else cells, pl.first()
        for mark in [DECIMALS[decimal]] if decimal else NUMBER:
            if cells.null_count() == len(cells) or not cells.head(FIRST_ROWS).str.contains(forms[mark]).all():
                continue
            pointed = cell if mark == "." else cell.str.replace(mark, ".", literal=True)
            found = cells.to_frame().select(  # Polars does these at the same time.
                fits=cell.str.contains(forms[mark]), numbers=pointed.cast(pl.Float64, strict=False)
            )
            if found["fits"].all() and (decimal or (mark, self._separator) == (".", ",") or _settles(cells, mark)):
                return without_codes(found["numbers"], codes)
        return None
