"""How two figures make a third."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    """A function of two figures, which takes arrays.

    Attributes:
        value: The new figure.
        gradient: Its derivatives with respect to the two.
        is_ratio: It is a straight line in the first over the second.
        keeps_sign: It is never negative if neither of them is.
    """

    value: Callable[..., Any]
    gradient: Callable[..., tuple[Any, Any]]
    is_ratio: bool = False
    keeps_sign: bool = False


DIFFERENCE = Operation(np.subtract, lambda a, b: (1.0, -1.0))
RATIO = Operation(np.divide, lambda a, b: (1 / b, -a / b / b), is_ratio=True, keeps_sign=True)
GROWTH = Operation(lambda a, b: np.divide(a, b) - 1, lambda a, b: (1 / b, -a / b / b), is_ratio=True)
SHORTFALL = Operation(lambda a, b: 1 - np.divide(a, b), lambda a, b: (-1 / b, a / b / b), is_ratio=True)
