"""The registry, the conformance kit, and outside packages at work."""

import dataclasses
import math
import os

import numba
import numpy as np
import pytest
from helpers import DATA, SCHOOLS, process, schools

import sppb
import sppb.testing
from sppb.designs import POISSON, SRSWOR
from sppb.kernels.gaussian import KERNEL as GAUSSIAN
from sppb.registry import registry

BUILT_IN = [entry for entry in registry().entries if entry.package == "sppb"]
OUTSIDE = ["sampford", "conditional-poisson", "brewer", "tille", "pareto"]


@pytest.mark.parametrize("entry", BUILT_IN, ids=lambda entry: entry.plugin.name)
def test_built_ins_conform(entry):
    getattr(sppb.testing, f"check_{entry.kind}")(entry.plugin)


@numba.njit
def poisson(pi, rng):
    return np.flatnonzero(rng.random(len(pi)) < pi)


def overwrites(pi, rng):
    pi -= rng.random(len(pi))
    return np.flatnonzero(pi > 0)


def design(draw, **more):
    return sppb.Design("broken", draw, **more)


def kernel(**changes):
    return dataclasses.replace(GAUSSIAN, name="broken", **changes)


SQUEEZED = design(lambda pi, rng: poisson(pi + 0.15 * pi * (1 - pi), rng))
BROKEN = {
    "Numba can compile": design(lambda pi, rng: rng.choice(len(pi))),
    "can compile as draw": design(lambda pi: np.arange(2)),
    "returns array.float64": design(lambda pi, rng: pi),
    "Work on a copy": design(overwrites),
    "Positions run from 0": design(lambda pi, rng: poisson(pi, rng) + 1),
    "a position twice": design(lambda pi, rng: poisson(pi, rng) // 2),
    "never np.random": design(lambda pi, rng: np.flatnonzero(np.random.random(len(pi)) < pi)),  # noqa: NPY002
    "set fixed_size=False": design(poisson, fixed_size=True),
    "never be selected": design(lambda pi, rng: poisson(pi + 0.001, rng)),
    "declare a probability_error above 0\\.": SQUEEZED,
    "probability_error above 0.01": dataclasses.replace(SQUEEZED, probability_error=0.01),
    "not distributed like": design(poisson, draw_counts=lambda pi, copies, rng: copies * (rng.random(len(pi)) < pi)),
    "from 0 to its number": design(poisson, draw_counts=lambda pi, copies, rng: copies + 1),
    "Centre the kernel": kernel(cdf=lambda t: 0.5 * math.erfc((0.1 - t) / 2**0.5)),
    "Divide the draws by 1.1": kernel(cdf=lambda t: 0.5 * math.erfc(-t / 1.1 / 2**0.5)),
    "Set roughness": kernel(roughness=0.3),
    "over its support": kernel(support=2.0),
    "Make the two agree": kernel(draw=lambda rng, size: rng.laplace(0, 0.5**0.5, size)),
    "Use only `rng`": kernel(draw=lambda rng, size: np.random.standard_normal(size)),  # noqa: NPY002
    "exactly `size`": kernel(draw=lambda rng, size: rng.standard_normal(size + 1)),
    "finite bandwidth": sppb.Selector("broken", lambda problem: math.nan),
    "ZeroDivisionError": sppb.Selector("broken", lambda problem: 1 / float(problem.values.std())),
    "in the values' units": sppb.Selector("broken", lambda problem: 1.0),
}


@pytest.mark.parametrize("advice", BROKEN)
def test_a_broken_plugin_is_told_what_to_fix(advice):
    plugin = BROKEN[advice]
    with pytest.raises(AssertionError, match=advice) as failure:
        getattr(sppb.testing, f"check_{type(plugin).__name__.lower()}")(plugin)
    assert len(str(failure.value)) < 600


def test_a_declared_error_is_allowed():
    sppb.testing.check_design(dataclasses.replace(SQUEEZED, probability_error=0.04))


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (design(lambda pi, rng: np.array([10**9])), "out of range"),
        (design(lambda pi, rng: np.array([-1 if len(pi) > 150 else 0])), "out of range"),
        (BROKEN["a position twice"], "twice"),
        (BROKEN["set fixed_size=False"], "size is fixed"),
        (BROKEN["from 0 to its number"], "above the number of copies"),
        (design(poisson, draw_counts=lambda pi, copies, rng: copies[:1].copy()), "one count for each unit"),
    ],
)
def test_the_engine_checks_what_a_design_returns(plugin, message):
    with pytest.raises(sppb.PluginError, match=f"'broken'.*{message}"):
        sppb.quantile(schools(design=plugin), "api00")


def test_a_plugin_may_declare_its_signatures():
    floats, ints, generator = numba.float64[:], numba.int64[:], numba.typeof(np.random.default_rng())

    # Each one does next to nothing, and so compiles quickly.
    def draw(pi, rng):
        return np.arange(len(pi))

    def draw_counts(pi, copies, rng):
        return copies

    def noise(rng, size):
        return np.ones(size)

    declared = design(
        numba.njit(ints(floats, generator))(draw), draw_counts=numba.njit(ints(floats, ints, generator))(draw_counts)
    )
    plain = design(draw, draw_counts=draw_counts)
    box = kernel(
        draw=numba.njit(floats(generator, numba.int32))(noise),
        cdf=numba.njit("float32(float32)")(lambda t: min(max(0.5 + t / 4, 0), 1)),
    )
    for exact in (False, True):
        options = {"bandwidth": 5.0, "kernel": box, "exact": exact, "n_resamples": 5, "rng": 1}
        ours, theirs = (sppb.quantile(schools(design=d), "api00", **options) for d in (declared, plain))
        assert ours.errors.tolist() == theirs.errors.tolist()


def test_registering_in_a_session(fresh_registry, run):
    for _ in range(2):  # A notebook's cell may be run again.
        sppb.register(dataclasses.replace(POISSON, name="mine"))
    ours, built_in = (sppb.quantile(schools(design=name), "api00", rng=1) for name in ("mine", "poisson"))
    assert np.array_equal(ours.errors, built_in.errors)
    with pytest.raises(sppb.PluginError, match=r"both sppb and sppb\.register"):
        sppb.register(dataclasses.replace(SRSWOR, description="mine"))
    sppb.register(BROKEN["in the values' units"])
    assert (run("plugins --check mine").status, run("plugins --check broken").status) == (0, 1)


def install(folder, package, source):
    (folder / f"{package}.py").write_text(source)
    (about := folder / f"{package}-1.0.dist-info").mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(f"[sppb]\n{package} = {package}\n")


def test_the_registry_survives_its_plugins(tmp_path, monkeypatch, fresh_registry, run):
    offer = "import sppb\n@sppb.hookimpl\ndef sppb_selectors():\n    return [sppb.Selector('twin', len)]\n"
    for package, source in {"crashes": "import absent_module", "first": offer, "second": offer}.items():
        install(tmp_path, package, source)
    monkeypatch.syspath_prepend(tmp_path)
    listed = run("plugins --format json")
    assert "crashes" in listed.err
    assert "absent_module" in listed.err
    independent = {row["name"]: row["cost_independent_of_N"] for row in listed.rows}
    assert (independent["srswor"], independent["tille"], independent["gaussian"]) == (True, False, None)
    assert sppb.quantile(schools(), "api00").estimate == 668
    with pytest.raises(sppb.PluginError, match="both first and second"):
        sppb.quantile(schools(), "api00", bandwidth="twin")


def test_plugins_load_lazily(tmp_path):
    install(tmp_path, "noisy", "print('loaded')")
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert ["loaded" in process(word, env=env).stdout for word in ("--version", "plugins")] == [False, True]


@pytest.mark.parametrize("choice", [*(f"--design {name}" for name in OUTSIDE), "--kernel cosine"])
def test_outside_packages_work_everywhere(choice, run):
    command = ("quantile", SCHOOLS, "--column api00 --strata stype --weights pw --seed 1 --format json")
    own = "--bandwidth sheather-jones"
    # Within strata the probabilities are equal, so every design is simple random sampling.
    assert run(*command, own, choice).rows[0]["mse"] == pytest.approx(
        run(*command, own).rows[0]["mse"], rel=4.5 * (4 / 1000) ** 0.5
    )
    assert (
        run(*command, choice, "--bandwidth double-bootstrap --n-resamples 20 --n-inner 5").rows[0]["standard_error"] > 5
    )
    study = "study --population asym --population-size 300 --sample-size 40 --samples 10 --truth-samples 200 --seed 1"
    (row,) = run(study, own, choice, "--n-resamples 100 --format json").rows
    assert choice.split()[1] in (row["design"], row["kernel"])
    assert 0 < row["rrmse_pct"] < np.inf


def test_the_election_sample_with_the_design_that_drew_it(run):
    (row,) = run(
        "quantile", DATA / "election_pps.csv", "-c Bush --pi p --design tille -p 0.9 --seed 1 --format json"
    ).rows
    assert row["design"].startswith("tille, n = 40")
    assert row["low"] < row["estimate"] < row["high"]
