"""Handing a file to the reader of its format."""

import importlib

from sppb.files.opening.plain_file import Source, blaming_the_path
from sppb.files.sheet import Request, Sheet
from sppb.files.stacking import load_parts
from sppb.support import limits
from sppb.support.errors import InputError, SppbError
from sppb.support.forks import require_polars

# The rest are the statistical packages'.
READERS = {"text": "text.careful", "excel": "workbooks.excel", "parquet": "parquet"}
READERS |= dict.fromkeys(["rds", "rda"], "statistical.r_tables")


class _HeaderFound(SppbError):
    """Stops a reader before it reads the rows."""


def _load_one(source: Source, request: Request) -> Sheet:
    if source.kind in ("parquet", "excel"):
        require_polars(f"read {request.name}")
    reader = importlib.import_module(f"sppb.files.{READERS.get(source.kind, 'statistical.packages')}")
    with blaming_the_path(source.name):
        table: Sheet = reader.load(source.file, request)
    return table


def load(source: Source, request: Request) -> Sheet:
    table = load_parts(source, request, _load_one) if source.parts else _load_one(source, request)
    if not len(table.lines):
        raise InputError(f"{request.name} has only a header, and no rows of data.")
    limits.check_rows(len(table.lines))
    return table


def header_of(source: Source, request: Request) -> list[str]:
    def stop(header: list[str]) -> list[str]:
        raise _HeaderFound(header)

    try:
        load(source, request._replace(more=stop))
    except _HeaderFound as found:
        return list(found.args[0])
    raise AssertionError("Every reader shows its header to `more`.")
