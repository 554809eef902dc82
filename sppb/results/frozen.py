"""Values that the user of a result cannot change."""

from collections.abc import Mapping
from typing import Any

import numpy as np


class FrozenMapping(Mapping[str, Any]):
    """A mapping that cannot be changed, nor can its arrays. Unlike a mapping proxy, it can be pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = {key: frozen(value) if isinstance(value, np.ndarray) else value for key, value in items.items()}

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Any:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def frozen(values: Any) -> np.ndarray:
    array = np.array(values)
    array.flags.writeable = False
    return array
