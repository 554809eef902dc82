"""Describes the public interface of whichever sppb is imported, so that a release can be pinned.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/interface.py > tests/data/interface-COMMIT.json
"""

import dataclasses
import inspect
import json
import re
import warnings
from pathlib import Path

from typer.testing import CliRunner

import sppb
import sppb.cli
import sppb.testing

HOMES = Path(__file__).parent.parent / "examples" / "households.csv"


def _parameters(function):
    """The name, the kind and the default of each. A default that is not plain is only said to exist."""

    def default(value):
        plain = isinstance(value, str | int | float | tuple | None)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "optional"

    found = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, default(one.default)] for one in found if not one.name.startswith("_")]


def _members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return sorted({name for name in [*dir(kind), *fields] if not name.startswith("_")} - set(dir(Exception)))


def _keys():
    sample = sppb.Sample(sppb.read(HOMES), weights="weight", strata="region", clusters="village")
    table = sppb.quantile(sample, "income", [0.25, 0.5], by="tenure")
    tables = {
        "quantile": table,
        "poverty": sppb.indicator(sample, "income", "poverty-rate"),
        "pairwise": table.pairwise(),
        "equality": table.test_equality(),
        "wide": table.wide(),
        "change": sppb.change(table, table),
        "study": sppb.study("sym", population_size=300, bandwidth="none", samples=2, truth_samples=20, rng=1),
    }
    return {name: list(one.to_dicts()[0]) for name, one in tables.items()}


def describe():
    exported = {name: getattr(sppb, name) for name in sppb.__all__}
    exported |= {f"testing.{name}": getattr(sppb.testing, name) for name in sppb.testing.__all__}
    classes = {name: one for name, one in exported.items() if inspect.isclass(one)}
    for name, kind in classes.items():
        exported |= {f"{name}.{key}": one for key in _members(kind) if inspect.isfunction(one := getattr(kind, key, 0))}
    made_by_users = {name for name, kind in classes.items() if not issubclass(kind, Exception)} - {"Result", "Study"}
    called = {name: one for name, one in exported.items() if inspect.isfunction(one) or name in made_by_users}
    commands = ["quantile", "quantile-curve", "indicator", "replicate-weights", "study", "plugins", "compile"]
    helps = {command: CliRunner().invoke(sppb.cli._app([command]), [command, "--help"]).output for command in commands}
    with warnings.catch_warnings(action="ignore"):
        keys = _keys()
    return {
        "names": sorted(exported),
        "members": {name: _members(kind) for name, kind in classes.items()},
        "parameters": {name: _parameters(one) for name, one in called.items()},
        "flags": {name: sorted(set(re.findall(r"(?<!\S)--[a-z][\w-]*\w", text))) for name, text in helps.items()},
        "keys": keys,
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(part)}: {json.dumps(found)}" for part, found in describe().items())
    print("{\n" + ",\n".join(lines) + "\n}")
