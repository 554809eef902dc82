"""What a researcher publishes from a study: its target, its samples, its files, its ranks and its picture."""

import csv
import json
import shutil

import numpy as np
import openpyxl
import pytest
from helpers import DATA, SCHOOLS
from scipy import stats

import sppb
from sppb.studies.ranking import rank_kernels
from sppb.studies.scenarios import FIGURES, RESAMPLING, TRUTH

SMALL = {"sample_size": 20, "population_size": 200, "samples": 6, "truth_samples": 80, "n_resamples": 20, "rng": 1}
COMMAND = "study --population sym --population-size 200 --bandwidth none --samples 3 --truth-samples 9 --n-resamples 9"
KERNELS = ["gaussian", "uniform", "logistic"]


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"target": "variance"}], ids=str)
def test_the_table_and_the_samples_against_a_plain_loop(options):
    study = sppb.study("lognormal", p=0.937, bandwidth="plugin", **SMALL | {"sample_size": 60} | options)
    (row,), scenario = study.to_dicts(), study._outcomes[0].scenario
    values = scenario.population.values
    truth = np.quantile(values, 0.937, method="inverted_cdf")
    draws = [values[scenario.draw(TRUTH, k).rows] for k in range(80)]
    errors = np.quantile(draws, 0.937, axis=1, method="inverted_cdf") - truth
    mse, variance = np.mean(errors**2), errors.var(ddof=1)
    names = ("true_mse", "true_variance", "estimate_bias", "estimate_bias_mcse", "estimate_rmse")
    assert [row[name] for name in names] == pytest.approx([mse, variance, errors.mean(), stats.sem(errors), mse**0.5])

    calls = [{"rng": scenario.streams(scenario.key, RESAMPLING, k), "bandwidth": "plugin"} for k in range(6)]
    results = [
        sppb.quantile(scenario.sample(k), "y", 0.937, n_resamples=20, interval="basic", **call, **options)
        for k, call in enumerate(calls)
    ]
    excess = np.array([result.mse for result in results]) / (variance if "target" in options else mse) - 1
    assert [row["bias_pct"], row["rrmse_pct"]] == pytest.approx([100 * excess.mean(), 100 * np.mean(excess**2) ** 0.5])
    names = ("sample", "estimate", "error", "standard_error", "basic_low", "basic_high")
    for k, (own, one) in enumerate(zip(study.samples().to_dicts(), results, strict=True), 1):
        expected = [k, one.estimate, one.estimate - truth, one.standard_error, one.low, one.high]
        assert [own[name] for name in names] == pytest.approx(expected)


def test_the_best_bandwidth_is_judged_against_the_variance():
    study = sppb.study(
        "lognormal", p=0.9, bandwidth="plugin", kernel=["uniform"], rank_kernels=True, target="variance", **SMALL
    )
    figures = study._outcomes[0].figures
    ratios = figures["curve of uniform"][:, 0] / figures["truth"].var(ddof=1)
    assert study.kernel_ranking()[0]["best_rrmse_pct"] == pytest.approx(100 * ((ratios - 1) ** 2).mean(0).min() ** 0.5)


def test_a_domain_that_is_named_like_a_column_of_the_samples():
    table = {"y": np.arange(200.0), "sample": np.arange(200) % 2}
    samples = sppb.study(table, column="y", by="sample", bandwidth=["woodruff", "none"], **SMALL).samples()
    keys = {(row["by_sample"], row["bandwidth"], row["sample"]) for row in samples.to_dicts()}
    assert len(keys) == len(samples) == samples.to_polars().height == 2 * 2 * 6
    assert "by_sample" in repr(samples)


@pytest.mark.parametrize(("flag", "name"), [("--exact", "exact"), ("--target variance", "target")])
def test_a_resumed_study_refuses_another_target_or_exactness(run, tmp_path, flag, name):
    for saved, other in (("", flag), (flag, "")):
        file = tmp_path / f"{len(saved)}.jsonl"
        first, content = run(COMMAND, saved, "-o", file).out, file.read_bytes()
        assert f"other settings ({name})" in run(COMMAND, other, "-o", file).err
        assert run(COMMAND, saved, "-o", file).out == first
        assert file.read_bytes() == content


@pytest.mark.parametrize(
    ("command", "column"),
    [
        (COMMAND, "estimate_bias"),
        (f"{COMMAND} --rank-kernels --kernel uniform --kernel logistic", "rrmse_rank"),
        (f"{COMMAND} --paper --design poisson".replace("size 200", "size 333"), "paper_rrmse_pct"),
    ],
    ids=["study", "ranking", "paper"],
)
def test_each_extension_gives_its_format(run, tmp_path, command, column):
    files = {kind: tmp_path / f"a.{kind}" for kind in ("jsonl", "tex", "csv", "md", "html", "xlsx", "json")}
    rows = run(command, "--format json", *(part for file in files.values() for part in ("-o", file))).rows
    assert files["jsonl"].read_text().startswith('{"format": "sppb-study"')
    assert files["tex"].read_text().startswith(r"\begin{tabular}")
    assert files["tex"].read_text() == run(command, "--format latex -o", files["jsonl"]).out
    assert "\n|:--" in files["md"].read_text()
    assert files["html"].read_text().startswith("<!DOCTYPE html>")
    assert json.loads(files["json"].read_text()) == rows
    expected = pytest.approx([row[column] for row in rows])
    assert [float(row[column]) for row in csv.DictReader(files["csv"].read_text().splitlines())] == expected
    titles, *cells = openpyxl.load_workbook(files["xlsx"]).active.values
    assert [row[titles.index(column)] for row in cells] == expected


def test_a_table_never_replaces_a_saved_study_or_the_population(run, tmp_path):
    file = shutil.copyfile(DATA / "study-format-1.jsonl", tmp_path / "old.csv")
    options = {"sample_size": 10, "samples": 3, "truth_samples": 5, "n_resamples": 20, "bandwidth": "none", "rng": 1}
    study = sppb.study({"y": np.arange(50.0)}, column="y", output=file, **options)
    assert study.samples().to_polars()["mse"].to_list() == pytest.approx([25.6, 32.025, 11.3375])
    median = sppb.quantile(sppb.Sample({"y": np.arange(50.0)}, population_size=500), "y", 0.5)
    for table in (study, study.samples(), median):
        with pytest.raises(sppb.InputError, match="holds a saved study"):
            table.save(file)
    assert "other settings" in run(COMMAND, "-o", file).err
    assert file.read_bytes() == (DATA / "study-format-1.jsonl").read_bytes()

    population = shutil.copyfile(SCHOOLS, tmp_path / "schools.csv")
    with pytest.raises(sppb.InputError, match="would overwrite"):
        sppb.study(population, column="api00", output=population, **options)
    study = sppb.study(population, column="api00", output=tmp_path / "a.tex", **options)
    assert (tmp_path / "a.tex").read_text() == study.to_latex() + "\n"


def ranked(aspect, figure, by_kernel):
    """The ranks of a study of 200 samples in which each kernel has the given values of one figure."""
    options = SMALL | {"samples": 1, "interval": "percentile"}
    (outcome,) = sppb.study("sym", bandwidth="plugin", kernel=KERNELS, **options)._outcomes
    figures = dict(outcome.figures)
    for m, values in enumerate(by_kernel):
        figures[m] = figures[m].repeat(200, axis=0)
        figures[m][:, 0, FIGURES.index(figure)] = values
    rows = {row["kernel"]: row for row in rank_kernels([outcome._replace(figures=figures)])}
    return [(rows[name][f"{aspect}_rank"], rows[name][f"{aspect}_worse"]) for name in KERNELS]


def test_kernels_within_the_error_share_a_rank():
    swing = np.resize([-1.0, 1.0], 200)
    mses = [1000 + 100 * swing, 1001 - 100 * swing, 2000 + 100 * swing]
    assert ranked("rrmse", "mse", mses) == [(1, False), (1, False), (3, True)]


def test_one_slow_turn_is_no_slow_kernel():
    steady, disturbed = np.ones(200), np.repeat([2.0, 1.0], [20, 180])
    assert stats.ttest_rel(disturbed, steady).pvalue < 1e-4  # As if the samples' times were independent.
    assert ranked("time", "seconds", [steady, disturbed, 3 * steady]) == [(1, False), (1, False), (3, True)]


@pytest.mark.parametrize("kernels", [KERNELS, ["uniform"], ["gaussian"]], ids=str)
def test_the_picture_says_whose_each_curve_is(kernels):
    figure = sppb.study("sym", bandwidth="plugin", kernel=kernels, curve=True, **SMALL).plot()
    (legend,) = figure.subfigs[0].legends
    named = {line.get_color(): text.get_text() for line, text in zip(legend.get_lines(), legend.texts, strict=True)}
    curves = [line for line in figure.axes[0].lines if len(line.get_xdata()) > 2]
    assert [named[line.get_color()] for line in curves] == [f"fixed C, {name}" for name in kernels]
