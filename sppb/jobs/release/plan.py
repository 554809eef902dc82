"""A release file, read and checked as far as it can be without its data."""

import glob
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from sppb.contracts import Design
from sppb.jobs.arguments import FUNCTIONS, arguments_of, design_of, has_domains, own_options
from sppb.jobs.comparisons import Comparison, combinations
from sppb.jobs.opening import READING, Named
from sppb.jobs.release import keys
from sppb.jobs.release.keys import check_keys, naming
from sppb.jobs.release.looks import Looks, looks_of
from sppb.options import StandingSeed
from sppb.registry import resolve
from sppb.regression.formulas import Formula
from sppb.results.result import Result
from sppb.samples.brackets import check_brackets
from sppb.samples.design.variables import as_list
from sppb.samples.expressions.derived import check_derivations
from sppb.samples.replicate_weights.presets import preset_named
from sppb.support import limits
from sppb.support.declarations import among
from sppb.support.errors import InputError, SppbError, unknown_name

USUAL_SEED = 1
OWN_SHEETS = ("Contents", "Methods")
SHEET_NAME = re.compile(r"(?!')[^\[\]:*?/\\\x00-\x1f]{1,31}(?<!')")  # Excel's rule.
MOST_TABLES, MOST_BYTES = 1000, 10_000_000


@dataclass(frozen=True)
class TablePlan:
    """One table: where it stands in the file, the call that estimates it, what follows that, and how it is shown."""

    place: str
    function: Callable[..., Result]
    arguments: dict[str, Any]
    comparison: Comparison
    looks: Looks

    @cached_property
    def named(self) -> list[str]:
        """The columns and the conditions that it names."""
        named = Named([], [], [], [])
        named.add(self.arguments)
        read = [name for text in named.formulas for name in Formula.of(text).columns(lambda name: False)]
        return [name for names in (*named, read) for name in names]


@dataclass(frozen=True)
class ReleasePlan:
    """A whole release. `reading` has the arguments of `sppb.read`, and `design` those of `Sample`."""

    title: str
    note: str | None
    seed: int
    outputs: list[Path]
    files: list[str]
    reading: dict[str, Any]
    design: dict[str, Any]
    tables: list[TablePlan]


def _loaded(path: Path) -> dict[str, Any]:
    try:
        limits.check(path.stat().st_size, MOST_BYTES, "bytes of a release file", "Name the file that ends in .toml.")
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}. Check its path.") from error
    except UnicodeDecodeError as error:
        raise InputError("A release file is text in UTF-8, and this is not. Save it so.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"It is not valid TOML. {error}. Text stands in straight quotes, each table starts with [[table]], and a "
            "path with backslashes needs single quotes."
        ) from error


def _check_version(version: Any) -> None:
    if version is None:
        raise InputError(f"It does not state the version of its format. Start it with: version = {keys.FORMAT}")
    if isinstance(version, int) and version != keys.FORMAT:
        raise InputError(f"Its version is {version!r}, and this sppb reads version {keys.FORMAT}. Upgrade sppb.")


def _beside(folder: Path, name: str) -> str:
    """A path or a pattern of the file, which is relative to its folder. The folder's own name is no pattern."""
    path = os.path.join(folder, name := os.path.expanduser(name))
    is_pattern = glob.has_magic(name) and not any(one.is_file() for one in [Path(path), *Path(path).parents])
    return os.path.join(glob.escape(str(folder)), name) if is_pattern else path


def _sample(given: Any, folder: Path) -> tuple[list[str], dict[str, Any], dict[str, Any]]:
    check_keys(given, keys.SAMPLE, ["file"])
    reading, design = {key: given[key] for key in READING if key in given}, design_of(given)
    files, reading["join"] = ([_beside(folder, name) for name in as_list(given.get(key))] for key in ("file", "join"))
    checks: dict[str, Any] = {"preset": preset_named, "design": partial(resolve, Design), "derive": check_derivations}
    checks["brackets"] = check_brackets
    for key in checks.keys() & design.keys():
        checks[key](design[key])
    return files, reading, design


def _with_defaults(own: Any, defaults: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The command, and the table's keys with those defaults that it takes. An empty list turns a default off."""
    check_keys(own, keys.ANY_TABLE)
    command = own.get("command", defaults.get("command", "quantile")).replace("_", "-").replace("quantile-reg", "reg")
    if command not in FUNCTIONS:
        raise InputError(unknown_name("command", command, FUNCTIONS))
    needed, taken = keys.required(own_options(command)), keys.OF_COMMAND[command]
    if command in ("proportion", "ratio") and needed[0] not in own:
        own = {needed[0] if key == "column" else key: value for key, value in own.items()}
    given = _over({key: value for key, value in defaults.items() if key in taken}, own)
    check_keys(given, taken, needed)
    return command, {key: value for key, value in given.items() if value != []}


def _over(general: Mapping[str, Any], special: Mapping[str, Any]) -> dict[str, Any]:
    """Special keys replace general ones, but labels and names add up."""
    special = {"seed" if key == "rng" else key: value for key, value in special.items()}
    return {**general, **special} | {key: general.get(key, {}) | special.get(key, {}) for key in ("labels", "names")}


def _check_predictors(given: Mapping[str, Any]) -> None:
    asked = {*given.get("predict", ()), *as_list(given.get("against"))}
    predictors = Formula.of(given["formula"]).columns(asked.__contains__, with_outcome=False)
    for name in asked.difference(predictors):
        raise InputError(unknown_name("column of the formula", name, predictors))


def _table(number: int, own: Any, defaults: Mapping[str, Any]) -> TablePlan:
    command, given = _with_defaults(own, defaults)
    if own.get("reliability") == [] and "suppress" not in own:
        given.pop("suppress", None)
    running = {"rng": StandingSeed(given["seed"]), "progress": False}
    arguments = arguments_of(command, {"drop_empty": True} | given | running)
    if command == "regression":
        _check_predictors(given)
    if "predict" in given:
        given["predict"] = combinations({name: as_list(values) for name, values in given["predict"].items()})
    comparison = Comparison(**among(Comparison, given))
    comparison.check(has_domains(arguments), own.get("layout") == "wide")
    looks = looks_of({"sheet": f"Table {number}"} | given)
    if not SHEET_NAME.fullmatch(looks.sheet):
        raise InputError(
            "A sheet's name has 1 to 31 characters, none of [ ] : * ? / \\, and no ' at an end. Change it."
        )
    return TablePlan(_place(number, own), FUNCTIONS[command], arguments, comparison, looks)


def _place(number: int, own: Any) -> str:
    name = own.get("sheet", own.get("title"))
    return f"Table {number}" if not isinstance(name, str) else f"Table {number} ({name!r})"


def read_plan(path: Path) -> ReleasePlan:
    """The error names the first fault of each part of the file, so that all can be mended at once."""
    with naming(str(path)):
        whole = _loaded(path)
        _check_version(whole.get("version"))
        check_keys(whole, keys.TOP, ["sample", "table"])
        listed = as_list(whole["table"])
        limits.check(len(listed), MOST_TABLES, "tables", "Split the release.")
    with naming(f"{path}, [defaults]"):
        check_keys(whole.get("defaults", {}), keys.DEFAULTS)
    defaults = _over({"seed": USUAL_SEED}, {key: whole[key] for key in keys.SHARED if key in whole})
    defaults, faults = _over(defaults, whole.get("defaults", {})), []

    def attempt(place: str, step: Callable[[], Any]) -> Any:
        try:
            with naming(place):
                return step()
        except SppbError as error:
            faults.append(str(error))

    sample = attempt("[sample]", partial(_sample, whole["sample"], path.parent))
    tables = [attempt(_place(k, own), partial(_table, k, own, defaults)) for k, own in enumerate(listed, 1)]
    taken = {name.casefold() for name in OWN_SHEETS}
    for table in filter(None, tables):
        if table.looks.sheet.casefold() in taken:
            faults.append(f"{table.place}: The release has another sheet of that name. Change its 'sheet'.")
        taken.add(table.looks.sheet.casefold())
    if faults:
        raise InputError(
            f"{path}, {' '.join(faults[:8])}" + f" {len(faults) - 8} more have faults." * (len(faults) > 8)
        )
    outputs = [path.parent / Path(name).expanduser() for name in as_list(whole.get("output"))]
    files, reading, design = sample
    title = whole.get("title", path.stem)
    return ReleasePlan(title, whole.get("note"), defaults["seed"], outputs, files, reading, design, tables)
