"""The first check of a public call: that its arguments exist, and that each is the right kind of thing.

An option has one meaning wherever it appears, so its kind goes by its name. What a value means is checked later.
"""

import functools
import inspect
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np

from sppb.support.errors import InputError, unknown_name

Public = TypeVar("Public", bound=Callable[..., Any])


class ArgumentError(InputError, TypeError):
    """An argument is unknown, missing, or of the wrong type."""


def _is_switch(value: Any) -> bool:
    return value is None or (isinstance(value, numbers.Real | np.bool_) and value in (0, 1))


def _is_text(value: Any) -> bool:
    return value is None or isinstance(value, str)


def _is_texts(value: Any) -> bool:
    is_list = isinstance(value, Collection) and not isinstance(value, Mapping | set | bytes)
    return _is_text(value) or (is_list and all(isinstance(item, str) for item in value))


def _is_path(value: Any) -> bool:
    return _is_text(value) or isinstance(value, os.PathLike)


KINDS: dict[str, tuple[Callable[[Any], bool], str]] = {
    name: (test, kind)
    for test, kind, names in [
        (_is_switch, "True or False", "exact transform preserve_variance small_sample suppress multipliers replace"),
        (_is_switch, "True or False", "curve rank_kernels fixed_size exact_counts equal_probabilities high_entropy"),
        (_is_switch, "True or False", "uses_columns balanced with_replacement overall drop_empty percent"),
        (lambda value: _is_switch(value) or callable(value), "True, False or a function", "progress"),
        (_is_text, "text", "target rule single_unit calibration separator decimal encoding format kind centre"),
        (_is_text, "text", "preset scheduler file_column period weight_by title show"),
        (_is_texts, "a name or a list of names", "numbers text on interval poverty_line_by within"),
        (_is_path, "a file's path", "path output"),
        (lambda value: value is None or isinstance(value, Mapping), "a mapping of options", "reading"),
        (lambda value: value is None or hasattr(value, "submit"), "a Dask client or an executor", "executor"),
    ]
    for name in names.split()
}


CHECK_THEIR_OWN_LISTS = [("read", "path"), ("run", "output")]


def require_names(option: str, value: Any) -> None:
    if not _is_texts(value):
        raise ArgumentError(f"`{option}=` takes a name or a list of names, not {value!r}.")


def checked(public: Public, keywords: Collection[str] = ()) -> Public:
    """A function, or a class, that gives an `InputError` where Python would give a bare `TypeError`.

    `keywords` are the options that it takes through `**`.
    """
    if inspect.isclass(public):
        public.__init__ = checked(public.__init__)  # type: ignore[method-assign]
        return public
    signature, title = inspect.signature(public), public.__qualname__.removesuffix(".__init__")
    known = [*(one.name for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD), *keywords]

    @functools.wraps(public)
    def call(*arguments: Any, **options: Any) -> Any:
        if unknown := [name for name in options if name not in known]:
            choices = (name for name in known if name != "self")
            raise ArgumentError(unknown_name(f"argument of {title}:", unknown[0], choices))
        try:
            given = signature.bind(*arguments, **options).arguments | options
        except TypeError as error:
            raise ArgumentError(f"{title}: {error}. Its options are given by name: see help({title}).") from None
        for name in given.keys() & KINDS.keys():
            test, kind = KINDS[name]
            if not test(given[name]) and (title, name) not in CHECK_THEIR_OWN_LISTS:
                raise ArgumentError(f"`{name}=` takes {kind}, not {given[name]!r}.")
        return public(*arguments, **options)

    return call  # type: ignore[return-value]
