"""The labels of a column of categories: their spelling, their order and their numbering."""

import math
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from sppb.support.arrays import Floats, Ints, marked, over_runs, run_starts
from sppb.support.sorting import renumber

EXACT = 2**53  # Larger whole numbers are held as Python's, since a float would lose their last digits.


class Labels(NamedTuple):
    """A column of categories: `levels[codes[i]]` is row i's label, and a code of −1 means that it is missing."""

    codes: Ints
    levels: list[Any]


def label_text(label: Any) -> str:
    """A label as a file would spell it, so that 1, 1.0 and "1" match, and so do Unicode's two spellings of é."""
    if isinstance(label, (float, np.floating)) and label.is_integer():
        return str(int(label))
    return unicodedata.normalize("NFC", str(label))


def is_missing(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant") or bool(cell != cell)


def is_number(cell: Any) -> bool:
    return isinstance(cell, float | int | numbers.Real | Decimal | np.bool_)


def spelled_number(label: Any) -> float | None:
    """The finite number that a label is or spells, if any."""
    if isinstance(label, str) and label[:1].isalpha():  # This spares most words a slow exception.
        return None
    try:
        return number if math.isfinite(number := float(label)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def of_numbers(cells: np.ndarray) -> Labels:
    """Numbers or truths as labels, in ascending order."""
    if cells.dtype.kind == "b":
        codes, found = renumber(cells.astype(np.int64), 2)
        return Labels(codes, found.astype(np.bool_).tolist())
    if len(cells):
        low, high = cells.min().item(), cells.max().item()
        exact = 2 ** (np.finfo(cells.dtype).nmant if cells.dtype.kind == "f" else 62)
        if -exact < low <= high < exact and high - low <= 2 * len(cells):
            whole = cells.astype(np.int64, copy=False)
            if cells.dtype.kind != "f" or (whole == cells).all():  # Whole numbers that lie close need no sort.
                codes, found = renumber(whole - int(low), int(high - low) + 1)
                return Labels(codes, (found + low).tolist())
    start = run_starts(cells)  # A cluster's rows mostly lie together, and then only its first is sorted.
    levels, codes = np.unique(cells[start[:-1]], return_inverse=True)
    known = levels[levels == levels]
    if cells.dtype.kind == "f" and cells.itemsize < 8:
        known = known.astype(str).astype(np.float64)  # The label that was typed: 0.1, and not 0.10000000149.
    return Labels(over_runs(np.where(codes < len(known), codes, -1), start), known.tolist())


def occurring(labels: Labels) -> Labels:
    """Without the levels that no row has, or that stand for a missing one."""
    codes, levels = labels
    kept = marked(codes, len(levels) + 1) & [*(not is_missing(level) for level in levels), False]
    if kept[:-1].all():
        return labels
    return Labels(np.where(kept, kept.cumsum() - 1, -1)[codes], list(compress(levels, kept)))


def in_order(labels: Labels, declared: Sequence[Any]) -> Labels:
    """The levels that were declared come first, then numbers, whether they are held as such or as text, then words.

    Text in both of Unicode's forms becomes one level.
    """
    rank = {label: k for k, label in enumerate(declared)}

    def key(level: Any) -> tuple[int, float, str]:
        place, number = rank.get(level, len(rank)), spelled_number(level)
        return (place, math.inf, label_text(level)) if number is None else (place, number, str(level))

    spellings = [label_text(level) if isinstance(level, str) else level for level in labels.levels]
    uses = Counter(spellings)
    merged = [text if uses[text] > 1 else level for level, text in zip(labels.levels, spellings, strict=True)]
    place = {level: k for k, level in enumerate(sorted(set(merged), key=key))}
    return Labels(np.array([*map(place.__getitem__, merged), -1], np.int64)[labels.codes], list(place))


def numbers_of(levels: list[Any], codebook: Mapping[str, Any], is_ordered: bool) -> Floats | None:
    """The number for each of some labels, if all have one.

    Text has one only where a file's reader would leave it as text: value labels, truths, and ordered or padded numbers.
    """
    if all(map(is_number, levels)):
        return np.array(levels, np.float64)
    if all(is_number(codebook.get(level)) for level in levels):
        return np.array([codebook[level] for level in levels], np.float64)
    texts = [str(level).lower() for level in levels]
    if set(texts) <= {"true", "false"}:
        return np.array([text == "true" for text in texts], np.float64)
    is_padded = any(re.match(r"0[0-9]|[0-9]{16,}$", text) for text in texts)
    spelled = list(map(spelled_number, texts))
    return np.array(spelled) if (is_padded or is_ordered) and None not in spelled else None
