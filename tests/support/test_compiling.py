"""The disk cache, and the switch from plain Python to machine code. Most tests compile very little."""

import gc
import importlib
import os
import re
import subprocess
import sys
import types
from pathlib import Path

import numba
import numpy as np
import pytest
from helpers import ROOT

from sppb.bootstrap.drawing import binding
from sppb.support import compiler, jit, pauses

FILES = {
    "__init__.py": "",
    "top.py": f"""
from {jit.__name__} import compiled
from tiny import settings
from tiny.deep.callee import scaled
from tiny.records import Pair

@compiled
def answer(pair: Pair):
    return scaled(pair.a) + settings.OFFSET
""",
    "deep/__init__.py": "",
    "deep/callee.py": f"""
from {jit.__name__} import helper
from tiny.constants import FACTORS

@helper
def scaled(x):
    return x * FACTORS[0]
""",
    "constants.py": "import numpy as np\nFACTORS = np.array([2])\n",
    "settings.py": "OFFSET = 100\nUNUSED = 5\n",
    "records.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')\n",
}


class Package:
    """A small package with compiled code. Importing it afresh stands for a new process."""

    def __init__(self, folder):
        self.folder = folder
        for name, source in FILES.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(source)

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
            del sys.modules[name]

    def fresh(self, module):
        self.forget()
        return importlib.import_module(f"tiny.{module}")

    def run(self):
        """The answer, and whether it took compiling."""
        answer = self.fresh("top").answer
        return answer(importlib.import_module("tiny.records").Pair(a=1, b=7)), bool(
            answer.dispatcher.stats.cache_misses
        )

    def edit(self, name, old, new):
        (self.folder / name).write_text(FILES[name].replace(old, new))

    def cache_files(self):
        return list(self.folder.parent.rglob("*.nb[ci]"))


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    package = Package(tmp_path / "tiny")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    choose_folder(monkeypatch, tmp_path / "chosen")
    monkeypatch.setattr(pauses, "_pause", pauses._Pause())
    yield package
    package.forget()
    monkeypatch.undo()
    numba.config.reload_config()


def choose_folder(monkeypatch, folder):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder))
    numba.config.reload_config()


def forbid_writing(monkeypatch, folder):
    """Permissions do not bind root, so the refusals are made here."""

    def makedirs(path, *more, usual=os.makedirs, **options):
        if Path(path).is_relative_to(folder):
            raise PermissionError(13, "Permission denied")
        usual(path, *more, **options)

    monkeypatch.setattr(os, "makedirs", makedirs)


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
}


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_mended(damage, suffix, tiny):
    tiny.run()
    (file,) = (file for file in tiny.cache_files() if file.suffix == suffix)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [tiny.run(), tiny.run()] == [(102, True), (102, False)]


def test_a_full_disk_costs_only_the_cache(tiny, monkeypatch):
    def refuse(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert [tiny.run(), tiny.run()] == [(102, True)] * 2


def test_the_users_own_compiling_is_left_alone(tiny, caplog, monkeypatch):
    tiny.run()
    caplog.clear()
    (tiny.folder / "own.py").write_text("import numba\n@numba.njit(cache=True)\ndef one():\n    return 1\n")
    monkeypatch.setattr(pauses, "_pause", pauses._Pause())
    assert tiny.fresh("own").one() == 1
    assert any(file.name.startswith("own.one-") for file in tiny.cache_files())
    assert not caplog.messages
    assert gc.isenabled()


def test_each_pause_is_announced_once(tiny, caplog):
    def compile_twice():
        with pauses.one_pause():
            for _ in range(2):
                assert tiny.run()[1]
                for file in tiny.cache_files():
                    file.unlink()

    compile_twice()
    assert caplog.messages == [compiler.COMPILING]
    compile_twice()
    assert caplog.messages == [compiler.COMPILING] * 2


def test_a_pause_ends_when_nothing_is_compiled_for_a_while(tiny, caplog, monkeypatch):
    for second in (10.0, 11.0, 12.5, 20.0):
        monkeypatch.setattr(pauses, "time", types.SimpleNamespace(monotonic=lambda now=second: now))
        pauses.announce(f"at {second}")
    assert caplog.messages == ["at 10.0", "at 20.0"]


def test_a_plugin_that_is_not_cached_is_announced(tiny, caplog):
    binding._bind(lambda t: t + 1, "cdf", "kernel 'mine'")
    assert caplog.messages == ["sppb is compiling the kernel 'mine', as it must in each process."]


def test_with_nowhere_to_write_the_notice_gives_the_remedy(tiny, tmp_path, monkeypatch, caplog):
    forbid_writing(monkeypatch, tmp_path)
    top = tiny.fresh("top")
    assert top.answer(importlib.import_module("tiny.records").Pair(1, 7)) == 102
    assert "Set NUMBA_CACHE_DIR" in caplog.text
    assert not tiny.cache_files()


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("deep/callee.py", "x *", "x +", (103, True)),
        ("constants.py", "[2]", "[3]", (103, True)),
        ("settings.py", "100", "200", (202, True)),
        ("records.py", "a b", "b a", (102, True)),
        ("settings.py", "5", "6", (102, False)),
    ],
)
def test_only_an_edit_that_matters_recompiles(file, old, new, expected, tiny):
    tiny.run()
    tiny.edit(file, old, new)
    assert tiny.run() == expected


def test_an_edit_during_a_run_does_not_label_old_code_as_new(tiny):
    top = tiny.fresh("top")
    tiny.edit("deep/callee.py", "x *", "x +")
    assert top.answer(top.Pair(1, 7)) == 102
    assert tiny.run() == (103, True)


def test_no_module_reaches_into_numba():
    private = re.compile(r"numba\.(core(?! import event)|cpython|np|experimental)|\b_nrt\b|\.overloads|\._cache\b")
    assert not [path.name for path in ROOT.glob("sppb/**/*.py") if private.search(path.read_text(encoding="utf-8"))]


def test_compiling_where_nothing_can_be_cached():
    assert jit.compiled(eval("lambda x: x + 1"))(1) == 2  # Code without a file has no place for a cache.


EVERY_PATH = """
import numpy as np, sppb
data = {"y": np.arange(60.0), "c": np.arange(60) // 5, "e": np.arange(60), "g": np.arange(60) % 2}
staged = sppb.Sample(data, clusters=["c", "e"], population_size=[30, 9], calibrate_to={"g": {0: 130, 1: 140}})
for sample in (staged, *(sppb.Sample(data, population_size=9000, design=d) for d in ("srswor", "poisson"))):
    for options in ({}, {"exact": True}, {"target": "variance"}, {"bandwidth": "double-bootstrap"}):
        print(sppb.quantile(sample, "y", n_resamples=4, rng=1, **options).mse)
for kernel in ("epanechnikov", "uniform", "triangular", "biweight", "triweight", "logistic"):
    print(sppb.quantile(sample, "y", n_resamples=4, rng=1, kernel=kernel, exact=True).mse)
"""


def test_a_second_process_compiles_nothing(capsys):
    exec(EVERY_PATH, {})
    second = subprocess.run([sys.executable, "-c", EVERY_PATH], capture_output=True, text=True, check=True)
    assert capsys.readouterr().out == second.stdout
    assert "compiling" not in second.stderr


SMALL_JOBS = """
import sys, numpy as np, sppb, sppb.registry, sppb.support.jit
sppb.registry.Registry.add_entry_points = lambda registry: None  # An installed plugin may import Numba.
sppb.support.jit.Switch.patience = float(sys.argv[1])
homes, pupils = sppb.read("examples/households.csv"), sppb.read("examples/pupils.csv")
counts = {"tenure": {"owner": 9e4, "tenant": 7e4}}
samples = [
    (sppb.Sample(homes, weights="weight", strata="region", clusters="village"), "income", "region"),
    (sppb.Sample(homes, weights="weight", calibrate_to=counts), "income", None),
    (sppb.Sample(pupils, weights="weight", replicates=sppb.ReplicateWeights("rep*", "jk1")), "score1", "sex"),
]
for sample, column, by in samples:
    for result in (
        sppb.quantile(sample, column, [0.1, 0.5, 0.97], by=by),
        sppb.quantile(sample, column, bandwidth="woodruff"),
        sppb.indicator(sample, column, ["iqr", "gini", "poverty-gap"]),
    ):
        print(*np.ravel([result.estimate, result.standard_error, result.low, result.high]))
print(int("numba" in sys.modules))
"""


def test_plain_python_gives_what_machine_code_gives():
    def run(patience):
        command = [sys.executable, "-W", "ignore", "-c", SMALL_JOBS, patience]
        return np.array(subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout.split(), float)

    plain, compiled = run("1000"), run("0")
    assert (plain[-1], compiled[-1]) == (0, 1)
    assert plain[:-1] == pytest.approx(compiled[:-1], rel=1e-9, nan_ok=True)


def test_a_large_array_or_lost_patience_turns_to_machine_code(monkeypatch):
    for patience, size, is_compiled in [(9.0, 10, False), (9.0, 10**5, True), (0.0, 10, True)]:
        monkeypatch.setattr(jit.Switch, "patience", patience)
        length = jit.compiled(eval("lambda x: len(x)"))
        assert (length(np.zeros(size)), jit.Switch.patience == 0) == (size, is_compiled)


BLAS_THREADS = """
import numpy as np, sppb, threadpoolctl

def threads():
    return max(one["num_threads"] for one in threadpoolctl.threadpool_info() if "numpy" in one["filepath"])

threadpoolctl.threadpool_limits(2)
sample = sppb.Sample({"y": np.arange(9.0)}, population_size=90)
print(sppb.bootstrap(sample, "y", lambda y, w: threads(), n_resamples=2).estimate, threads())
"""


def test_a_call_holds_linear_algebra_to_one_thread():
    """It needs a process of its own, in which no other thread has taken charge of the limit."""
    assert subprocess.check_output([sys.executable, "-c", BLAS_THREADS], text=True).split() == ["1.0", "2"]
