"""Reading the files that statisticians have. docs/files.md states the rules."""

import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import polars as pl

from sppb.files.cells import DECIMALS
from sppb.files.conversion import Columns, WantedColumns, converted
from sppb.files.joining.joins import read_joined
from sppb.files.labels import Codebook
from sppb.files.opening.parts import FilePath, Parts, Paths, opened_parts
from sppb.files.sheet import FIRST_ROWS, Request
from sppb.files.stacking import Stack
from sppb.files.streaming import FileStream, Watch
from sppb.samples.design.variables import as_list
from sppb.support.arguments import checked, require_names
from sppb.support.errors import InputError, unknown_name
from sppb.support.forks import polars_would_hang, where_polars_runs

ColumnsOf = Callable[[list[str]], Sequence[str]]  # It chooses columns from a header.


def _read_alone(parts: Parts, request: Request, asked: WantedColumns, streamed: ColumnsOf | None) -> Columns:
    table, watch = Columns(), Watch(parts.sources)
    with watch:
        stack = Stack(parts, request)
        table.header = list(stack.names.all)
        names = stack.chosen([*asked.named, *asked.see(table.header)], everything=asked.columns is None)
        later = set[str]()
        if streamed and watch.should_stream and asked.decimal is None:
            later = set(streamed(table.header)) - set(asked.named)
        pieces = stack.read([name for name in names if name not in later])
    for name in list(pieces):
        table.add(name, converted(pieces.pop(name), name, asked))  # So a wide file is not held twice.
    if waiting := [name for name in names if name in later]:
        table.sppb_stream = FileStream(stack, waiting, asked, watch)
    return table


def _read_files(
    path: Paths,
    sheet: str | int | None,
    file_column: str | None,
    others: list[FilePath],
    keys: list[str],
    request: Request,
    asked: WantedColumns,
    streamed: ColumnsOf | None,
) -> Columns:
    with ExitStack() as stack:
        first = stack.enter_context(opened_parts(path, sheet, file_column))
        if others:
            return read_joined(
                [first, *(stack.enter_context(opened_parts(one)) for one in others)], request, keys, asked
            )
        table = _read_alone(first, request, asked, streamed)
        if table.sppb_stream:  # What was unpacked must last as long as the stream.
            weakref.finalize(table.sppb_stream, stack.pop_all().close)
        return table


def _nothing_more(header: list[str]) -> dict[str, bool | None]:
    return {}


def read_columns(
    path: Paths,
    columns: Sequence[str] | None,
    *,
    numbers: Sequence[str] = (),
    text: Sequence[str] = (),
    missing: Any = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    join: FilePath | Sequence[FilePath] | None = None,
    on: str | Sequence[str] | None = None,
    file_column: str | None = None,
    more: Callable[[list[str]], Mapping[str, bool | None]] = _nothing_more,
    streamed: ColumnsOf | None = None,
) -> Columns:
    """`read`, as Polars series of numbers, text or categories.

    `more` is shown the header, that of all the files together if there are several. It names further columns, each
    with whether it must hold numbers. If not, it stays as the file stores it: as text in a text file.
    With None it is numeric if all its cells are.
    `streamed` names those of them that may stay in large files, to be summed as they are read.
    """
    if decimal is not None and decimal not in DECIMALS:
        raise InputError(unknown_name("decimal mark", decimal, DECIMALS))
    others, keys = as_list(join), as_list(on)
    if keys and not others:
        raise InputError("`on=` names the key of a join, but there is no file to join. Give `join=` too.")
    if sum(isinstance(file, str) and file == "-" for file in [*as_list(path), *others]) > 1:
        raise InputError("Standard input can be read only once. Give the other files by their paths.")
    asked = WantedColumns(columns, numbers, [*text, *filter(None, [file_column])], missing, decimal, more)
    request = Request(asked.named, separator, encoding)
    streamed = None if polars_would_hang() else streamed  # A stream would need Polars for each later pass.
    return where_polars_runs(partial(_read_files, path, sheet, file_column, others, keys, request, asked, streamed))


def _all_whole(numbers: pl.Series) -> bool:
    exact_below = 2**24 if numbers.dtype == pl.Float32 else 2**53
    return ((numbers.abs() < exact_below) & (numbers == numbers.floor())).all()


def _series(name: str, cells: pl.Series, codebook: Codebook) -> pl.Series:
    if not cells.dtype.is_numeric():
        return cells.cast(pl.Enum(list(codebook)) if None in codebook.values() else pl.String).alias(name)
    is_whole = cells.dtype.is_integer() or (_all_whole(cells.head(FIRST_ROWS)) and _all_whole(cells))
    return (cells.cast(pl.Int64) if is_whole else cells).alias(name)


def _as_series(read_table: Callable[[], Columns]) -> Columns:
    """The columns with their names, and in the types that `read` returns."""
    table = read_table()
    for name, cells in table.items():
        table[name] = _series(name, cells, table.sppb_codebook.get(name, {}))
    return table


@checked
def read(
    path: Paths,
    columns: str | Sequence[str] | None = None,
    *,
    numbers: str | Sequence[str] | None = None,
    text: str | Sequence[str] | None = None,
    missing: Any = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    join: FilePath | Sequence[FilePath] | None = None,
    on: str | Sequence[str] | None = None,
    file_column: str | None = None,
) -> Any:
    """Read a CSV, TSV, Parquet, Excel, Stata, SPSS, SAS or R file as a Polars table.

        sample = sppb.Sample(sppb.read("survey.sav"), weights="weight", strata="region")
        people = sppb.read("DEMO_J.xpt", join="BMX_J.xpt", on="SEQN")

    Args:
        path: The file, which may be compressed, or "-" for standard input. A list of files, a pattern such as
            "psam_pus*.csv", a folder or a zip archive of parts is one table, whose columns are matched by name. One
            file of an archive is named as "survey.zip/people.csv".
        columns: Read only these, and any that the next three arguments name. Letter case and accents need not match.
        numbers: Columns that must hold numbers. A stray word is then an error that gives its line.
        text: Columns to keep as labels. Any other column is numeric if all its cells are, unless they have leading
            zeros, value labels or an order of their own.
        missing: Codes that mean a missing value, such as `[-9, 999999]`. "age=97" is a code of one column, and so are
            those in a mapping of columns to their codes. A value label stands for its code.
        sheet: A workbook's sheet or a SAS transport file's data set, by name or counting from 1. Left out, it is
            the first. It also chooses among the tables of an .rda file and the files of an archive.
        separator, decimal, encoding: Left out, each is found from the file.
        join: A file, or several, whose columns are added to the rows of the first. Each may have a key only once.
            A warning counts the rows of either file that have no partner.
        on: The key column, or several. Write "A=B" if the first file calls it A and the joined one B. Left out, it
            is the one column that the files share.
        file_column: The name of a new column that holds each row's file, as when years are stacked.

    Returns:
        The table. Its attribute `sppb_codebook` maps each column with value labels or ordered categories to its
        labels, in their order, and each label to its code. A table that Polars derives from it lacks the attribute.
    """
    require_names("columns", columns)
    read_table = partial(
        read_columns,
        path,
        None if columns is None else as_list(columns),
        numbers=as_list(numbers),
        text=as_list(text),
        missing=missing,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
        join=join,
        on=on,
        file_column=file_column,
    )
    table = where_polars_runs(partial(_as_series, read_table))
    frame: Any = pl.DataFrame(list(table.values()))
    frame.sppb_codebook, frame.sppb_precision = table.sppb_codebook, table.sppb_precision
    return frame
