"""A plugin that is declared wrongly raises at once, except while its package loads, where that would stop the rest."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from sppb.support.errors import InputError

Record = TypeVar("Record", bound=type)

_LOADING = ContextVar("loading", default=False)


@contextmanager
def deferring_faults() -> Iterator[None]:
    """Within this, a wrong declaration gives a record that is good only for its name and for `fault_in`."""
    token = _LOADING.set(True)
    try:
        yield
    finally:
        _LOADING.reset(token)


def declaration(record: Record) -> Record:
    """Marks the class of a plugin, whose first argument is its name."""
    initialise = record.__init__  # type: ignore[misc]

    @functools.wraps(initialise)
    def declare(self: Any, *arguments: Any, **options: Any) -> None:
        try:
            initialise(self, *arguments, **options)
        except InputError as error:
            if not _LOADING.get():
                raise
            vars(self).update(name=arguments[0] if arguments else options.get("name"), _fault=str(error))

    record.__init__ = declare  # type: ignore[misc]
    return record


def fault_in(plugin: object) -> str | None:
    """What was wrong with a plugin's declaration, if anything."""
    return vars(plugin).get("_fault")
