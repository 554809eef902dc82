"""The files of a zip archive: which of them hold data, and which one is asked for."""

import re
from collections import Counter
from itertools import product
from pathlib import PurePosixPath
from typing import Any, BinaryIO, NamedTuple
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from sppb.files.opening.formats import format_of_opening, suffix_of
from sppb.support.errors import InputError, listing, unknown_name

DATA_SUFFIX = re.compile(
    r"\.(csv|[tp]sv|tab|dat|parquet|pq|xls[xmb]?|ods|dta|z?sav|por|sas7bdat|xpt|xport|rds|rda|rdata|zip)"
)
OTHER_SUFFIX = re.compile(
    r"\.(pdf|docx?|pptx?|od[tp]|rtf|md|html?|xml|json|ya?ml|png|jpe?g|gif|svg|log|ini|db|r|rmd|py|do|dct|sas|sps|sas7bcat)"
)
HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$)")
ABOUT_THE_DATA = re.compile(r"read.?me|code.?book|dictionary|^(licen[cs]e|citation|changelog|manifest)(\.|$)", re.I)
# zipfile unpacks a bzip2 or LZMA member in steps of any size, so those could exhaust memory.
METHODS = (ZIP_STORED, ZIP_DEFLATED)
OTHER_METHODS = {9: "Deflate64", 12: "bzip2", 14: "LZMA", 93: "Zstandard", 95: "xz", 98: "PPMd"}
GLIMPSE = 2**16


class Choice(NamedTuple):
    """A file of an archive, and what is left of the name that chose it: a sheet, or a file of an inner archive."""

    path: str
    rest: str | int | None


def _tidied(path: str) -> str:
    return PurePosixPath(path.replace("\\", "/")).as_posix().lstrip("/")


def _file_name(path: str) -> str:
    return PurePosixPath(path).name


def _looks_like_data(opening: bytes) -> bool:
    """Whether a file starts with a format's mark, or most of its first lines have the same number of separators."""
    if format_of_opening(opening) != "text":
        return True
    lines = [line for line in re.sub(rb'"[^"\n]*"|\0', b"", opening).splitlines() if line.strip()]
    for separator in (b",", b";", b"\t", b"|"):
        counts = Counter(line.count(separator) for line in lines)
        if any(count and times >= max(2, 0.6 * len(lines)) for count, times in counts.items()):
            return True
    return False


class Archive:
    """An open archive. `entries` describe its files by their paths, and `files` are those that are not hidden."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self.name, self._zip = name, ZipFile(stream)
        listed = [entry for entry in self._zip.infolist() if not entry.filename.endswith(("/", "\\"))]
        self.entries = {_tidied(entry.filename): entry for entry in listed}
        self.files = [path for path in self.entries if not HIDDEN.search(path)]
        if len(self.entries) < len(listed):
            raise InputError(f"{name} holds two files with one path. Unpack it, and name the one that you mean.")

    def open(self, path: str) -> Any:
        entry, name = self.entries[path], f"{self.name}/{path}"
        if entry.flag_bits & 1:
            raise InputError(f"{name} is encrypted. Unpack it first, with its password.")
        if (method := entry.compress_type) not in METHODS:
            packing = OTHER_METHODS.get(method, f"method {method}")
            raise InputError(f"{name} is packed with {packing}, which is not read directly. Unpack it first.")
        return self._zip.open(entry)

    def _is_table(self, path: str) -> bool:
        with self.open(path) as stream:
            return _looks_like_data(stream.read(GLIMPSE))

    def data_files(self) -> list[str]:
        """A read-me, a codebook or text of no clear shape counts only if there is no other."""
        possible = [path for path in self.files if not OTHER_SUFFIX.fullmatch(suffix_of(path))]
        undescriptive = [path for path in possible if not ABOUT_THE_DATA.search(_file_name(path))]
        tables = dict.fromkeys(path for path in possible if DATA_SUFFIX.fullmatch(suffix_of(path)))
        likely = [path for path in undescriptive if path in tables or self._is_table(path)]
        return likely or list(dict.fromkeys([*undescriptive, *tables]))

    def _named(self, wanted: str) -> Choice | None:
        """The file whose path, or else whose bare name, `wanted` starts with. An exact match wins."""
        parts = wanted.replace("\\", "/").split("/")
        ways: list[tuple[Any, Any]] = list(product((str, _file_name), (str, str.casefold)))
        for (spelling, fold), count in product(ways, range(len(parts), 0, -1)):
            found = [path for path in self.files if fold(spelling(path)) == fold("/".join(parts[:count]))]
            if len(found) > 1:
                raise InputError(
                    f"{wanted!r} could be any of {listing(found)} in {self.name}. Give its whole path there."
                )
            if found:
                return Choice(found[0], "/".join(parts[count:]) or None)
        return None

    def choose(self, wanted: str | int | None, is_path: bool) -> Choice:
        """The file that is asked for, or else the only one with data.

        Unless `wanted` comes from the path, it may be meant for that only file, as the name of one of its sheets.
        """
        if wanted is not None and (choice := self._named(str(wanted))):
            return choice
        if not (data := self.data_files()):
            held = f"only {listing(self.files)}" if self.files else "nothing"
            raise InputError(f"{self.name} has no data file: it holds {held}. Check that it is the right archive.")
        if is_path:
            raise InputError(f"In {self.name}: {unknown_name('file', wanted, data)}")
        if len(data) == 1:
            return Choice(data[0], wanted)
        if wanted is None:
            how = "with `sheet=`" if self.name.startswith("Standard input") else f"as {self.name}/{data[0]}"
            raise InputError(f"{self.name} holds several data files: {listing(data, 20)}. Name one, {how}.")
        return Choice(_as_a_sheet(data, str(wanted)), None)


def _as_a_sheet(data: list[str], sheet: str) -> str:
    """The data file with this name before its suffix, or at this place, counting from 1."""
    found = [path for path in data if _file_name(path).partition(".")[0].casefold() == sheet.casefold()]
    if len(found) == 1:
        return found[0]
    if not found and sheet.isdecimal() and 1 <= int(sheet) <= len(data):
        return data[int(sheet) - 1]
    raise InputError(unknown_name("file", sheet, data))
