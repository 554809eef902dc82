"""Tables as records of columns. Text is held in arrays of objects, with None where a row has none."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from inspect import get_annotations
from itertools import repeat
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from sppb.support.arrays import Bools, Floats, Ints

Objects = NDArray[np.object_]


def objects(items: Sequence[Any]) -> Objects:
    """A column with one item in each row, even if the items are sequences themselves."""
    return np.fromiter(items, object, len(items))


def text_where(holds: Bools, text: Any) -> Objects:
    """A text, or each row's own, in the rows where something holds."""
    texts = np.empty(len(holds), object)
    texts[holds] = text[holds] if isinstance(text, np.ndarray) else text
    return texts


def first_text(*columns: Objects) -> Objects:
    """For each row, the first text that any of the columns has."""
    found = columns[-1]
    for column in columns[-2::-1]:
        found = np.where(column.astype(bool), column, found)
    return found


def for_distinct(function: Callable[..., Any], *columns: NDArray[Any]) -> Objects:
    """Equals `objects(list(map(function, *columns)))`, with one call for each distinct row."""
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    answers = {row: function(*row) for row in set(rows)}
    return np.fromiter(map(answers.__getitem__, rows), object, len(rows))


def is_among(column: Objects, values: Collection[Any]) -> Bools:
    return np.fromiter(map(values.__contains__, column), bool, len(column))


def keys_of(*columns: NDArray[Any]) -> list[tuple[Any, ...]]:
    """Each row as a key of a dict. NaN becomes None, which equals itself."""
    known = (np.where(np.isnan(one), np.array(None), one) if one.dtype == float else one for one in columns)
    return list(zip(*(one.tolist() for one in known), strict=True))


def places_in(keys: Sequence[Any], wanted: Sequence[Any]) -> Ints:
    """Where each wanted key last stands among some keys, or −1."""
    places = dict(zip(keys, range(len(keys)), strict=True))
    return np.fromiter(map(places.get, wanted, repeat(-1)), np.int64, len(wanted))


def numbered(*columns: NDArray[Any]) -> Ints:
    """A number for each distinct row, in the order in which they first occur."""
    keys = keys_of(*columns)
    return places_in(list(dict.fromkeys(keys)), keys)


def grouped(rows: Ints, *columns: NDArray[Any]) -> list[Ints]:
    """Some rows, in groups that are alike in the columns. The groups are in the order of their first rows."""
    group = numbered(*(column[rows] for column in columns))
    return np.split(rows[group.argsort(kind="stable")], np.bincount(group).cumsum())[:-1]


@dataclass(frozen=True, eq=False)  # Were Blank(1) equal to Blank(1.0), `Annotated` would take the one for the other.
class Blank:
    """What a column holds in every row unless it is given. With a `shape`, each row has several numbers."""

    value: Any
    shape: tuple[int, ...] = ()

    def filled(self, value: Any, size: int) -> NDArray[Any]:
        if isinstance(value, np.ndarray) and value.ndim > len(self.shape):
            return value
        whole = np.empty((size, *self.shape), type(self.value) if isinstance(self.value, int | float) else object)
        whole[...] = value
        return whole


Texts = Annotated[Objects, Blank(None)]
Numbers = Annotated[Floats, Blank(np.nan)]
Pairs = Annotated[Floats, Blank(np.nan, (2,))]
Marks = Annotated[Bools, Blank(False)]


def _filled(blank: Blank | None, value: Any, size: int) -> Any:
    return value if blank is None else blank.filled(value, size)


def _taken(value: Any, rows: Ints) -> Any:
    if isinstance(value, dict):
        return {name: one[rows] for name, one in value.items()}
    return value[rows] if isinstance(value, np.ndarray) else value.take(rows)


def _stacked(values: Sequence[Any], sizes: Sequence[int]) -> Any:
    if not isinstance(values[0], dict):
        return np.concatenate(values) if isinstance(values[0], np.ndarray) else values[0].stack(values)
    blanks = {name: np.nan if one.dtype.kind == "f" else None for value in values for name, one in value.items()}
    return {
        name: np.concatenate([value.get(name, np.full(size, blank)) for value, size in zip(values, sizes, strict=True)])
        for name, blank in blanks.items()
    }


@dataclass(frozen=True, eq=False)
class Columns:
    """A table. Each field is a column with its `Blank`, a dict of columns, or a record that has `take` and `stack`."""

    _blanks: ClassVar[dict[str, Blank | None]]

    def __init_subclass__(cls) -> None:
        cls._blanks = {name: getattr(kind, "__metadata__", [None])[0] for name, kind in get_annotations(cls).items()}

    @classmethod
    def of(cls, size: int, /, **columns: Any) -> Self:
        """A table of so many rows. One value stands for a column that has it in every row."""
        return cls(
            **columns
            | {name: blank.filled(columns.get(name, blank.value), size) for name, blank in cls._blanks.items() if blank}
        )

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self._blanks))))

    def changed(self, **columns: Any) -> Self:
        size = len(self)
        return type(self)(
            **vars(self) | {name: _filled(self._blanks[name], one, size) for name, one in columns.items()}
        )

    def take(self, rows: Ints) -> Self:
        """Some rows, by their positions."""
        return type(self)(**{name: _taken(value, rows) for name, value in vars(self).items()})

    @classmethod
    def stack(cls, tables: Sequence[Self]) -> Self:
        """The rows of some tables, end to end. A named column that some of them lack is blank there."""
        if len(tables) == 1:
            return tables[0]
        sizes = list(map(len, tables))
        return cls(**{name: _stacked([getattr(one, name) for one in tables], sizes) for name in cls._blanks})

    def with_rows(self, rows: Ints, others: Self) -> Self:
        """The table with those of another in place of some of its rows."""
        if not len(rows):
            return self
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(rows))
        return self.stack([self, others]).take(order)
