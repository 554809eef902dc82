"""The keys that each part of a release file may have, and the kind of value that each takes."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from sppb.support.errors import OPTION, InputError, SppbError, SppbWarning, listing, unknown_name, warn

FORMAT = 1


class Kind(NamedTuple):
    """The types that a value may have, those that its items may have if it is a list or a table, and its name."""

    types: tuple[type, ...]
    words: str
    items: "Kind | None" = None

    def allows(self, value: Any) -> bool:
        items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
        return type(value) in self.types and (self.items is None or all(map(self.items.allows, items)))


TEXT, SWITCH = Kind((str,), "text in quotes"), Kind((bool,), "true or false")
WHOLE, NUMBER = Kind((int,), "a whole number"), Kind((int, float), "a number")
ONE = Kind((int, float, str), "a number, or text in quotes")
TEXTS = Kind((str, list), "text in quotes, or a list of such", TEXT)
NUMBERS = Kind((int, float, list), "a number, or a list of numbers", NUMBER)
SEVERAL = Kind((int, float, str, list), "a number, text in quotes, or a list of such", ONE)
TABLE, TABLES = Kind((dict,), "a table of keys"), Kind((dict, list), "a table of keys, or a list of such")
CONDITION = Kind((str, list, dict), 'a condition such as "age >= 18", or a list of them')
NAMES = Kind((dict,), 'a table such as { TEN = "Tenure" }', TEXT)
LABELS = Kind((dict,), 'a table such as { sex = { 1 = "Men", 2 = "Women" } }', Kind((dict, list), "", TEXT))
TWO_ROWS = Kind((list,), 'two rows, such as ["North", "South"]', Kind((int, float, str, bool, dict), ""))
TERMS = Kind((bool, str, list), "true, a term, or a list of terms", TEXT)


def _keys(*groups: tuple[Kind, str]) -> dict[str, Kind]:
    return {name: kind for kind, names in groups for name in names.split()}


SHARED = _keys((WHOLE, "seed rng"), (LABELS, "labels"), (NAMES, "names"))
TOP = _keys((WHOLE, "version"), (TEXT, "title note"), (TEXTS, "output"), (TABLE, "sample defaults"), (TABLES, "table"))
TOP |= SHARED
READING = _keys(
    (TEXTS, "file join on"),
    (TEXT, "separator decimal encoding file_column"),
    (Kind((int, str), "a name or a number"), "sheet"),
    (Kind((*SEVERAL.types, dict), "codes, or a table of each column's codes", SEVERAL), "missing"),
)
DESIGN = _keys(
    (TEXT, "preset weights design single_unit calibration period"),
    (TEXTS, "strata clusters pi design_columns"),
    (SEVERAL, "population_size"),
    (NUMBERS, "bounds"),
    (TABLE, "replicates calibrate_to"),
    (Kind((dict,), 'a table such as { each = "income / persons" }', TEXT), "derive"),
    (Kind((str, dict), 'a column, or a table such as { math = "PV*MATH" }', TEXTS), "imputations"),
    (TABLES, "imputed"),
)
REPLICATES = _keys(
    (TEXTS, "columns"), (TEXT, "method centre"), (NUMBER, "rho scale df"), (NUMBERS, "scales"), (SWITCH, "multipliers")
)
IMPUTED = _keys((TEXT, "column flag method"), (TEXTS, "classes auxiliary"))

WHOM = _keys((CONDITION, "where"), (TEXT, "weight_by"), (SWITCH, "overall drop_empty"))
DOMAINS = _keys(
    (TEXTS, "by ntiles_within"),
    (Kind((dict,), "a table such as { age = [20, 40] }", NUMBERS), "cut"),
    (Kind((dict,), "a table such as { income = 10 }", WHOLE), "ntiles"),
)
OPTIONS = _keys(
    (NUMBER, "confidence_level"),
    (TEXTS, "reliability"),
    (TEXT, "method kernel interval target rule"),
    (ONE, "bandwidth"),
    (WHOLE, "n_resamples workers"),
    (SWITCH, "suppress exact transform preserve_variance small_sample"),
)
COMPARISON = _keys((TWO_ROWS, "difference ratio"), (SWITCH, "percent pairwise test_equality"), (TEXTS, "across"))
OF_A_MODEL = _keys(
    (Kind((dict,), "a table such as { age = [30, 50] }", SEVERAL), "predict"), (TERMS, "test_term test_equal_slopes")
)
LOOKS = _keys(
    (TEXT, "command sheet title note layout show"),
    (Kind((int, dict), "a whole number, or a table such as { gini = 3 }", WHOLE), "decimals"),
    (Kind((int, float, dict), "a number, or a table such as { fgt0 = 100 }", NUMBER), "scale"),
    (Kind((bool, str), 'true, false, "dots" or "curve"'), "chart"),
)
# Each command's own arguments, and how many of the first are required.
COMMANDS: dict[str, tuple[dict[str, Kind], int]] = {
    "quantile": ({"column": TEXTS, "p": SEVERAL}, 1),
    "quantile-curve": ({"column": TEXTS, "p": SEVERAL}, 1),
    "indicator": (
        {"column": TEXTS, "name": TEXTS, "median_share": NUMBER, "poverty_line": ONE}
        | {"poverty_line_by": TEXTS, "between": CONDITION},
        2,
    ),
    "proportion": ({"of": TEXTS}, 1),
    "ratio": ({"numerator": TEXTS, "denominator": TEXT}, 2),
    "regression": ({"formula": TEXT, "p": SEVERAL}, 1),
}


def keys_of(command: str) -> dict[str, Kind]:
    of_a_model = OF_A_MODEL | {"against": TEXT} if command == "regression" else {}
    return COMMANDS[command][0] | DOMAINS | WHOM | LOOKS | OPTIONS | SHARED | COMPARISON | of_a_model


ANY_TABLE = {key: kind for command in COMMANDS for key, kind in keys_of(command).items()}
DEFAULTS = {key: kind for key, kind in ANY_TABLE.items() if key not in ("sheet", "title")}


def _home_of(key: str) -> str | None:
    """Where a key that is out of place belongs."""
    commands = [f'"{command}"' for command in COMMANDS if key in keys_of(command)]
    if commands and len(commands) < len(COMMANDS):
        return f"a table whose command is {' or '.join(commands)}"
    if commands or key in READING | DESIGN:
        return "a [[table]] or [defaults]" if commands else "[sample]"
    return "the top of the file, above the first heading in brackets" if key in TOP else None


def check_keys(given: Any, kinds: Mapping[str, Kind], required: list[str]) -> None:
    if not isinstance(given, dict):
        raise InputError(f"It must be a table of keys, not {given!r}.")
    for key, value in given.items():
        if key not in kinds:
            home = None if kinds in (REPLICATES, IMPUTED) else _home_of(key)
            raise InputError(f"The key {key!r} belongs in {home}." if home else unknown_name("key", key, kinds))
        if not kinds[key].allows(value):
            raise InputError(f"The key {key!r} takes {kinds[key].words}, not {value!r}.")
    if lacking := [repr(key) for key in required if given.get(key, []) == []]:
        raise InputError(f"It needs a value for {listing(lacking)}.")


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
