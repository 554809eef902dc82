"""The files that make up one table: a list, a pattern, a folder, or the like files of a zip archive."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from sppb.files.opening import archives
from sppb.files.opening.formats import suffix_of
from sppb.files.opening.plain_file import Source, blaming_the_file, is_archive, opened, split_path
from sppb.support.errors import InputError, listing

FilePath = str | os.PathLike[str]
Paths = FilePath | Sequence[FilePath]
NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
VERSIONED = {"_delta_log": "Delta", ".hoodie": "Hudi"}


class Parts(NamedTuple):
    """The files of a table. Those only `found_together`, in a folder or an archive, may be different tables."""

    name: str
    sources: list[Source]
    found_together: bool = False
    file_column: str | None = None


def _in_order(paths: list[str]) -> list[str]:
    """Part 2 comes before part 10."""
    return sorted(paths, key=lambda path: re.sub("[0-9]+", lambda digits: digits[0].zfill(30), path))


def _refuse_versioned(names: Iterable[str], where: object) -> None:
    """The folder of a table with versions also holds the files of rows that were removed."""
    for name in names:
        if kind := VERSIONED.get(name) or ("Iceberg" if name.endswith(".metadata.json") else None):
            raise InputError(
                f"{where} belongs to a {kind} table, whose files include rows that were removed. Export it to Parquet, "
                "or give Sample the table as its own library reads it, such as polars.scan_delta."
            )


def _is_hidden(name: str) -> bool:
    """Spark and its like start the names of their other files with _ or a point."""
    return name.startswith(("_", ".", "~$")) and "=" not in name


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Its files at any depth, through any links."""
    if folder.resolve() in seen:
        raise InputError(
            f"{folder} leads to a folder that is read already, which would count its rows twice. Remove it."
        )
    seen.add(folder.resolve())
    with blaming_the_file(str(folder)):
        entries = list(folder.iterdir())
    _refuse_versioned((entry.name for entry in entries), folder)
    for entry in (entry for entry in entries if not _is_hidden(entry.name)):
        if not entry.exists():
            raise InputError(f"{entry} is a link to something that is not there. Mend it, or remove it.")
        yield from _walk(entry, seen) if entry.is_dir() else [entry] * entry.is_file()


def _in_folder(folder: Path) -> list[str]:
    """Its data files, at any depth."""
    files = [
        file
        for file in _walk(folder, set())
        if (not file.suffix or archives.DATA_SUFFIX.fullmatch(suffix_of(file.name)))
        and not archives.ABOUT_THE_DATA.search(file.name)
    ]
    if len(kinds := sorted({suffix_of(file.name) for file in files})) != 1:
        held = f"files of several kinds ({listing([kind or 'no suffix' for kind in kinds])})" if kinds else "no data"
        raise InputError(f"The folder {folder} holds {held}. Name a file, or a pattern such as {folder / '*.csv'}.")
    return _in_order(list(map(str, files)))


def _in_archive(file: Path, pattern: str | None) -> list[str]:
    """The members that fit a pattern. Without one, all that hold data, if they are of one kind."""
    with blaming_the_file(str(file)):
        if not (file.is_file() and is_archive(file)):
            return []
        with file.open("rb") as packed:
            archive = archives.Archive(packed, str(file))
            members = archive.data_files()
            _refuse_versioned((part for name in archive.entries for part in name.split("/")), file)
    if pattern is not None:
        members = [] if pattern in members else fnmatch.filter(members, pattern)
    elif len(members) < 2 or len(set(map(suffix_of, members))) > 1:
        members = []
    return [f"{file}/{member}" for member in _in_order(members)]


def _expanded(path: FilePath, sheet: str | int | None) -> tuple[list[FilePath], bool]:
    """The files that a path stands for, and whether they were found without a pattern that chose them."""
    if not isinstance(path, str | os.PathLike) or path == "-":
        return [path], False
    outer, inner = split_path(path)
    if (outer := outer.expanduser()).is_dir():
        return [*_in_folder(outer)], True
    if outer.exists():
        is_open = sheet is None if inner is None else glob.has_magic(inner)
        members = _in_archive(outer, inner) if is_open else []
        return [*members] or [path], bool(members) and inner is None
    if not glob.has_magic(str(path)):
        return [path], False
    if not (matches := _in_order(glob.glob(str(outer), recursive=True))):
        raise InputError(f"No file matches {path}. Check the pattern.")
    return [
        file
        for match in matches
        if "**" not in str(path) or os.path.isfile(match)
        for file in _expanded(match, sheet)[0]
    ], False


def paths_in(paths: Paths, sheet: str | int | None = None) -> tuple[list[FilePath], bool]:
    """Each file, and whether all of them were only found together, so that they may be different tables."""
    given = list(paths) if isinstance(paths, list | tuple) else [paths]
    found = [_expanded(path, sheet) for path in given]  # type: ignore[arg-type]
    if not (files := [file for some, _ in found for file in some]):
        raise InputError("There is no file to read. Name at least one.")
    if files != given:  # A pattern or a partition may lie within such a table.
        for folder in {up for file in files if isinstance(file, str) for up in Path(file).absolute().parents}:
            _refuse_versioned((name for name in VERSIONED if os.path.isdir(folder / name)), folder)
    seen: set[str] = set()
    for file in files:
        if (real := os.path.realpath(file) if isinstance(file, str | os.PathLike) else repr(file)) in seen:
            raise InputError(f"{file} is named twice, which would count its rows twice. Name it once.")
        seen.add(real)
    return files, len(found) == 1 and found[0][1]


def files_on_disk(paths: Sequence[FilePath]) -> list[Path]:
    """What an output must not replace."""
    return [split_path(file)[0] for path in paths for file in paths_in(path)[0]]


def _partitions(file: FilePath) -> dict[str, str]:
    """The columns that folders such as year=2023 give to the files in them."""
    pairs = (folder.partition("=") for folder in Path(file).parent.parts)
    return {unquote(key): "" if value == NO_PARTITION else unquote(value) for key, _, value in pairs if key and value}


@contextmanager
def opened_parts(paths: Paths, sheet: str | int | None = None, file_column: str | None = None) -> Iterator[Parts]:
    """The unpacked files, for as long as the context lasts. `file_column` is a column that names each row's file."""
    files, found_together = paths_in(paths, sheet)
    with ExitStack() as stack:
        sources = [stack.enter_context(opened(file, sheet)) for file in files]
        if len(files) == 1 and paths in (files, files[0]):
            name, constants = sources[0].name, [dict[str, str]()]
        else:
            name = listing([str(path) for path in paths], 3) if isinstance(paths, list | tuple) else str(paths)
            constants = list(map(_partitions, files))
        if file_column is not None:
            common = os.path.commonpath([os.path.dirname(os.path.abspath(file)) for file in files])
            for own, file in zip(constants, files, strict=True):
                own[file_column] = Path(os.path.relpath(file, common)).as_posix()
        sources = [source._replace(constants=own) for source, own in zip(sources, constants, strict=True)]
        yield Parts(name, sources, found_together, file_column)
