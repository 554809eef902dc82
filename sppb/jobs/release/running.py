"""`sppb.run`: from a release file to its tables, and from those to a workbook or a report."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import methodcaller
from pathlib import Path
from typing import Any

from sppb.files.opening.parts import files_on_disk
from sppb.files.sheet import folded
from sppb.jobs.opening import open_sample
from sppb.jobs.release import report, workbook
from sppb.jobs.release.keys import FORMAT, naming
from sppb.jobs.release.looks import KINDS_OF_FIGURE
from sppb.jobs.release.pages import Page, Publication, page_of
from sppb.jobs.release.plan import ReleasePlan, read_plan
from sppb.results.writing import display
from sppb.samples.design.variables import as_list
from sppb.samples.sample import Sample, survey_of
from sppb.support.arguments import ArgumentError, checked
from sppb.support.errors import InputError, unknown_name
from sppb.support.optional import optional
from sppb.support.output import ReplacingTogether, check_destination, write_atomically
from sppb.support.pauses import one_pause
from sppb.support.progress import reporting
from sppb.version import __version__

WRITERS = {".xlsx": workbook.as_bytes, ".html": report.as_bytes, ".htm": report.as_bytes}
MORE_THAN_A_NAME = re.compile(r"Intercept|.*[\[(:<>= ].*")  # A term, a condition or a contrast.


def _destinations(output: Any, inputs: Sequence[Path]) -> list[Path]:
    paths = [Path(one) for one in as_list(output)]
    for path in paths:
        if path.suffix.lower() not in WRITERS:
            raise InputError(f"A release is written as .xlsx or .html, and {path} is neither. Correct `output=`.")
        check_destination(path, "output", list(inputs))
        if path.suffix.lower() == ".xlsx":
            optional("xlsxwriter", "tables")
    return paths


@dataclass(frozen=True, eq=False, repr=False)
class Release(Mapping[str, Any]):
    """The tables of a release, each under the name of its sheet. They are results, unrounded and unscaled.

    Attributes:
        seed: What repeats any figure that is resampled.
        digests: The SHA-256 digest of each data file.
    """

    seed: int
    digests: Mapping[str, str]
    _publication: Publication
    _inputs: Sequence[Path]
    _was_saved: bool

    def __getitem__(self, sheet: str) -> Any:
        return {page.sheet: page.table for page in self._publication.pages}[sheet]

    def __iter__(self) -> Iterator[str]:
        return (page.sheet for page in self._publication.pages)

    def __len__(self) -> int:
        return len(self._publication.pages)

    def __repr__(self) -> str:
        def as_text(page: Page) -> str:
            return display.as_text([page.title, *page.heading], page.layout.cells(), page.layout.notes)

        return "\n\n\n".join(map(as_text, self._publication.pages))

    def _notes(self) -> list[str]:
        return [note for page in self._publication.pages for note in page.layout.notes]

    def save(self, path: Any) -> None:
        """Write a workbook (.xlsx), a report (.html), or a list of such. None replaces a file until all are made."""
        paths = _destinations(path, self._inputs)
        contents = [WRITERS[one.suffix.lower()](self._publication) for one in paths]
        with ReplacingTogether():
            for one, content in zip(paths, contents, strict=True):
                write_atomically(one, methodcaller("write", content))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _opened(plan: ReleasePlan, path: Path) -> tuple[Sample, list[str]]:
    """The sample, and the warnings about it. An error about a column names the first table that asks for it."""

    def place(message: str) -> str:
        quoted = re.search(r"""(['"])(.+?)\1""", message)
        word = re.compile(rf"(?<!\w){re.escape(quoted[2])}(?!\w)") if quoted else None
        asking = (table.place for table in plan.tables if word and any(map(word.search, table.named)))
        return f"{path}, {next(asking, '[sample]')}"

    with naming(place) as cautions:
        files = plan.files[0] if len(plan.files) == 1 else plan.files
        return open_sample(files, plan.reading, plan.design, [table.arguments for table in plan.tables]), cautions


def _check_labelled_names(plan: ReleasePlan, sample: Sample, path: Path) -> None:
    """Labels for a column that does not exist are a slip, which would leave its codes in print."""
    used = [name for table in plan.tables for name in [*table.named, *as_list(table.arguments.get("name"))]]
    known = dict.fromkeys([*used, *plan.design.get("derive", ()), *map(str, survey_of(sample).table.header)])
    for table in plan.tables:
        own = {folded(name): name for name in table.named}
        for section, names in [("labels", table.looks.labels), ("names", table.looks.names)]:
            for name in names:
                is_figure = KINDS_OF_FIGURE.fullmatch(name) or MORE_THAN_A_NAME.fullmatch(name)
                if (name not in known and not is_figure) or own.get(folded(name), name) != name:
                    raise InputError(f"{path}, {table.place}: {unknown_name(f'key of {section}', name, known)}")


@checked
@one_pause()
def run(path: str | os.PathLike[str], output: Any = None) -> Release:
    """Make all the tables that a release file describes. The file is checked first, and the data are read once.

        release = sppb.run("release.toml", "release.xlsx")
        release["Rent"].estimate

    Args:
        path: The release file, in TOML. docs/releases.md has its keys.
        output: A workbook (.xlsx), a report (.html), or a list of such. Left out, it is the file's own `output`.
    """
    if path is None or not all(isinstance(one, str | os.PathLike) for one in as_list(output)):
        raise ArgumentError("run: give the path of a release file, and as `output=` a path or a list of paths.")
    plan = read_plan(path := Path(path))
    with naming(f"{path}, [sample]"):
        data = list(dict.fromkeys(files_on_disk([*plan.files, *plan.reading["join"]])))
    outputs = _destinations(plan.outputs if output is None else output, [path, *data])
    if outputs and any(table.looks.chart for table in plan.tables):
        optional("matplotlib", "plot")

    sample, cautions = _opened(plan, path)
    _check_labelled_names(plan, sample, path)
    digests = {Path(os.path.relpath(file, path.parent)).as_posix(): _digest(file) for file in data}
    pages = []
    with reporting(None, "Tables") as progress:
        for table in plan.tables:
            with naming(table.place):
                pages.append(page_of(sample, table))
            progress(len(pages), len(plan.tables))
    facts = [
        ("Version", f"sppb {__version__}"),
        ("Seed", str(plan.seed)),
        *(("Data", f"{name}, SHA-256 {digest}") for name, digest in digests.items()),
        ("Release file", f"{path.name}, format {FORMAT}, SHA-256 {_digest(path)}"),
        ("Design", str(sample)),
        *(("Warning", caution) for caution in cautions),
    ]
    release = Release(
        plan.seed, digests, Publication(plan.title, plan.note, pages, facts), [path, *data], bool(outputs)
    )
    release.save(outputs)
    return release
