"""The registry, the engine's checks on plugins, and outside packages at work."""

import dataclasses
import os

import numba
import numpy as np
import pytest
from broken import BROKEN, design, kernel, poisson
from helpers import DATA, SCHOOLS, process, schools

import sppb
from sppb.designs import POISSON, SRSWOR

OUTSIDE = ["sampford", "conditional-poisson", "brewer", "tille", "pareto"]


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


def test_registering_in_a_session(fresh_registry, few_draws, run):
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
