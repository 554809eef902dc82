"""A study on a Dask cluster: its scenarios go once to each worker, and a task names only its samples.

Import this only where Dask is installed.
"""

import dataclasses
import io
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import WorkerPlugin, get_worker

from sppb.studies.populations import Population
from sppb.studies.scenarios import Scenario, Task, perform
from sppb.studies.targets import Target
from sppb.support.arrays import Floats

_UNPACKING = threading.Lock()


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out the cached arrays, which are several times the population and quick to find again."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Scenario | Target | Population):
            return type(item), tuple(getattr(item, field.name) for field in dataclasses.fields(item))
        return super().reducer_override(item)


class _Scenarios(WorkerPlugin):  # type: ignore[misc]
    """The scheduler gives a plugin to every worker, even to one that joins late or replaces a dead one.

    They are unpacked once, so a design's function stays one object, and is compiled once. The first task does it, so
    that any error reaches the user.
    """

    def __init__(self, scenarios: list[Scenario]) -> None:
        packed = io.BytesIO()
        _Packer(packed).dump(scenarios)
        self.held: bytes | list[Scenario] = packed.getvalue()

    def unpacked(self) -> list[Scenario]:
        with _UNPACKING:
            scenarios: list[Scenario] = pickle.loads(self.held) if isinstance(self.held, bytes) else self.held
            self.held = scenarios
            return scenarios


def _perform(name: str, task: Task) -> Floats:
    return perform(get_worker().plugins[name].unpacked()[task.scenario], task)


@contextmanager
def on_cluster(client: Any, scenarios: list[Scenario]) -> Iterator[Callable[[Task], Future[Floats]]]:
    """Gives a function that submits a task. Dask runs again whatever a dead worker had in hand."""
    name, executor = f"sppb-study-{uuid.uuid4().hex}", client.get_executor(pure=False, retries=0)
    try:
        client.register_plugin(_Scenarios(scenarios), name=name)
        yield lambda task: executor.submit(_perform, name, task)
    finally:
        with suppress(Exception):  # A cluster that has gone holds nothing, and that must not hide why the study ended.
            client.unregister_worker_plugin(name)
