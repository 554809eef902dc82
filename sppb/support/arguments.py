"""The first check of a public call: that its arguments exist, and that each is the kind of thing that it declares.

What a value means is checked later.
"""

import functools
import inspect
import numbers
import os
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sppb.support.declarations import declared, shared_by
from sppb.support.errors import InputError, unknown_name

Public = TypeVar("Public", bound=Callable[..., Any])


class ArgumentError(InputError, TypeError):
    """An argument is unknown, missing, or of the wrong type."""


class Kind(NamedTuple):
    allows: Callable[[Any], bool]
    words: str


def _is_switch(value: Any) -> bool:
    return isinstance(value, numbers.Real | np.bool_) and value in (0, 1)


def _is_names(value: Any) -> bool:
    is_list = isinstance(value, Collection) and not isinstance(value, Mapping | set | bytes)
    return is_list and all(isinstance(item, str) for item in value)


NAMES = Kind(_is_names, "a name or a list of names")
PATH = Kind(lambda value: isinstance(value, str | os.PathLike), "a file's path")
# Types are known by their spelling, since some modules leave their annotations as text.
OF_TYPE = {
    "bool": Kind(_is_switch, "True or False"),
    "bool | Callable[[int, int], None]": Kind(
        lambda value: _is_switch(value) or callable(value), "True, False or a function"
    ),
    "str": Kind(lambda value: isinstance(value, str), "text"),
    "str | Sequence[str]": NAMES,
    "str | os.PathLike[str]": PATH,
}
# These are declared as `Any`.
OF_NAME = {
    "path": PATH,
    "within": NAMES,
    "executor": Kind(lambda value: hasattr(value, "submit"), "a Dask client or an executor"),
}
# These are checked where they are used. Most name columns, which pandas may do by numbers.
CHECKED_LATER = {"column", "columns", "numerator", "denominator", "weights", "strata", "clusters", "design_columns"}
CHECKED_LATER |= {"classes", "auxiliary", "size", "minus", "by", "across", "reliability"}


def _kind_of(parameter: inspect.Parameter) -> Kind | None:
    annotation = parameter.annotation
    spelled = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    spelled = spelled.replace("collections.abc.", "").removesuffix(" | None")
    if spelled == "Any":
        return OF_NAME.get(parameter.name)
    return None if parameter.name in CHECKED_LATER else OF_TYPE.get(spelled)


def _require(kind: Kind | None, option: str, value: Any) -> None:
    if kind and value is not None and not kind.allows(value):
        raise ArgumentError(f"`{option}=` takes {kind.words}, not {value!r}.")


def require_names(option: str, value: Any) -> None:
    _require(NAMES, option, value)


@functools.cache
def _parameters(shared: Any) -> list[inspect.Parameter]:
    return [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=option.type)
        for name, option in declared(shared).items()
    ]


@functools.cache
def _described(shared: Any) -> str:
    entries = (f"{name}: {option.help}" for name, option in declared(shared).items())
    lines = (textwrap.fill(entry, 116, initial_indent=" " * 4, subsequent_indent=" " * 8) for entry in entries)
    return "\n".join(["Keyword Args:", *lines])


def checked(public: Public) -> Public:
    """A function, or a class, that gives an `InputError` where Python would give a bare `TypeError`.

    `help` shows the options that it takes through `**` one by one, in its signature and in its docstring.
    """
    if inspect.isclass(public):
        public.__init__ = checked(public.__init__)  # type: ignore[method-assign]
        return public
    signature, title = inspect.signature(public), public.__qualname__.removesuffix(".__init__")

    @functools.wraps(public)
    def call(*arguments: Any, **options: Any) -> Any:
        if unknown := [name for name in options if name not in signature.parameters]:
            choices = (name for name in signature.parameters if name != "self")
            raise ArgumentError(unknown_name(f"argument of {title}:", unknown[0], choices))
        given = dict(zip(positional, arguments, strict=False)) | options
        if len(given) < len(arguments) + len(options) or not required <= given.keys():
            try:
                signature.bind(*arguments, **options)
            except TypeError as error:
                raise ArgumentError(f"{title}: {error}. Its options are given by name: see help({title}).") from None
        for name, value in given.items():
            _require(kinds[name], name, value)
        return public(*arguments, **options)

    if shared := shared_by(signature):
        *own, _ = signature.parameters.values()
        signature = signature.replace(parameters=[*own, *_parameters(shared)])
        call.__signature__ = signature  # type: ignore[attr-defined]
        call.__doc__ = f"{inspect.getdoc(public)}\n\n{_described(shared)}"
    kinds = {name: _kind_of(parameter) for name, parameter in signature.parameters.items()}
    positional = [name for name, one in signature.parameters.items() if one.kind <= one.POSITIONAL_OR_KEYWORD]
    required = {name for name, one in signature.parameters.items() if one.default is one.empty}
    return call  # type: ignore[return-value]
