"""The file in which a study saves its progress: JSON Lines, only appended to. docs/contributing.md has its format."""

import contextlib
import json
import os
import weakref
from pathlib import Path
from typing import IO, Any

import numpy as np

from sppb.studies.scenarios import Task
from sppb.studies.versions import FIRST
from sppb.support.arrays import Floats
from sppb.support.errors import InputError, listing
from sppb.support.output import STUDY_FORMAT, is_stream, open_stream

FORMAT, VERSION = STUDY_FORMAT, 1
ELSEWHERE = "It was left as it is. Choose another `output=`."


def _differences(saved: Any, wanted: Any, name: str = "") -> list[str]:
    if isinstance(saved, dict) and isinstance(wanted, dict):
        return [item for key in {**saved, **wanted} for item in _differences(saved.get(key), wanted.get(key), key)]
    if name == "scenarios" and isinstance(saved, list) and len(saved) == len(wanted):
        return [item for pair in zip(saved, wanted, strict=True) for item in _differences(*pair)]
    return [] if saved == wanted else [name]


def saving_to(output: Any) -> Any:
    """Where progress is saved. As in every command, "-" is standard output: the table goes there, and no more."""
    return None if str(output) == "-" else output


def saved_settings(path: str | os.PathLike[str] | None) -> dict[str, Any] | None:
    """The settings in a saved study, or None if there is none yet. A stream is never read back."""
    if not path or not saving_to(path) or is_stream(path):
        return None
    try:
        with open(path, "rb") as file:
            line = file.readline(2**26)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Choose another `output=`.") from error
    if not line:
        return None
    try:
        header = json.loads(line)
        name, version, settings = header["format"], header["version"], dict(header["settings"])
    except (ValueError, KeyError, TypeError):
        name = None
    if name != FORMAT or not line.endswith(b"\n"):
        raise InputError(f"{path} exists and is not a saved study. {ELSEWHERE}")
    if version != VERSION:
        raise InputError(f"{path} has format version {version}, and this sppb reads version {VERSION}. Upgrade sppb.")
    return settings


def saved_scenarios(path: str | os.PathLike[str] | None) -> list[dict[str, Any]]:
    """The settings of each scenario in a saved study."""
    scenarios = (saved_settings(path) or {}).get("scenarios")
    return [one for one in scenarios if isinstance(one, dict)] if isinstance(scenarios, list) else []


def saved_populations(path: str | os.PathLike[str] | None) -> list[str]:
    """The digests of the populations in a saved study."""
    return [str(scenario.get("population")) for scenario in saved_scenarios(path)]


def _close(stream: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # Each line is flushed, so a failure has already been reported.
        stream.close()


class Journal:
    """The finished tasks of a study, kept in a file if it has a path."""

    def __init__(self, path: str | os.PathLike[str] | None, settings: dict[str, Any]) -> None:
        self.path = None if path is None or saving_to(path) is None else Path(path)
        self.done: dict[Task, Floats] = {}
        self.versions: dict[Task, int] = {}  # Of the method that made each task in the file.
        self._unended = False
        self._stream: IO[bytes] | None = None
        if self.path is None:
            return
        saved, settings = saved_settings(self.path), json.loads(json.dumps(settings))
        if saved is None:
            self._append({"format": FORMAT, "version": VERSION, "settings": settings})
        elif changed := list(dict.fromkeys(_differences(saved, settings))):
            raise InputError(f"{path} holds a study with other settings ({listing(changed)}). {ELSEWHERE}")
        else:
            self._load(self.path)

    def _load(self, path: Path) -> None:
        with path.open("rb") as file:
            file.readline()
            for line in file:
                self._unended = not line.endswith(b"\n")
                try:
                    entry = json.loads(line)
                    task, version = Task(*entry["task"]), int(entry.get("method_version", FIRST))
                    self.done[task], self.versions[task] = np.array(entry["figures"], np.float64), version
                except (ValueError, KeyError, TypeError):
                    continue  # A kill cut this line short. Its task is simply run again.

    def _write(self, path: Path, line: bytes) -> None:
        if self._stream is None and is_stream(path):
            self._stream = open_stream(path)  # It stays open, since closing a named pipe would end its reader.
            weakref.finalize(self, _close, self._stream)
        if self._stream is None:
            with path.open("ab") as file:
                file.write(line)
        else:
            self._stream.write(line)
            self._stream.flush()

    def _append(self, entry: dict[str, Any]) -> None:
        assert self.path is not None
        try:
            self._write(self.path, b"\n" * self._unended + json.dumps(entry, allow_nan=False).encode() + b"\n")
        except OSError as error:
            raise InputError(f"Cannot write {self.path}: {error.strerror}. Choose another `output=`.") from error
        self._unended = False

    def record(self, task: Task, figures: Floats, version: int) -> None:
        self.done[task] = figures = np.where(np.isfinite(figures), figures, np.nan)
        if self.path is not None:
            listed = np.where(np.isnan(figures), None, figures).tolist()  # type: ignore[call-overload]
            self._append({"task": task, "method_version": version, "figures": listed})
