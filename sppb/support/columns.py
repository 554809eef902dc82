"""Tables as records of columns. Text is held in arrays of objects, with None where a row has none."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sppb.support.arrays import Bools, Ints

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


def column(blank: Any = None, width: int | None = None) -> Any:
    """A column that is `blank` in every row unless it is given. With a `width`, each row has that many numbers."""
    kind = type(blank) if isinstance(blank, bool | int | float) else object
    return field(metadata={"blank": np.array(blank, kind), "shape": (width,) if width else ()})


@cache
def _layout(table: type) -> dict[str, Mapping[str, Any]]:
    return {one.name: one.metadata for one in fields(table)}


def _whole(value: Any, size: int, layout: Mapping[str, Any]) -> Any:
    if not layout or (isinstance(value, np.ndarray) and value.ndim == 1 + len(layout["shape"])):
        return value
    whole = np.empty((size, *layout["shape"]), layout["blank"].dtype)
    whole[...] = value
    return whole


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
    """A table whose first field is a `column`. Each other is one too, a dict of arrays, or has `take` and `stack`."""

    @classmethod
    def of(cls, size: int, /, **columns: Any) -> Self:
        """A table of so many rows. One value stands for a column that has it in every row."""
        layouts = _layout(cls)
        blanks = {name: layout["blank"] for name, layout in layouts.items() if layout}
        return cls(**{name: _whole(value, size, layouts[name]) for name, value in (blanks | columns).items()})

    def __len__(self) -> int:
        return len(getattr(self, next(iter(_layout(type(self))))))

    def _columns(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _layout(type(self))}

    def changed(self, **columns: Any) -> Self:
        size, layouts = len(self), _layout(type(self))
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **{name: _whole(one, size, layouts[name]) for name, one in columns.items()})
        return changed

    def take(self, rows: Ints) -> Self:
        """Some rows, by their positions."""
        return type(self)(**{name: _taken(value, rows) for name, value in self._columns().items()})

    @classmethod
    def stack(cls, tables: Sequence[Self]) -> Self:
        """The rows of some tables, end to end. A named column that some of them lack is blank there."""
        if len(tables) == 1:
            return tables[0]
        sizes = list(map(len, tables))
        return cls(**{name: _stacked([getattr(one, name) for one in tables], sizes) for name in _layout(cls)})

    def with_rows(self, rows: Ints, others: Self) -> Self:
        """The table with those of another in place of some of its rows."""
        if not len(rows):
            return self
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(rows))
        return self.stack([self, others]).take(order)
