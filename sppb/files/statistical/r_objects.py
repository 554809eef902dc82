"""R's vectors and attributes, from the tree that rdata parses.

The library's own conversion loses some kinds of NA and the end of a falling sequence, so only its parser is used.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sppb.samples.labels import label_text
from sppb.support import limits
from sppb.support.errors import InputError

LATIN1, UTF8 = 1 << 2, 1 << 3  # The marks that a string can carry.
SEQUENCES = {"compact_intseq": "INT", "compact_realseq": "REAL"}


class RObject:
    """One object. `encodings` are tried in turn on a string that carries no mark of its own."""

    def __init__(self, node: Any, encodings: Sequence[str]) -> None:
        while node.info.type.name == "REF":
            node = node.referenced_object
        self.encodings = encodings
        self.type: str = node.info.type.name
        self.value, self._attributes = node.value, node.attributes
        self.form = ""
        if self.type == "ALTREP":
            self._take_compact_form()

    def _child(self, node: Any) -> "RObject":
        return RObject(node, self.encodings)

    def _take_compact_form(self) -> None:
        """R stores 1:n as its ends, as.character(x) as x, and some vectors inside a wrapper."""
        about, state, self._attributes = self.value
        form = self._child(about.value[0]).symbol()
        if form in SEQUENCES:
            self.type, self.value, self.form = SEQUENCES[form], state.value, "sequence"
        elif form == "deferred_string":
            self.type, self.value, self.form = "STR", state.value[0], "deferred"
        elif form.startswith("wrap_"):
            inner = self._child(state.value[0])
            self.type, self.value, self.form = inner.type, inner.value, inner.form

    def _decoded(self, string: Any) -> str | None:
        if string.value is None:
            return None
        marks = string.info.gp
        # R takes Latin-1 to be Windows-1252, which leaves five bytes undefined.
        encodings = ["cp1252", "latin-1"] if marks & LATIN1 else self.encodings
        for encoding in ["utf-8", *encodings] if marks & UTF8 else encodings:
            try:
                return str(string.value, encoding)
            except UnicodeError:
                continue
        raise InputError(f"{string.value[:60]!r} is not text in {' or '.join(encodings)}. Give the file's `encoding=`.")

    def symbol(self) -> str:
        return self._decoded(self.value) or ""

    def attribute(self, name: str) -> "RObject | None":
        return dict(entries(self._attributes, self.encodings)).get(name)

    def words(self, name: str) -> list[str]:
        """An attribute that holds text, such as the names or the classes. Empty if there is none."""
        attribute = self.attribute(name)
        return [text or "" for text in attribute.strings()] if attribute is not None and attribute.type == "STR" else []

    def items(self) -> list["RObject"]:
        return [self._child(node) for node in self.value]

    def size(self) -> int:
        if self.form == "deferred":
            return self._child(self.value).size()
        return int(self.value[0]) if self.form == "sequence" else len(self.value)

    def bits(self) -> np.ndarray:
        """Doubles as the whole numbers that have the same bytes."""
        return np.ascontiguousarray(self.value, np.float64).view(np.int64)

    def numbers(self) -> np.ndarray:
        """Doubles, integers or truth values as floats, with a plain NaN for every kind of NA."""
        if self.form == "sequence":
            size, start, step = self.value
            limits.check_rows(int(size))
            return np.asarray(start + step * np.arange(int(size), dtype=np.float64))
        values = np.array(np.ma.getdata(self.value), np.float64)
        values[np.ma.getmaskarray(self.value) | np.isnan(values)] = np.nan
        return values

    def strings(self) -> list[str | None]:
        if self.form == "deferred":  # R gives 15 digits.
            numbers = self._child(self.value).numbers().tolist()
            return [label_text(float(f"{number:.15g}")) if number == number else None for number in numbers]
        return [self._decoded(string) for string in self.value]


def entries(node: Any, encodings: Sequence[str]) -> Iterator[tuple[str, RObject]]:
    """The named entries of a pairlist, as which R stores attributes and the objects of an .rda file."""
    while node is not None and node.info.type.name == "LIST":
        entry, rest = node.value
        yield RObject(node.tag, encodings).symbol(), RObject(entry, encodings)
        node = rest
