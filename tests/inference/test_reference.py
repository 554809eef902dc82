"""Figures known from elsewhere: exact quantiles, the paper's constants, R's standard errors and textbook formulas."""

import numpy as np
import pytest
from helpers import SCHOOLS, assert_same_mean, mean, read_csv
from scipy import stats

import sppb
from sppb.selectors.reference import normal_constant, optimal_constant

DESIGNS = {
    "apisrs.csv": {"population_size": "fpc"},
    "apistrat.csv": {"population_size": "fpc", "strata": "stype"},
    "apiclus1.csv": {"population_size": "fpc", "clusters": "dnum"},
    "apiclus2.csv": {"population_size": ["fpc1", "fpc2"], "clusters": ["dnum", "snum"]},
    "election_pps.csv": {"pi": "p"},
}
TYPES = {"stype": {"E": 4421, "H": 755, "M": 1018}}
TABLE = read_csv("reference.csv")
REFERENCE = [dict(zip(TABLE, row, strict=True)) for row in zip(*TABLE.values(), strict=True)]
GAUSSIAN = 1 / (2 * np.sqrt(np.pi))


def load(file, **options):
    data = read_csv(SCHOOLS if file == "apistrat.csv" else file)
    return data, sppb.Sample(data, **DESIGNS[file], **options)


def case(row):
    sample = load(row["file"], calibrate_to=TYPES if row["calibrated_to"] else None)[1]
    return sample, {row["by"]: row["level"]} if row["by"] else None


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: "-".join(str(row[key]) for key in list(row)[:6]))
def test_estimates_are_exact(row):
    sample, where = case(row)
    result = sppb.quantile(sample, row["variable"], row["p"], where=where, n_resamples=100, rng=1)
    assert result.estimate == row["exact"]
    assert 0 < result.standard_error < np.inf


def test_woodruff_equals_r_wherever_the_estimates_agree():
    compared = 0
    for row in REFERENCE:
        if (
            row["exact"] == row["r_estimate"]
            and row["file"] != "election_pps.csv"
            and np.isfinite(row["r_woodruff_se"])
        ):
            sample, where = case(row)
            ours = sppb.quantile(sample, row["variable"], row["p"], where=where, bandwidth="woodruff-r").standard_error
            assert ours == pytest.approx(row["r_woodruff_se"], abs=6e-4), row
            compared += 1
    assert compared >= 35


def test_plugin_constants_are_the_papers():
    z, spread = stats.norm.ppf([0.5, 0.75]), np.sqrt(0.36 * 200 + 144)
    assert [normal_constant(spread, k, GAUSSIAN) for k in z] == pytest.approx([13.71, 14.35], abs=0.005)
    assert [normal_constant(1, k, GAUSSIAN) for k in z] == pytest.approx([0.93, 0.98], abs=0.005)
    for log_mean, log_variance, reference, optimal in [
        (0, 1, [2.03, 2.02], [2.24]),
        (1.5, 1.139, [10.86, 10.78], [9.83, 10.20]),
    ]:
        law = stats.lognorm(np.sqrt(log_variance), scale=np.exp(log_mean))
        q = law.ppf([0.5, 0.75])
        assert [normal_constant(law.std(), (x - law.mean()) / law.std(), GAUSSIAN) for x in q] == pytest.approx(
            reference, abs=0.01
        )
        q = q[-len(optimal) :]
        curvature = (1 + (np.log(q) - log_mean - 1) / log_variance) / q**2
        assert optimal_constant(law.pdf(q), curvature, GAUSSIAN) == pytest.approx(optimal, abs=0.01)


def test_plugin_bandwidth_is_the_formula():
    data, sample = load("apisrs.csv")
    y = data["api00"]
    density = stats.norm.pdf((np.quantile(y, 0.75, method="averaged_inverted_cdf") - y.mean()) / y.std(ddof=1))
    expected = y.std(ddof=1) * (GAUSSIAN / (density * len(y))) ** 0.2
    assert sppb.quantile(sample, "api00", 0.75, bandwidth="plugin").bandwidth == pytest.approx(expected)


def squares(sample, **options):
    return sppb.bootstrap(sample, "y", mean, n_resamples=20_000, rng=1, workers=1, **options).errors ** 2


def srs_variance(values, size):
    return (1 - len(values) / size) * np.var(values, ddof=1) / len(values)


Y = np.random.default_rng(0).gamma(4, 1, 120)


@pytest.mark.parametrize(("size", "target"), [(150, "mse"), (360, "variance")])
def test_unsmoothed_mean(size, target):
    """The paper's algorithm has the textbook variance, but for its factor (n − 1)/n."""
    found = squares(sppb.Sample({"y": Y}, population_size=size), bandwidth="none", target=target)
    assert_same_mean(found, srs_variance(Y, size) * (1 - 1 / len(Y)))


@pytest.mark.parametrize("each", [2, 40])
def test_stratified_mean(each):
    stratum = np.arange(len(Y)) // each
    sizes = np.round(each * (1.5 + stratum % 7 * 1.3))
    variance = sum(sizes[k] ** 2 * srs_variance(Y[k : k + each], sizes[k]) for k in range(0, len(Y), each))
    sample = sppb.Sample({"y": Y, "s": stratum, "N": sizes}, strata="s", population_size="N")
    assert_same_mean(squares(sample), variance / sizes[::each].sum() ** 2)


@pytest.mark.parametrize(("clusters", "within"), [(15, 20)])
def test_cluster_and_two_stage_means(clusters, within):
    y = Y.reshape(12, 10) + np.random.default_rng(1).normal(0, 0.5, (12, 1))
    second = 12 / clusters * np.mean([srs_variance(row, within) for row in y]) / 12
    data = {"y": y.ravel(), "c": np.arange(120) // 10, "e": np.arange(120)}
    sample = sppb.Sample(data, clusters=["c", "e"], population_size=[clusters, within])
    assert_same_mean(squares(sample), srs_variance(y.mean(axis=1), clusters) + second)


def test_public_use_mean_is_with_replacement():
    data = {"y": Y, "c": np.arange(120) // 10, "s": np.arange(120) // 30, "w": np.full(120, 1.5)}
    sample = sppb.Sample(data, weights="w", strata="s", clusters="c")
    assert "with replacement" in str(sample)
    assert_same_mean(squares(sample), sum(srs_variance(row, np.inf) for row in Y.reshape(4, 3, 10).mean(axis=2)) / 16)


def test_post_stratified_mean():
    rng = np.random.default_rng(0)
    group = rng.integers(3, size=600)
    y, counts = rng.normal(3 * group, 1), {0: 700, 1: 900, 2: 800}
    sample = sppb.Sample({"y": y, "g": group}, population_size=2400, calibrate_to={"g": counts})
    scores = sample.weights * (y - np.array([y[group == g].mean() for g in counts])[group]) / 2400
    assert_same_mean(squares(sample), 600**2 * srs_variance(scores, 2400))


def test_poisson_mean():
    pi = np.random.default_rng(1).uniform(0.3, 0.8, 1000)
    y = np.random.default_rng(2).normal(pi, 1)
    variance = ((1 - pi) * ((y - mean(y, 1 / pi)) / pi) ** 2).sum() / (1 / pi).sum() ** 2
    assert_same_mean(squares(sppb.Sample({"y": y, "pi": pi}, pi="pi", design="poisson")), variance)
