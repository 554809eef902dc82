"""Exported weights give a mean the variance of its design."""

import dataclasses
import io
import json

import numpy as np
import oracle
import polars as pl
import pytest
from helpers import SCHOOLS, assert_same_mean, made_up, mean, read_csv, sample_of, schools, staged_rows

import sppb
from sppb.designs import POISSON, SRSWOR, SYSTEMATIC_PPS

COUNT = 20_000
TOTALS = {"awards": {"No": 2027, "Yes": 4167}, "api99": sppb.Quantiles({0.5: 631}, total=3_914_069)}


def errors_of_mean(sample, y, count=COUNT):
    replicates = sample.replicate_weights(count, rng=1)
    assert replicates.min() >= 0
    return y @ replicates / replicates.sum(axis=0) - mean(y, sample.weights)


def errors_of_total(sample, y):
    replicates = sample.replicate_weights(COUNT, rng=1)
    assert replicates.min() >= 0
    return y @ replicates - y @ sample.weights


def hajek(y, pi, stratum):
    variance = 0.0
    for s in set(stratum):
        z, slack = (y / pi)[(stratum == s) & (pi < 1)], 1 - pi[(stratum == s) & (pi < 1)]
        variance += len(z) / (len(z) - 1) * slack @ (z - slack @ z / slack.sum()) ** 2
    return variance


@pytest.mark.parametrize("fraction", [0.02, 0.7])
@pytest.mark.parametrize("size", [2, 3, 15])
@pytest.mark.parametrize("design", ["srswor", "systematic-pps", "poisson"])
def test_a_total_has_the_variance_of_the_formula(design, size, fraction):
    y, pi, stratum = made_up(design, 8 * size, fraction, strata=8)
    pi = np.minimum(pi, 0.98) if size < 15 else pi
    errors = errors_of_total(sample_of(design, y, pi, stratum), y)
    assert_same_mean(errors, 0.0)
    assert_same_mean(errors**2, (1 - pi) @ (y / pi) ** 2 if design == "poisson" else hajek(y, pi, stratum))


@pytest.mark.parametrize("pi", [[0.1, 0.9], [0.01, 0.99], [0.02, 0.8, 0.8], [0.05, 0.9, 0.95, 0.99, 1]])
def test_one_unit_may_hold_nearly_all_the_chance(pi):
    y, pi, stratum = np.arange(len(pi)) ** 2 + 1.0, np.array(pi), np.zeros(len(pi))
    errors = errors_of_total(sample_of("systematic-pps", y, pi, stratum), y)
    assert_same_mean(errors**2, hajek(y, pi, stratum))


@pytest.mark.parametrize(("size", "fraction"), [(2, 0.6)])
@pytest.mark.parametrize("design", [SRSWOR, SYSTEMATIC_PPS, POISSON], ids=lambda design: design.name)
def test_a_plugin_gives_the_variance_of_its_own_resamples(design, size, fraction):
    y, pi, stratum = made_up(design.name, 240, fraction, strata=240 // size)
    sample = sample_of(dataclasses.replace(design, high_entropy=False), y, np.minimum(pi, 0.9), stratum)
    own = sppb.bootstrap(sample, "y", mean, bandwidth="none", small_sample=True, n_resamples=3000, rng=2)
    assert_same_mean(errors_of_mean(sample, y, 3000) ** 2, own.errors**2)


@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("clusters", [2, 6])
@pytest.mark.parametrize("high_entropy", [True, False])
def test_every_stage_adds_its_textbook_variance(depth, clusters, high_entropy):
    rows, stages = staged_rows(depth, clusters), [(f"u{k}", f"N{k}") for k in range(depth)]
    table, (units, sizes) = pl.DataFrame(rows), zip(*stages, strict=True)
    design = dataclasses.replace(SRSWOR, high_entropy=high_entropy)
    sample = sppb.Sample(table, design=design, strata="s", clusters=units, population_size=sizes)
    strata = [[row for row in rows if row["s"] == s] for s in (0, 1)]
    textbook = sum(oracle.multistage_total(stratum, lambda row: row["y"], stages)[1] for stratum in strata)
    assert_same_mean(errors_of_total(sample, table["y"].to_numpy()) ** 2, textbook)


def test_rows_without_weight_have_none_and_their_cluster_still_counts(rng):
    cluster, y = rng.permutation(60) % 6, rng.normal(3, 1, 60)
    data = {"c": cluster, "s": cluster % 2, "w": np.where(cluster == 0, 0, rng.uniform(5, 9, 60))}
    sample = sppb.Sample(data, weights="w", strata="s", clusters="c")
    assert not sample.replicate_weights(9, rng=1)[cluster == 0].any()
    expected = oracle.cluster_variance(pl.DataFrame(data).to_dicts(), data["w"] * y, "s", "c")
    assert_same_mean(errors_of_total(sample, y) ** 2, expected)


@pytest.mark.parametrize("method", [{}, {"bounds": (0.3, 3)}])
def test_each_replicate_is_calibrated(method):
    sample, data = schools(calibrate_to=TOTALS, **method), read_csv(SCHOOLS)
    known = np.array([data["awards"] == "Yes", data["awards"] == "No", data["api99"] <= 631, data["api99"]])
    for weights in sample.replicate_weights(20, rng=1).T:
        assert known @ weights == pytest.approx([4167, 2027, 3097, 3_914_069])
    own = sppb.bootstrap(sample, "api00", mean, bandwidth="none", small_sample=True, n_resamples=3000, rng=2)
    assert_same_mean(errors_of_mean(sample, data["api00"], 3000) ** 2, own.errors**2)


def test_stacked_implicates_get_the_same_weights():
    table = pl.concat(pl.read_csv(SCHOOLS).with_columns(m=m) for m in (1, 2))
    stacked = sppb.Sample(table, strata="stype", population_size="fpc", imputations="m").replicate_weights(5, rng=1)
    assert np.array_equal(stacked, np.vstack([schools().replicate_weights(5, rng=1)] * 2))


def test_what_cannot_be_exported_is_refused_or_pointed_out():
    data = {"w": [2, 3, 4, 5], "r1": [4, 6, 0, 0], "r2": [0, 0, 8, 10], "g": [0, 1, 1, 1]}
    with pytest.raises(sppb.InputError, match="need the design"):
        sppb.Sample(data, weights="w", replicates=sppb.ReplicateWeights("r*", "brr")).replicate_weights(9)
    with pytest.raises(sppb.InputError, match="imputed column"):
        sppb.Sample(data, weights="r", imputations={"r": "r*"}).replicate_weights(9)
    with pytest.raises(sppb.InputError, match="at least 2"):
        schools().replicate_weights(1)
    with pytest.raises(sppb.LimitError):
        schools().replicate_weights(10**7)
    with pytest.warns(sppb.UnreliableWarning, match="miss a calibration total"):
        sppb.Sample(data, population_size=np.inf, calibrate_to={"g": {0: 3, 1: 12}}).replicate_weights(50, rng=1)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_the_command_writes_a_file_that_reads_back(run, tmp_path, suffix):
    counts, file = {"awards": TOTALS["awards"]}, tmp_path / f"public.{suffix}"
    flags = "--strata stype --population-size fpc -n 30 --seed 1 --keep api00 --calibrate-to", [json.dumps(counts)]
    assert run("replicate-weights", SCHOOLS, *flags, "-o", file).status == 0
    public, sample = sppb.read(file), schools(calibrate_to=counts)
    assert public.columns == ["api00", "weight", *(f"rep{r + 1}" for r in range(30))]
    assert public.equals(pl.read_csv(io.StringIO(run("replicate-weights", SCHOOLS, *flags).out)))
    read_back = sppb.Sample(public, weights="weight", replicates=sppb.ReplicateWeights("rep*", "bootstrap"))
    errors = errors_of_mean(sample, public["api00"].to_numpy(), 30)
    assert sppb.bootstrap(read_back, "api00", mean, bandwidth="none").mse == pytest.approx(errors @ errors / 29)
    assert "its own weight" in run("replicate-weights", SCHOOLS, "--weights pw --keep Weight").err
