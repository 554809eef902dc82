import gc
import json
import sys
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from sppb import cli, registry
from sppb.support import jit

jit.Switch.patience = 0.0  # The machine code is what is tested. One test compares it with plain Python.

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=400)
settings.load_profile("seeded")

# Workers take whole files, in this order and then in the usual one. On a cold cache the first file compiles the engine.
# The next ones compile plugins and need no engine, so a second worker finds it on disk. Then come the longest.
FIRST = [
    "test_cli.py",
    "test_unequal.py",
    "test_conformance.py",
    "test_against_literal.py",
    "test_studies.py",
    "test_docs.py",
    "test_oracle.py",
    "test_edge_cases.py",
    "test_reference.py",
    "test_surveys.py",
    "test_quantiles.py",
]


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: FIRST.index(item.path.name) if item.path.name in FIRST else len(FIRST))
    # Numba and Hypothesis make millions of objects. As in the command, the collector leaves the modules alone.
    gc.freeze()
    gc.set_threshold(200_000)


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(monkeypatch, capsys):
    """Run the command in this process. Text is split at spaces, and a path or a list's item is one argument."""

    def command(*parts):
        words = [p.split() if isinstance(p, str) else p if isinstance(p, list) else [p] for p in parts]
        monkeypatch.setattr(sys, "argv", ["sppb", *(str(word) for part in words for word in part)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return Ran(ended.value.code or 0, *capsys.readouterr())

    return command


@pytest.fixture
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registry", None)


@pytest.fixture
def few_draws(monkeypatch):
    """Shorten the conformance checks of a design. `make validate` runs them in full."""
    monkeypatch.setattr("sppb.testing.designs.DRAWS", 2000)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
