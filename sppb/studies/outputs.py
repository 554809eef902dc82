"""What a study's `output=` means: a file for its table, or one in which it saves its progress."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sppb.files.opening.plain_file import split_path
from sppb.results.writing.tables import check_format, format_of
from sppb.support.output import check_destination, holds_study


def is_for_table(output: Any) -> bool:
    """The extension decides, except that a saved study is resumed whatever its name."""
    return output is not None and format_of(output) is not None and not holds_study(output)


def files_among(populations: Sequence[Any]) -> list[Any]:
    return [split_path(source)[0] for source in populations if isinstance(source, str | os.PathLike)]


def check_table_file(output: Any, others: list[Any]) -> None:
    """Refuse, before any sample is drawn, a table that could not be written or would replace one of the `others`."""
    check_destination(Path(output), "output", others)
    check_format(str(format_of(output)))
