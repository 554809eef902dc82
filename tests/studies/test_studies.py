"""Simulation studies: their measures, saving and resuming, and running elsewhere."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import DATA, SCHOOLS, assert_same_mean

import sppb
from sppb.registry import resolve
from sppb.studies import models
from sppb.studies.fixed_bandwidths import searched_constants
from sppb.studies.populations import load_population

SMALL = {"sample_size": 30, "population_size": 300, "samples": 60, "truth_samples": 300, "n_resamples": 50, "rng": 1}


def timeless(rows):
    return [{key: value for key, value in row.items() if not key.startswith("seconds")} for row in rows]


def figures(study):
    return timeless(study.to_dicts())


def test_measures_against_a_plain_loop():
    study = sppb.study("normal", bandwidth="plugin", **SMALL)
    (row,), scenario = study.to_dicts(), study._outcomes[0].scenario
    truth = np.median(scenario.population.values)
    mse = np.mean([(np.median(scenario.population.values[scenario.draw(1, k)[0]]) - truth) ** 2 for k in range(300)])
    results = [
        sppb.quantile(
            scenario.sample(k),
            "y",
            bandwidth="plugin",
            n_resamples=50,
            interval="basic",
            rng=scenario.streams(scenario.key, 2, k),
        )
        for k in range(60)
    ]
    excess = np.array([result.mse for result in results]) / mse - 1
    assert [row["bias_pct"], row["rrmse_pct"]] == pytest.approx(
        [100 * excess.mean(), 100 * np.sqrt(np.mean(excess**2))]
    )
    assert row["basic_lower_pct"] == pytest.approx(100 * np.mean([result.low > truth for result in results]))
    assert row["basic_length"] == pytest.approx(np.mean([result.high - result.low for result in results]))


@pytest.mark.parametrize("seeds", [15])
def test_monte_carlo_errors_match_the_spread_over_seeds(seeds):
    rows = [
        sppb.study("normal", bandwidth="woodruff", population_seed=0, **SMALL | {"rng": k}).to_dicts()[0]
        for k in range(seeds)
    ]
    for name in ("bias_pct", "rrmse_pct"):
        values = np.array([row[name] for row in rows])
        assert_same_mean((values - values.mean()) ** 2, np.array([row[f"{name}_mcse"] for row in rows]) ** 2)


def test_the_skewed_population_has_the_corrected_variance():
    values = load_population("asym", units=100_000, column=None, size=None, strata=None, seed=1).values
    assert_same_mean((np.log(values) - 1.5) ** 2, 1.139)


def test_resuming_after_a_kill(tmp_path):
    whole = sppb.study("sym", output=(file := tmp_path / "study.jsonl"), **SMALL)
    content = file.read_bytes()
    file.write_bytes(content[: len(content) // 2])
    assert figures(sppb.study("sym", output=file, **SMALL | {"rng": None})) == figures(whole)
    content = file.read_bytes()
    assert sppb.study("sym", output=file, **SMALL).to_dicts() == sppb.study("sym", output=file, **SMALL).to_dicts()
    with pytest.raises(sppb.InputError, match=r"other settings \(sample_size\)"):
        sppb.study("sym", output=file, **SMALL | {"sample_size": 31})
    assert file.read_bytes() == content


class OtherProcessor:
    """NumPy, where its exponential has another last bit."""

    def __getattr__(self, name):
        return (lambda x: np.nextafter(np.exp(x), np.inf)) if name == "exp" else getattr(np, name)


SKEWED_STUDIES = [
    "--population lognormal --population-size 300 --sample-size 30",
    "--population asym --clusters 40 --icc 0.2 --strata 2 --sample-size 10",
    "--paper --population asym --design poisson --sample-size 100",
]
BRIEFLY = "--bandwidth none --samples 25 --truth-samples 30 --n-resamples 20 --seed 1 --format json"


@pytest.mark.parametrize("flags", SKEWED_STUDIES)
def test_a_study_repeats_and_opens_on_another_processor(run, tmp_path, monkeypatch, flags):
    here = run("study", flags, BRIEFLY, "--output", tmp_path / "a").rows
    monkeypatch.setattr(models, "np", OtherProcessor())
    assert timeless(run("study", flags, BRIEFLY).rows) == timeless(here)
    assert run("study", flags, BRIEFLY, "--output", tmp_path / "a").rows == here


@pytest.mark.parametrize("flags", SKEWED_STUDIES)
def test_a_study_saved_with_numpys_exponential_opens_and_resumes(run, tmp_path, monkeypatch, flags):
    command, file = ("study", flags, BRIEFLY), tmp_path / "a"
    monkeypatch.setattr(models, "np", OtherProcessor())
    with monkeypatch.context() as released:
        released.setattr(models, "portable_exp", models.np.exp)
        saved = run(*command, "--output", file).rows
    assert timeless(run(*command).rows) != timeless(saved)
    assert run(*command, "--output", file).rows == saved
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-2]))
    assert timeless(run(*command, "--output", file).rows) == timeless(saved)
    assert "other settings (population)" in run(*command, "--population-seed 2 --output", file).err


def test_other_files_are_left_alone(tmp_path):
    newer = json.dumps({"format": "sppb-study", "version": 99, "settings": {}}) + "\n"
    for content, message in [("my notes", "not a saved study"), (newer, "Upgrade sppb")]:
        (file := tmp_path / "file").write_text(content)
        with pytest.raises(sppb.InputError, match=message):
            sppb.study("sym", output=file, **SMALL)
        assert file.read_text() == content


def test_a_study_saved_in_format_1_opens_whole(tmp_path):
    file = shutil.copy(DATA / "study-format-1.jsonl", tmp_path)
    options = {"sample_size": 10, "samples": 3, "truth_samples": 5, "n_resamples": 20, "bandwidth": "none", "rng": 1}
    (row,) = sppb.study({"y": np.arange(50.0)}, column="y", output=file, **options).to_dicts()
    saved = [json.loads(line) for line in (DATA / "study-format-1.jsonl").read_text().splitlines()]
    assert row["true_mse"] == pytest.approx(np.mean(np.square(saved[1]["figures"])))
    assert os.path.getsize(file) == os.path.getsize(DATA / "study-format-1.jsonl")


# What commit c38c9d4 saved and printed for this command, when the default was another method.
RELEASED = DATA / "study-c38c9d4.jsonl"
RELEASED_ROWS = json.loads((DATA / "study-c38c9d4.json").read_text())
RELEASED_FLAGS = """--column api00 --size enroll --strata stype --design systematic-pps --sample-size 30
    --bandwidth woodruff --bandwidth none --bandwidth auto --samples 22 --truth-samples 30
    --n-resamples 40 --seed 1"""


@pytest.mark.filterwarnings("always::sppb.SppbWarning")
def test_a_finished_study_of_an_earlier_method_shows_its_saved_figures(run, tmp_path):
    command = ("study --population", SCHOOLS, RELEASED_FLAGS, "--output", shutil.copyfile(RELEASED, tmp_path / "a"))
    ran = run(*command, "--format json")
    for row, released in zip(ran.rows, RELEASED_ROWS, strict=True):
        assert {key: row[key] for key in released} == pytest.approx(released)
        assert row["method_version"] == 1
        assert list(row)[: len(released) - 1] == list(released)[:-1]  # Only the seed, which is last, moves.
    assert "woodruff, auto have changed" in ran.err
    assert "These are the saved figures" in run(*command).out
    assert command[-1].read_bytes() == RELEASED.read_bytes()


@pytest.mark.filterwarnings("always::sppb.SppbWarning")
def test_a_study_resumed_after_its_method_changed_mixes_nothing(run, tmp_path):
    def shown(rows):
        return [[row[key] for key in ("method_version", "true_mse", "bias_pct", "basic_length")] for row in rows]

    command, file = ("study --population", SCHOOLS, RELEASED_FLAGS, "--format json"), tmp_path / "a"
    lines = RELEASED.read_text().splitlines(keepends=True)
    file.write_text("".join(line for line in lines if '"task": [0, 2, 20, 22]' not in line))
    fresh, resumed = run(*command), run(*command, "--output", file)
    assert "are run again" in resumed.err
    assert shown(resumed.rows)[::2] == shown(fresh.rows)[::2]
    assert resumed.rows[1]["bias_pct"] == pytest.approx(RELEASED_ROWS[1]["bias_pct"])
    assert [row["method_version"] > 1 for row in resumed.rows] == [True, False, True]
    assert "changed" not in run(*command, "--output", file).err

    # Killed while running them again, the file has every task, but some of each version.
    renewed = [line for line in file.read_text().splitlines(keepends=True) if '"task": [0, 2, 20, 22]' in line]
    file.write_text("".join(lines + renewed))
    assert shown(run(*command, "--output", file).rows) == shown(resumed.rows)


def test_a_dash_is_no_file(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (
        len(run("study --population sym --bandwidth none --samples 2 --truth-samples 5 --format json -o -").rows) == 1
    )
    sppb.study("sym", bandwidth="none", output="-", **SMALL)
    assert not list(tmp_path.iterdir())


def test_threads_and_executors_agree():
    with ThreadPoolExecutor(2) as executor:
        runs = [
            sppb.study("asym", design="poisson", **SMALL, **how)
            for how in ({"workers": 1}, {"workers": 2}, {"executor": executor})
        ]
    assert figures(runs[0]) == figures(runs[1]) == figures(runs[2])


def test_dask_and_threads_agree():
    """validation/test_dask.py has workers in processes of their own."""
    from distributed import Client

    with Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        on_dask = sppb.study("asym", executor=client, **SMALL)
        assert not any(client.run(lambda dask_worker: "sppb" in str(list(dask_worker.plugins))).values())
    assert figures(on_dask) == figures(sppb.study("asym", **SMALL))


def test_a_file_as_the_population(run, tmp_path):
    options = "--column API00 --size enroll --strata stype --design systematic-pps --sample-size 30 --samples 10"
    rows = run("study --population", SCHOOLS, options, "--n-resamples 50 --format json --plot", tmp_path / "a.svg").rows
    assert [(row["bandwidth"], row["N"], row["strata"]) for row in rows] == [
        (b, 200, 3) for b in ("woodruff", "none", "plugin", "auto")
    ]
    assert "<svg" in (tmp_path / "a.svg").read_text()


def test_the_papers_scenarios_beside_its_figures(run):
    small = "--samples 2 --double-samples 1 --truth-samples 20 --n-resamples 4 --n-inner 2 --grid-points 2 --seed 1"
    rows = run("study --paper --format json", small).rows
    assert sum(row["paper_rrmse_pct"] is not None for row in rows) == 152
    assert {(row["design"], row["N"]) for row in rows if row["paper_rrmse_pct"] is None} == {("systematic-pps", 7142)}
    assert "Means over the cells" in run("study --paper --design poisson --sample-size 100", small).out


def test_kernels_are_ranked_on_the_command_line(run):
    rows = run(
        "study --population normal --rank-kernels --samples 4 --truth-samples 50 --n-resamples 20 --format json"
    ).rows
    assert {"cosine", "triweight", "logistic"} < {row["kernel"] for row in rows}
    assert [row["rrmse_pct"] for row in rows] == sorted(row["rrmse_pct"] for row in rows)


def test_kernels_are_ranked_for_each_selector_and_at_their_best_bandwidth():
    selectors = ["auto", sppb.DoubleBootstrap([0.5, 1], 2), "woodruff"]
    options = SMALL | {"samples": 8, "kernel": ["gaussian", "uniform"], "interval": "percentile"}
    study = sppb.study("lognormal", bandwidth=selectors, rank_kernels=True, **options)
    ranking, table = study.kernel_ranking(), {(r["bandwidth"], r["kernel"]): r for r in study.to_dicts()}
    assert [row["bandwidth"] for row in ranking] == ["auto", "auto", "double-bootstrap", "double-bootstrap"]
    for row in ranking:
        own = table[row["bandwidth"], row["kernel"]]
        assert [row["rrmse_pct"], row["rrmse_pct_mcse"]] == pytest.approx([own["rrmse_pct"], own["rrmse_pct_mcse"]])
        mses = study._outcomes[0].figures[f"curve of {row['kernel']}"][:, 0]
        assert row["best_rrmse_pct"] == pytest.approx(100 * np.sqrt(((mses / own["true_mse"] - 1) ** 2).mean(0).min()))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_kernels_that_differ_by_rounding_alone_share_a_rank(seed):
    options = SMALL | {"samples": 30, "rng": seed, "p": [0.25, 0.5, 0.75], "interval": "percentile"}
    ranking = sppb.study(
        "lognormal", bandwidth=["auto", "plugin"], method="linearised", rank_kernels=True, **options
    ).kernel_ranking()
    assert {row["rrmse_rank"] for row in ranking if row["bandwidth"] == "auto"} == {1}


def test_a_kernels_curve_is_what_fixed_bandwidths_give():
    options = SMALL | {"samples": 1, "n_resamples": 4000, "bandwidth": "none", "kernel": ["uniform"]}
    ((scenario, figures, _),) = sppb.study("lognormal", rank_kernels=True, **options)._outcomes
    constants = searched_constants(scenario.target, resolve(sppb.Kernel, "uniform").roughness)[0]
    for k in (0, 17, 25):
        fixed = sppb.quantile(
            scenario.sample(0), "y", bandwidth=constants[k] * 30**-0.2, kernel="uniform", n_resamples=4000, rng=2
        )
        squares = np.ravel(fixed.errors) ** 2  # The curve has as much Monte Carlo error again.
        assert abs(figures["curve of uniform"][0, 0, k] - squares.mean()) < 4.4 * squares.std() * (2 / 4000) ** 0.5


def test_ranking_kernels_without_a_curve_or_a_kernel(run):
    small = "study --population normal --rank-kernels --samples 3 --truth-samples 9 --n-resamples 9"
    assert "Fixed bandwidths are tried only" in run(small, "--indicator iqr --interval basic --bandwidth auto").out
    assert "no kernel to rank" in run(small, "--bandwidth woodruff").err


def test_a_ranking_bootstraps_and_leaves_out_a_broken_kernel(tmp_path):
    gaussian = sppb.registry.resolve(sppb.Kernel, "gaussian")
    wrong = sppb.Kernel("wrong", gaussian.draw, gaussian.cdf, roughness=9.0)
    options = SMALL | {"bandwidth": "auto", "rank_kernels": True, "rng": 1, "kernel": ["gaussian", "uniform", wrong]}
    study = sppb.study("sym", **options)
    assert {(row["kernel"], row["method"]) for row in study.kernel_ranking()} == {
        ("gaussian", "bootstrap"),
        ("uniform", "bootstrap"),
    }
    assert "'wrong' fails the check" in study.notes[0]
    # A ranking that was saved under the linearised method has no key for the method, as in the releases before it.
    saved = sppb.study("sym", method="linearised", output=tmp_path / "a.jsonl", **options)
    assert sppb.study("sym", output=tmp_path / "a.jsonl", **options).kernel_ranking() == saved.kernel_ranking()
