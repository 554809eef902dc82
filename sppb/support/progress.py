"""A progress bar on standard error, shown only once work turns out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Report = Callable[[int, int], None]

PATIENCE = 1.0  # Seconds of work before a bar that nobody asked for appears.
LINE_EVERY = 10.0  # Seconds between lines, where standard error is not a terminal.


class _Bar:
    def __init__(self, label: str, delay: float) -> None:
        self.label, self.began = label, time.monotonic()
        self.due = self.began + delay
        self.first: int | None = None
        self.display: Any = None

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self.first is None:
            self.first, self.began = done, now
        if now < self.due:
            return
        if not sys.stderr.isatty() and "ipykernel" not in sys.modules:
            self.due = now + LINE_EVERY
            pace = (now - self.began) / (done - self.first) if done > self.first else 0
            left = f", about {pace * (total - done):,.0f} s left" if pace else ""
            print(f"{self.label}: {done / total:.0%}{left}", file=sys.stderr, flush=True)
            return
        if self.display is None:
            from rich.console import Console
            from rich.progress import Progress

            self.display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self.task = self.display.add_task(self.label, total=total, completed=done)
            self.display.start()
        self.display.update(self.task, completed=done, total=total)


@contextmanager
def reporting(progress: bool | Report | None, label: str) -> Iterator[Report]:
    """A function to call with the work done and its total. None shows a bar for long work on a terminal."""
    if callable(progress):
        yield progress
    elif progress or (progress is None and sys.stderr is not None and sys.stderr.isatty()):
        bar = _Bar(label, 0.0 if progress else PATIENCE)
        try:
            yield bar
        finally:
            if bar.display is not None:
                bar.display.stop()
    else:
        yield lambda done, total: None
