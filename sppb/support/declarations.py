"""An option is declared once, with its type, its default and its help. Flags and release keys are made from that.

The declaration of an option that belongs to one function is its parameter, with its entry under "Args:" in the
docstring. Options that several functions share are the keys of a `TypedDict`, which they take as `**Unpack[...]`.
"""

import functools
import inspect
import re
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

REQUIRED = inspect.Parameter.empty
ENTRY = re.compile(r"^    (\w+(?:, \w+)*): (.*(?:\n {8}.*)*)", re.MULTILINE)  # An entry under "Args:".


class Option(NamedTuple):
    """A key of a `TypedDict` is declared as `Annotated[its type, Option(default, help)]`."""

    default: Any
    help: str
    type: Any = Any


def shared_by(signature: inspect.Signature) -> Any:
    """The `TypedDict` that a function takes through `**`, if any."""
    for parameter in signature.parameters.values():
        if parameter.kind == parameter.VAR_KEYWORD:
            return typing.get_args(parameter.annotation)[0]
    return None


@functools.cache
def declared(owner: Any) -> Mapping[str, Option]:
    """The options of a `TypedDict`, or the arguments of a function or a class without those that it shares."""
    if typing.is_typeddict(owner):
        parts = {name: typing.get_args(annotation) for name, annotation in owner.__annotations__.items()}
        return {name: option._replace(type=kind) for name, (kind, option) in parts.items()}
    entries = ENTRY.findall(inspect.getdoc(owner) or "")
    helps = {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}
    return {
        name: Option(parameter.default, helps.get(name, ""), parameter.annotation)
        for name, parameter in inspect.signature(inspect.unwrap(owner)).parameters.items()
        if parameter.kind != parameter.VAR_KEYWORD
    }


def among(owner: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the given values that are options of `owner`."""
    return {name: given[name] for name in declared(owner) if name in given}


def with_defaults(owner: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Each option of `owner`, as it is given or else at its default."""
    return {name: given.get(name, option.default) for name, option in declared(owner).items()}


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The members of a union, or else the type alone."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation) if is_union else (annotation,)


def written(annotation: Any) -> Any:
    """The part of a type that a file or a command line can spell: text, numbers, switches, lists and mappings.

    It is None if there is no such part, as for a function or a plugin.
    """
    kept: list[Any] = []
    for member in alternatives(annotation):
        origin, inner = typing.get_origin(member), typing.get_args(member)
        if member in (str, int, float, bool):
            kept.append(member)
        elif origin in (Sequence, list, tuple) and (item := written(inner[0])):
            kept.append(types.GenericAlias(list, item))
        elif origin in (Mapping, dict):
            kept.append(types.GenericAlias(dict, (str, written(inner[1]) or Any)))
    return functools.reduce(lambda first, second: first | second, kept) if kept else None
