"""The command that copies the example files out of the package."""

from pathlib import Path
from typing import Annotated

import typer

PACKAGE = Path(__file__).parent.parent


def examples(folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("examples")) -> None:
    """Copy the example data and releases into a folder. Files that are there already are kept."""
    source = PACKAGE / "examples" if (PACKAGE / "examples").is_dir() else PACKAGE.parent / "examples"  # In a clone.
    folder.mkdir(parents=True, exist_ok=True)
    for file in sorted(filter(Path.is_file, source.iterdir())):
        try:
            with (folder / file.name).open("xb") as copy:
                copy.write(file.read_bytes())
            print(f"Wrote {folder / file.name}")
        except FileExistsError:
            print(f"Kept {folder / file.name}, which exists")
