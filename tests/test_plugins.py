"""The registry, the engine's checks on plugins, and outside packages at work."""

import dataclasses
import importlib
import os

import numba
import numpy as np
import pytest
from broken import BROKEN, design, kernel, poisson
from helpers import DATA, ROOT, SCHOOLS, process, schools

import sppb
from sppb import registry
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


PARTLY_WRONG = """
import sppb
from sppb.designs import POISSON

ASKEW = sppb.Design("askew", POISSON.draw, fixed_size=True, uses_columns=True, neighbours="sorted")

@sppb.hookimpl
def sppb_designs():
    return [ASKEW, sppb.Design("misspelt", POISSON.draw, fixed=True), "text", sppb.Design("sound", POISSON.draw)]

@sppb.hookimpl
def sppb_kernels():
    return 1 / 0

@sppb.hookimpl
def sppb_selectors():
    search = sppb.selectors.GridSearch("shallow", len, n_inner=1)
    return [sppb.Selector("empty"), search, sppb.Selector("unit", lambda problem: 1.0)]
"""


def test_a_faulty_plugin_is_named_and_the_rest_of_its_package_works(tmp_path, monkeypatch, fresh_registry, run):
    install(tmp_path, "partly", PARTLY_WRONG)
    monkeypatch.syspath_prepend(tmp_path)
    listed = run("plugins --format json")
    assert {row["name"] for row in listed.rows if row["package"] == "partly"} == {"sound", "unit"}
    for what in ("design 'askew'", "design 'misspelt'", "item 'text'", "hook sppb_kernels", "selector 'shallow'"):
        assert f"The {what} (package partly) failed to load" in listed.err
    assert sppb.quantile(schools(design="sound"), "api00", bandwidth="unit", n_resamples=5).bandwidth == 1
    for askew in ("askew", importlib.import_module("partly").ASKEW):
        with pytest.raises(sppb.PluginError, match=r"^The design 'askew'.*`neighbours=` 'sorted'"):
            schools(design=askew)
    with pytest.raises(sppb.PluginError, match=r"^The selector 'empty' \(package partly\).*no function"):
        sppb.quantile(schools(), "api00", bandwidth="empty")
    with pytest.raises(sppb.InputError, match="neighbours"):  # Once the packages have loaded, a fault raises at once.
        sppb.Design("askew", poisson, neighbours="sorted")
    with pytest.raises(sppb.PluginError, match="sppb_kernels"):
        sppb.register(importlib.import_module("partly"))


def test_a_shipped_plugin_that_is_not_installed_names_its_package(monkeypatch, fresh_registry, run):
    shipped = [entry for entry in registry.registry().entries if entry.package in registry.OFFERED_BY]
    assert {entry.package for entry in shipped} == {path.parent.name for path in ROOT.glob("plugins/*/pyproject.toml")}
    monkeypatch.setattr(registry, "_registry", None)
    monkeypatch.setattr(registry.metadata, "entry_points", lambda group: [])
    for entry in shipped:
        with pytest.raises(sppb.PluginError, match=f"pip install ./plugins/{entry.package}$"):
            registry.registry().find(entry.kind, entry.plugin.name)
    said = run("quantile", SCHOOLS, "--column api00 --weights pw --design ordered-systematic").err
    assert "sppb-balanced" in said
    assert "systematic-pps" not in said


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
