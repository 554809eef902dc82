"""`sppb plugins`: list what is installed, or check it."""

from collections import defaultdict
from typing import Annotated, Any

import typer

from sppb.cli.printing import Format, emit, tell
from sppb.contracts import Design
from sppb.registry import Entry, clash, registry
from sppb.results.writing.display import Records, as_text

WORDS: dict[Any, str] = {True: "yes", False: "no", None: ""}


def _record(entry: Entry) -> dict[str, Any]:
    plugin = entry.plugin
    return {
        "name": plugin.name,
        "kind": entry.kind,
        "package": entry.package,
        "version": entry.version,
        "cost_independent_of_N": bool(plugin.draw_counts or plugin.uses_columns or plugin.with_replacement)
        if isinstance(plugin, Design)
        else None,
        "description": plugin.description,
    }


def _table(records: Records) -> str:
    return as_text(
        [], {key.replace("_", " "): [str(WORDS.get(r[key], r[key])) for r in records] for key in records[0]}, []
    )


def plugins(
    check: Annotated[
        list[str] | None, typer.Option(help="Run the conformance checks on this plugin. Repeatable.")
    ] = None,
    form: Annotated[Format | None, typer.Option("--format", help="[default: table]")] = None,
) -> None:
    """List the designs, kernels, bandwidth selectors and indicators, or check one.

    \b
    Examples:
      sppb plugins
      sppb plugins --check systematic-pps
    """
    if check:
        from sppb.testing import findings

        records = [
            {"name": name, "check": finding.check, "passed": finding.problem is None, "problem": finding.problem}
            for name in check
            for finding in findings(name)
        ]
    else:
        entries, packages = registry().entries, defaultdict(list)
        records = [_record(entry) for entry in sorted(entries, key=lambda entry: entry.kind)]
        for entry in entries:
            packages[entry.kind, entry.plugin.name].append(entry.package)
        for (kind, name), offering in packages.items():
            if len(offering) > 1:
                tell(f"Error: {clash(kind, name, offering)}")
        for failure in registry().failures:
            tell(f"Warning: {failure}")
    emit(records, lambda: _table(records), form)
    if not all(record.get("passed", True) for record in records):
        raise typer.Exit(1)
