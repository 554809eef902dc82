import json
import sys
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from sppb import cli, registry

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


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
def rng():
    return np.random.default_rng(0)
