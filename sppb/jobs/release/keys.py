"""The keys that each part of a release file may have, with the type of each. Most are the options of Python's calls."""

import typing
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import msgspec

from sppb.jobs.arguments import FUNCTIONS, CutOptions, own_options
from sppb.jobs.comparisons import OF_A_MODEL, OF_ANY_RESULT
from sppb.jobs.opening import READING
from sppb.options import Options
from sppb.public_sample import Sample
from sppb.samples.design.variables import as_list
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.single_imputation import Imputed
from sppb.support.declarations import REQUIRED, Option, alternatives, declared, written
from sppb.support.errors import OPTION, InputError, SppbError, SppbWarning, listing, unknown_name, warn

FORMAT = 1

Keys = dict[str, Any]  # The type of each key.
Table = dict[str, Any]
Codes = float | str | list[float | str]


def _keys(options: Mapping[str, Option]) -> Keys:
    return {name: kind for name, option in options.items() if (kind := written(option.type))}


def required(options: Mapping[str, Option]) -> list[str]:
    return [name for name, option in options.items() if option.default is REQUIRED]


SHARED: Keys = {"seed": int, "rng": int, "labels": dict[str, dict[str, str] | list[str]], "names": dict[str, str]}
TOP: Keys = {
    "version": int,
    "title": str,
    "note": str,
    "output": str | list[str],
    "sample": Table,
    "defaults": Table,
    "table": Table | list[Table],
    **SHARED,
}
SAMPLE: Keys = {
    "file": str | list[str],
    **_keys(READING),
    "missing": Codes | dict[str, Codes],
    **_keys(declared(Sample)),
    "replicates": Table,
    "imputed": Table | list[Table],
}
# The keys of [sample] whose tables hold the arguments of an object.
OBJECTS = {"replicates": declared(ReplicateWeights), "imputed": declared(Imputed)}
LOOKS: Keys = {
    **dict.fromkeys(("command", "sheet", "title", "note", "layout", "show"), str),
    "decimals": int | dict[str, int],
    "scale": float | dict[str, float],
    "chart": bool | str,
}


def keys_of(command: str) -> Keys:
    is_model = command == "regression"
    comparing = OF_ANY_RESULT | OF_A_MODEL if is_model else OF_ANY_RESULT
    keys = _keys({**own_options(command), **declared(Options), **declared(CutOptions), **comparing})
    del keys["progress"]  # A release shows its own, by tables.
    return keys | LOOKS | SHARED | ({"against": str} if is_model else {})


OF_COMMAND = {command: keys_of(command) for command in FUNCTIONS}
ANY_TABLE = {key: kind for keys in OF_COMMAND.values() for key, kind in keys.items()}
DEFAULTS = {key: kind for key, kind in ANY_TABLE.items() if key not in ("sheet", "title")}

WORDS = {
    str: "text in quotes",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    dict: "a table of keys",
}
EXAMPLES = {
    "labels": '{ sex = { 1 = "Men", 2 = "Women" } }',
    "names": '{ TEN = "Tenure" }',
    "derive": '{ each = "income / persons" }',
    "imputations": '{ math = "PV*MATH" }',
    "brackets": "{ income = { 1 = [0, 10000], 2 = [10000, inf] } }",
    "detection_limits": "{ cadmium = 0.1 }",
    "cut": "{ age = [20, 40] }",
    "ntiles": "{ income = 10 }",
    "predict": "{ age = [30, 50] }",
    "difference": '["North", "South"]',
    "ratio": '["North", "South"]',
    "decimals": "{ gini = 3 }",
    "scale": "{ fgt0 = 100 }",
}


def _in_words(kind: Any) -> str:
    def of_member(member: Any) -> str:
        origin = typing.get_origin(member) or member
        return f"a list in which each is {_in_words(*typing.get_args(member))}" if origin is list else WORDS[origin]

    return ", or ".join(map(of_member, alternatives(kind)))


def _home_of(key: str) -> str | None:
    """Where a key that is out of place belongs."""
    commands = [f'"{command}"' for command, keys in OF_COMMAND.items() if key in keys]
    if commands and len(commands) < len(OF_COMMAND):
        return f"a table whose command is {' or '.join(commands)}"
    if commands or key in SAMPLE:
        return "a [[table]] or [defaults]" if commands else "[sample]"
    return "the top of the file, above the first heading in brackets" if key in TOP else None


def _check_values(given: Table, keys: Keys, needed: Collection[str], examples: Mapping[str, str]) -> None:
    for key, value in given.items():
        if key not in keys:
            raise InputError(unknown_name("key", key, keys))
        try:
            msgspec.convert(value, keys[key])
        except msgspec.ValidationError as error:
            example = f", such as {examples[key]}" if key in examples else ""
            raise InputError(f"The key {key!r} takes {_in_words(keys[key])}{example}, not {value!r}.") from error
    if lacking := [repr(key) for key in needed if given.get(key, []) == []]:
        raise InputError(f"It needs a value for {listing(lacking)}.")


def check_keys(given: Table, keys: Keys, needed: Collection[str] = ()) -> None:
    """Check the top of the file, or the part under one of its headings."""
    for key in given:
        if key not in keys and (home := _home_of(key)):
            raise InputError(f"The key {key!r} belongs in {home}.")
    _check_values(given, keys, needed, EXAMPLES)
    for key, options in OBJECTS.items():
        with naming(key):
            for arguments in as_list(given.get(key)):
                _check_values(arguments, _keys(options), required(options), {})


@contextmanager
def naming(place: Callable[[str], str] | str) -> Iterator[list[str]]:
    """Errors and warnings say where in the file they arose, and spell options as keys. It collects the warnings."""

    def placed(message: str) -> str:
        return f"{place if isinstance(place, str) else place(message)}: {as_keys(message)}"

    told: list[str] = []
    try:
        with warnings.catch_warnings(record=True, action="always", category=SppbWarning) as held:
            yield told
    except SppbError as error:
        raise type(error)(placed(str(error))) from error
    finally:
        for one in held:
            told.append(as_keys(str(one.message)))
            warn(placed(str(one.message)), one.category)


def as_keys(message: str) -> str:
    return OPTION.sub(lambda option: repr({"rng": "seed", "plot": "chart"}.get(option[1], option[1])), message)
