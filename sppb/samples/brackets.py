"""Columns whose codes stand for brackets, and the bins into which a call puts exact values."""

import math
import numbers
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.brackets import Brackets
from sppb.samples.labels import label_text, spelled_number
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints, marked
from sppb.support.errors import InputError, listing

EXAMPLE = '{"income": {1: (0, 10000), 2: (10000, 15000), 3: (15000, math.inf)}}'


def _code(label: Any) -> float | str:
    """1, 1.0 and "01" are one code."""
    return label_text(label) if (number := spelled_number(label)) is None else number


class Coded(NamedTuple):
    """The brackets of one column, and the number of the one that each code stands for."""

    brackets: Brackets
    of_code: dict[float | str, int]

    @staticmethod
    def of(name: Any, given: Any) -> "Coded":
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"`brackets=` maps a column's codes to their bounds, as in {EXAMPLE}.")
        bounds = {}
        for code, pair in given.items():
            ends = list(pair) if np.iterable(pair) else []
            are_numbers = len(ends) == 2 and all(isinstance(end, numbers.Real) for end in ends)
            if not are_numbers or not ends[0] <= ends[1] or not any(map(math.isfinite, ends)):
                raise InputError(
                    f"The bracket {code!r} of {name!r} needs a lower bound and then an upper one, of which one may be "
                    f"inf or -inf, not {pair!r}."
                )
            if _code(code) in bounds:
                raise InputError(
                    f"`brackets=` has two brackets for the code {code!r} of {name!r}. Give each code once."
                )
            bounds[_code(code)] = float(ends[0]), float(ends[1])
        codes = sorted(bounds, key=bounds.__getitem__)
        for lower, upper in pairwise(codes):
            if bounds[upper][0] < bounds[lower][1] or bounds[upper] == bounds[lower]:
                raise InputError(
                    f"The brackets {label_text(lower)} and {label_text(upper)} of {name!r} overlap. Correct their "
                    "bounds in `brackets=`. One may end where the next begins."
                )
        lows, highs = np.array([bounds[code] for code in codes]).T
        return Coded(Brackets(lows, highs), {code: k for k, code in enumerate(codes)})

    def _of_levels(self, table: Table, name: Any, levels: list[Any]) -> Ints:
        """The bracket of each label, or of its code in the file. It is −1 if there is none."""
        codebook = table.codebook(name)
        return np.array(
            [self.of_code.get(_code(one), self.of_code.get(_code(codebook.get(one)), -1)) for one in levels], int
        )

    def check(self, table: Table, name: Any, rows: Ints) -> None:
        """Refuse a code that some of the rows have, and that has no bracket."""
        codes, levels = table.labels(name)
        is_lacking = marked(codes[rows], len(levels) + 1)[:-1] & (self._of_levels(table, name, levels) < 0)
        if lacking := [label_text(levels[k]) for k in is_lacking.nonzero()[0]]:
            raise InputError(
                f"`brackets=` has no bracket for {listing(lacking)} in {name!r}. Add one for each code or, if it means "
                "no answer, read the file with `missing=`."
            )

    def values(self, table: Table, name: Any) -> Floats:
        """For each row, the value that stands for its bracket."""
        codes, levels = table.labels(name)
        return np.append(self.brackets.middles, np.nan)[np.append(self._of_levels(table, name, levels), -1)[codes]]


def check_brackets(given: Any) -> dict[Any, Coded]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"`brackets=` maps columns to their brackets, as in {EXAMPLE}.")
    return {name: Coded.of(name, own) for name, own in (given or {}).items()}


def refuse_brackets(coded: Mapping[Any, Coded], names: Sequence[Any]) -> None:
    for name in filter(coded.__contains__, names):
        raise InputError(
            f"The column {name!r} holds the codes of brackets, which are no amounts. It has quantiles and "
            "proportions, but no mean, total or index. Ask for its median, or for the proportion in each bracket."
        )


class Binning(NamedTuple):
    """Bins of one width that have an edge at some origin or, without a width, bins between some edges."""

    width: float | None
    edges: Floats

    @staticmethod
    def of(bins: Any, origin: Any) -> "Binning | None":
        given = list(bins) if np.iterable(bins) and not isinstance(bins, str) else [bins]
        if origin is not None and (bins is None or len(given) > 1):
            raise InputError("`bin_origin=` shifts bins of one width. Give that width as `bins=`.")
        if bins is None:
            return None
        if origin is not None and not (isinstance(origin, numbers.Real) and math.isfinite(origin)):
            raise InputError(f"`bin_origin=` takes the value at which one bin begins, not {origin!r}.")
        if all(isinstance(one, numbers.Real) and not isinstance(one, bool) for one in given):
            if len(given) == 1 and 0 < given[0] < math.inf:
                return Binning(float(given[0]), np.array([origin or 0.0], float))
            if len(given) > 1 and all(low < high for low, high in pairwise(given)) and any(map(math.isfinite, given)):
                return Binning(None, np.array(list(filter(math.isfinite, given)), float))
        raise InputError(f"`bins=` takes a positive width, such as 2500, or a list of rising edges, not {bins!r}.")

    def binned(self, values: Floats) -> tuple[Floats, Brackets]:
        """The value that stands for each one's bin, and the bins."""
        is_finite = np.isfinite(values)
        if self.width is None:
            bins = Brackets(np.append(-np.inf, self.edges), np.append(self.edges, np.inf))
            own = self.edges.searchsorted(values[is_finite], side="right")
        else:
            # Rounding must not put 0.3 below the edge at 3 × 0.1.
            steps = np.floor(((values[is_finite] - self.edges[0]) / self.width).round(9))
            steps, own = np.unique(np.append(steps, 0.0), return_inverse=True)
            bins, own = Brackets(*(self.edges[0] + self.width * np.array([steps, steps + 1]))), own[:-1]
        found = values.copy()
        found[is_finite] = bins.middles[own]
        return found, bins

    def __str__(self) -> str:
        if self.width is None:
            return f"bins with the edges {listing([f'{edge:.15g}' for edge in self.edges])}"
        return f"bins of {self.width:,.15g}" + f", from {self.edges[0]:,.15g}" * bool(self.edges[0])


def read_values(
    table: Table, names: Sequence[Any], coded: Mapping[Any, Coded], bins: Mapping[Any, Binning | None]
) -> tuple[dict[Any, Floats], dict[Any, Brackets]]:
    """The values of some columns, and the brackets of those that have any. Each of these stands at its middle."""
    values, brackets = {}, {}
    for name in names:
        if name in coded and bins.get(name):
            raise InputError(f"The column {name!r} is in brackets already. Leave out `bins=`.")
        if name in coded:
            values[name], brackets[name] = coded[name].values(table, name), coded[name].brackets
        elif binning := bins.get(name):
            values[name], brackets[name] = binning.binned(table.numbers(name, copy=False))
        else:
            values[name] = table.numbers(name, copy=False)
    return values, brackets
