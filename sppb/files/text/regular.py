"""Telling from its bytes whether text is so regular that every parser finds the same cells in it.

It is if each line is blank or one whole row, and quotes stand only around whole cells. Polars does not check that: it
fills a short row with nulls, and cuts a long one when only some columns are read.
"""

import csv
from collections.abc import Iterator
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from sppb.files.text.quotes import BLANK, is_blank
from sppb.support.arrays import Bools, Ints
from sppb.support.blocks import run_blocks, usable_cores

BLOCK = 2**20  # Bytes looked at together. Fewer keep threads waiting for each other, and more leave the cache.
BLOCKS_AT_ONCE = 16  # These are shared among threads.
LINE_FEED, RETURN, QUOTE = b'\n\r"'

Bytes = NDArray[np.uint8]


class _Tally:
    """Counts the marked bytes before any position. Equals `cumsum(marked)[position - 1]`, on 64 bytes at a time."""

    def __init__(self, marked: Bools) -> None:
        bits = np.zeros(len(marked) // 64 * 8 + 8, np.uint8)
        bits[: -(-len(marked) // 8)] = np.packbits(marked, bitorder="little")
        self._words = bits.view("<u8")
        self._through = np.bitwise_count(self._words).cumsum(dtype=np.int64)

    def before(self, positions: Ints) -> Ints:
        word = positions >> 6
        return self._through[word] - np.bitwise_count(self._words[word] >> (positions & 63).view(np.uint64))


def _one_of(members: bytes) -> Bools:
    """A table that says of each byte whether it is among these."""
    table = np.zeros(256, np.bool_)
    table[list(members)] = True
    return table


def blocks(stream: BinaryIO, length: int, header: bytes = b"") -> Iterator[bytes]:
    """Whole lines of about some length, under a header. The last gets its line feed if it has none."""
    start = stream.tell()
    while True:
        stream.seek(start + length)  # Finding its end first saves a copy of the block.
        size = length + len(stream.readline(csv.field_size_limit()))
        stream.seek(start)
        if not (block := stream.read(size)):
            return
        start += len(block)
        yield header + (block if block.endswith(b"\n") else block + b"\n")


def _is_text(block: bytes, data: Bytes, ends: Ints) -> bool:
    """Whether it is UTF-8 in lines of a usual length, which end with a line feed and never with a return alone."""
    if b"\0" in block or np.diff(ends, prepend=-1).max() >= csv.field_size_limit():
        return False
    if b"\r" in block and np.count_nonzero(data == RETURN) != np.count_nonzero(data[ends - 1] == RETURN):
        return False
    try:
        return block.isascii() or "\ufeff" not in block.decode()
    except UnicodeError:
        return False


def _quoted_separators(data: Bytes, ends: Ints, separators: _Tally, separator: int) -> Ints | None:
    """Where the separators that lie within quotes are. None if a quote is out of place, or runs past its line."""
    quotes = (data == QUOTE).nonzero()[0]
    if (quotes.searchsorted(ends) & 1).any():
        return None
    # A doubled quote within a cell looks like one that closes and one that opens.
    opening, closing, borders = quotes[::2], quotes[1::2], _one_of(bytes([separator, LINE_FEED, RETURN, QUOTE]))
    if not (borders[data[opening - 1]].all() and borders[data[closing + 1]].all()):
        return None
    if np.array_equal(separators.before(opening), separators.before(closing)):
        return quotes[:0]
    places = (data == separator).nonzero()[0]
    return places[quotes.searchsorted(places) & 1 == 1]


def _blank_lines(block: bytes, data: Bytes, starts: Ints, ends: Ints, separator: str) -> list[int]:
    """The lines with nothing in any cell. Nearly all the others show that they have something in their first bytes."""
    may_be_blank = _one_of(f'{BLANK}{separator}"\r'.encode())
    lines, places, suspects = np.arange(len(starts)), starts, []
    while len(lines):
        suspects += lines[places == ends[lines]].tolist()
        going_on = may_be_blank[data[places]]
        lines, places = lines[going_on], places[going_on] + 1
    rows = csv.reader((block[starts[k] : ends[k]].decode() for k in suspects), delimiter=separator)
    return [k for k, row in zip(suspects, rows, strict=True) if is_blank(row)]


def _inspect_block(block: bytes, separator: str, width: int) -> Bools | None:
    data = np.frombuffer(block, np.uint8)
    ends = (data == LINE_FEED).nonzero()[0]
    if not _is_text(block, data, ends):
        return None
    separators = _Tally(is_separator := data == ord(separator))
    if b'"' in block:
        if (quoted := _quoted_separators(data, ends, separators, ord(separator))) is None:
            return None
        if len(quoted):
            is_separator[quoted] = False
            separators = _Tally(is_separator)

    starts, is_row = np.append(0, ends[:-1] + 1), np.ones(len(ends), np.bool_)
    is_row[_blank_lines(block, data, starts, ends, separator)] = False
    passed = np.append(0, separators.before(ends))
    cells = np.diff(passed) + 1
    if ((cells != width) & is_row).any() or cells.max() > width:
        return None
    return is_row


def inspect(stream: BinaryIO, skip: int, separator: str, width: int) -> Bools | None:
    """Which lines of UTF-8 text after the first `skip` are not blank, if those are regular rows of `width` cells."""
    if not separator.isascii() or separator == " " or separator.isalnum():
        return None
    if any(b"\r" in stream.readline().removesuffix(b"\r\n") for _ in range(skip)):
        return None
    parts: list[Any] = []
    pieces, workers = blocks(stream, BLOCK), usable_cores()
    while batch := list(islice(pieces, BLOCKS_AT_ONCE)):
        inspected = run_blocks(
            lambda k, stop: _inspect_block(batch[k], separator, width), len(batch), workers, lambda *done: None
        )
        if any(part is None for part in inspected):
            return None
        parts += inspected
    return np.concatenate(parts)
