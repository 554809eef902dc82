"""How sppb compiles: Numba's options and types, all set in one place. Nothing imports this until it is needed."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from sppb.support import numba_internals
from sppb.support.machine_code import keep_on_disk

_FLOATS, _INTS, _GENERATOR = types.float64[::1], types.int64[::1], numba.typeof(np.random.default_rng(0))

# The signatures of the functions that plugins supply.
SIGNATURES = {
    "draw": _INTS(_FLOATS, _GENERATOR),
    "draw_with_columns": _INTS(_FLOATS, types.float64[:, ::1], _GENERATOR),
    "draw_counts": _INTS(_FLOATS, _INTS, _GENERATOR),
    "noise": _FLOATS(_GENERATOR, types.int64),
    "cdf": types.float64(types.float64),
}
TYPES = {name: types.FunctionType(signature) for name, signature in SIGNATURES.items()} | {
    "bool": types.boolean,
    "int": types.int64,
    "float": types.float64,
    "bools": types.boolean[::1],
    "ints": _INTS,
    "floats": _FLOATS,
    "byte rows": types.uint8[:, ::1],
    "count rows": types.int32[:, ::1],
    "float rows": types.float64[:, ::1],
    "generator": _GENERATOR,
}

_HELPER = numba_internals.linked_only() | numba_internals.WITHOUT_WRAPPERS
_LEAN = _HELPER | numba_internals.WITHOUT_WRAPPERS_OR_COUNTS
OPTIONS: dict[str, dict[str, Any]] = {
    "compiled": {"nogil": True},
    "helper": _HELPER,
    "lean": _LEAN,
    "inlined": _LEAN | numba_internals.ALWAYS_INLINED | {"fastmath": {"reassoc", "contract", "nsz", "arcp"}},
    "summing": _LEAN | {"fastmath": {"reassoc", "contract", "nsz"}},
}


def dispatcher(function: Callable[..., Any], kind: str) -> Any:
    """Numba's form of a function of one of the kinds in `jit.py`. It compiles on first use."""
    made = numba.njit(error_model="numpy", **OPTIONS[kind])(function)
    if kind == "compiled":
        keep_on_disk(function, made)
    return made


def _type(described: Any) -> Any:
    if isinstance(described, str):
        return TYPES[described]
    record, *fields = described
    return types.NamedTuple(tuple(map(_type, fields)), record)


def for_types(made: Any, function: Callable[..., Any], described: tuple[Any, ...]) -> Callable[..., Any]:
    """The machine code of a function for exactly some types of arguments."""
    if numba.config.DISABLE_JIT:
        return function
    argument_types = tuple(map(_type, described))
    direct = numba_internals.entry_point(made, argument_types)
    return direct or numba.njit([argument_types], nogil=True, error_model="numpy")(function)
