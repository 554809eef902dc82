"""A checksum of all that goes into a function's machine code.

Numba's cache notices an edit to a function's own file only. It would run stale code after an edit to a callee, a
constant or a record in another file, so `compiler.py` puts this checksum in the name that Numba files the code under.
"""

import hashlib
import inspect
import marshal
from collections.abc import Callable, Iterator
from enum import EnumType
from types import CodeType
from typing import Any, get_args, get_type_hints

import numpy as np


class Compilable:
    """A function as it is written, with its kind and any fixed types of its arguments, which `jit.py` explains."""

    def __init__(self, function: Callable[..., Any], kind: str, argument_types: tuple[Any, ...] = ()) -> None:
        self.py_func, self.kind, self.argument_types = function, kind, argument_types


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that some code mentions, in its inner functions too."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [*code.co_names, *(name for body in inner for name in _names(body))]


def _mentioned(function: Any) -> list[Any]:
    """The values that a function takes from outside itself, as `NAME` or as `module.NAME` within its package."""
    names, package = _names(function.__code__), function.__module__.partition(".")[0]
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    values += function.__defaults__ or ()
    opened = set()
    for value in values:  # The list grows, so that `package.module.NAME` is found too.
        if inspect.ismodule(value) and value.__name__.partition(".")[0] == package and value not in opened:
            opened.add(value)
            values.extend(vars(value)[name] for name in names if name in vars(value))
    return values


def _describe(value: Any) -> tuple[Any, list[Any]]:
    """What compiled code can see of a value, alike in every process, and the values that it leads to."""
    if isinstance(value, Compilable):
        code = marshal.dumps(value.py_func.__code__, 2)  # Later formats depend on reference counts.
        annotations = get_type_hints(value.py_func).values()
        return (value.kind, code), [*_mentioned(value.py_func), *annotations, value.argument_types]
    if isinstance(value, np.ndarray):
        return (value.dtype, value.shape, value.tobytes()), []
    if isinstance(value, tuple):
        return len(value), [type(value), *value]
    if isinstance(value, EnumType):
        return value.__members__, []
    if inspect.isclass(value) and hasattr(value, "_fields"):  # Machine code finds a record's fields by position.
        return (value, value._fields, vars(value).get("_field_defaults")), [*get_type_hints(value).values()]
    return getattr(value, "__name__", value), [*get_args(value)]


def _ingredients(function: Compilable) -> Iterator[Any]:
    """Descriptions of a function, its callees at any depth, their constants, and the records in their annotations."""
    waiting: list[Any] = [function]
    followed = set()
    while waiting:
        value = waiting.pop()
        description, parts = _describe(value)
        yield description
        if isinstance(value, Compilable):
            if value in followed:
                continue
            followed.add(value)
        waiting += parts


def checksum(function: Compilable, setup: object) -> str:
    """`setup` stands for whatever else the machine code depends on."""
    return hashlib.sha256(repr([setup, *_ingredients(function)]).encode()).hexdigest()[:16]
