"""Domains, clusters, calibration and indicators."""

import literal
import numpy as np
import pytest
from helpers import SCHOOLS, Z, assert_same_distribution, assert_same_mean, at, made_up, mean, read_csv, schools
from scipy import special, stats

import sppb
from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.literal.copies import copies_of

TYPES = {"E": 4421, "H": 755, "M": 1018}


@pytest.mark.parametrize("design", ["srswor", "poisson"])
def test_a_domain_is_estimated_within_the_whole_resample(design):
    """The literal algorithm sees the domain as the values far below the others."""
    y, pi, stratum = made_up(design, 60, 0.3, 2)
    inside = np.arange(60) % 3 > 0
    sample = sppb.Sample({"y": y, "pi": pi, "s": stratum, "d": inside}, pi="pi", strata="s", design=design)
    ours = sppb.quantile(sample, "y", by="d", bandwidth=0.3, n_resamples=40_000, rng=1).errors[1]

    def statistic(values, weights):
        return at(0.5)(values[values < 500], weights[values < 500])

    theirs = literal.algorithm_1(
        y + 1000 * ~inside, pi, stratum, design, 0.3, statistic, 5000, np.random.default_rng(2)
    )
    assert_same_distribution(ours, theirs)


@pytest.mark.parametrize("design", ["systematic-pps"])
def test_clusters_are_resampled_whole(design):
    """The literal algorithm resamples the clusters' numbers."""
    _, pi, stratum = made_up(design, 16, 0.2, 2)
    cluster = np.repeat(np.arange(16), 1 + np.arange(16) % 4)
    y = np.random.default_rng(0).normal(cluster % 5, 1)

    def statistic(numbers, weights):
        totals = np.bincount(numbers.astype(int), weights, 16)[cluster]
        return literal.quantile(y[totals > 0], totals[totals > 0], 0.43)

    data = {"y": y, "c": cluster, "pi": pi[cluster], "s": stratum[cluster]}
    sample = sppb.Sample(data, pi="pi", clusters="c", strata="s", design=design)
    ours = sppb.quantile(sample, "y", 0.43, bandwidth="none", small_sample=False, n_resamples=40_000, rng=1)
    theirs = literal.algorithm_1(np.arange(16.0), pi, stratum, design, 0.0, statistic, 5000, np.random.default_rng(2))
    assert_same_distribution(ours.errors, theirs)


@pytest.fixture(scope="module")
def two_stages():
    """8 of the 24 units in 30 of 60 clusters, post-stratified, with the literal algorithm's replicates.

    Each domain's values are the normal scores of their ranks, so the default's curve is the identity.
    """
    rng, cluster, domain = np.random.default_rng(0), np.arange(240) // 8, np.sign(np.arange(240) % 8)
    group, totals = rng.integers(2, size=240), np.array([680, 760])
    weights = (totals / np.bincount(group))[group]
    y = rng.normal(0, 0.6, 30)[cluster] + 3 * group + rng.normal(0, 1, 240)
    for rows in (np.flatnonzero(domain == d) for d in (0, 1)):
        rows = rows[y[rows].argsort()]
        y[rows] = special.ndtri((weights[rows].cumsum() - weights[rows] / 2) / weights[rows].sum())
    data = {"y": y, "c": cluster, "e": np.arange(240), "d": domain, "g": group}
    sample = sppb.Sample(
        data, clusters=["c", "e"], population_size=[60, 24], calibrate_to={"g": dict(enumerate(totals.tolist()))}
    )
    return sample, y, domain, [literal.two_stages(cluster, 2, 3, group, weights, rng) for _ in range(4000)]


@pytest.mark.parametrize("bandwidth", ["plugin"])
def test_every_selector_has_the_literal_errors_at_its_bandwidth(bandwidth, two_stages):
    sample, y, domain, replicates = two_stages
    size = 20_000 if isinstance(bandwidth, str) else 1000
    ours = sppb.quantile(sample, "y", where={"d": 1}, bandwidth=bandwidth, n_resamples=size, rng=1, workers=1)
    rng, h, theirs = np.random.default_rng(2), ours.bandwidth, []
    for origin, copy_weights, drawn, weights in replicates:
        values, inside = y[origin] + h * rng.standard_normal(len(origin)), domain[origin] == 1
        estimate = literal.quantile(values[drawn[inside[drawn]]], weights[inside[drawn]], 0.5)
        theirs.append(estimate - literal.quantile(values[inside], copy_weights[inside], 0.5))
    assert_same_distribution(ours.errors, np.array(theirs))


def test_the_default_has_the_literal_errors_of_a_mean(two_stages):
    sample, y, domain, replicates = two_stages
    ours, theirs = sppb.indicator(sample, "y", "mean", where={"d": 1}, n_resamples=20_000, rng=1), []
    for origin, copy_weights, drawn, weights in replicates:
        values, inside = y[origin], domain[origin] == 1
        estimate = np.average(values[drawn], weights=weights * inside[drawn])
        theirs.append(estimate - np.average(values, weights=copy_weights * inside))
    assert_same_distribution(ours.errors, np.array(theirs))


@pytest.mark.parametrize("bandwidth", ["auto", "plugin", sppb.DoubleBootstrap(n_inner=5), "sheather-jones"], ids=str)
def test_every_selector_answers_on_real_and_uneven_clusters(bandwidth):
    """No figure is known for this sample. The test above holds the standard errors to theirs."""
    data = read_csv("apiclus2.csv")
    data |= {"odd": data["snum"] % 2, "half": data["api00"] / 2}
    sample = sppb.Sample(
        data, clusters=["dnum", "snum"], population_size=["fpc1", "fpc2"], calibrate_to={"odd": {0: 3000, 1: 3194}}
    )
    result = sppb.quantile(sample, ["api00", "half"], by="odd", bandwidth=bandwidth, n_resamples=200, rng=1)
    assert (result.estimate[:2] == 2 * result.estimate[2:]).all()
    assert ((result.standard_error[:2] > 15) & (result.standard_error[:2] < 120)).all()


@pytest.mark.parametrize("where", ["awards == Yes", {"awards": "Yes"}, ["awards != No", "api00 > 0"]], ids=str)
def test_where_is_one_domain(where):
    both = sppb.quantile(schools(), "api00", by="awards", rng=1)
    one = sppb.quantile(schools(), "api00", where=where, rng=1)
    assert (one.estimate, one.n, one.bandwidth) == (both.estimate[1], both.n[1], pytest.approx(both.bandwidth[1]))


def test_a_domain_inside_one_cluster_or_empty():
    sample = sppb.Sample(read_csv("apiclus1.csv"), clusters="dnum", population_size="fpc")
    assert sppb.quantile(sample, "api00", where="dnum == 637").reason == "the domain lies inside one cluster"
    assert sppb.quantile(sample, "api00", where="dnum < 0").reason == "the domain is empty"


def test_scaled_weights_with_a_population_size():
    y, pi, _ = made_up("poisson", 80, 0.1)
    data = {"y": y, "w": 1 / pi, "scaled": 1 / pi / np.mean(1 / pi)}
    plain = sppb.Sample(data, weights="w")
    assert sppb.Sample(data, weights="scaled", population_size=(1 / pi).sum()).weights == pytest.approx(plain.weights)
    unlimited = sppb.quantile(sppb.Sample(data, weights="scaled", population_size=np.inf), "y")
    assert unlimited.estimate == sppb.quantile(plain, "y").estimate
    assert "no finite population correction" in repr(unlimited)


def test_single_unit_strata():
    data = {"y": [1.0, 1, 1, 5, 9], "s": list("aaabc"), "w": [10.0] * 5}
    certain, pooled = (
        sppb.bootstrap(
            sppb.Sample(data, weights="w", strata="s", design="srswor", single_unit=how),
            "y",
            mean,
            n_resamples=10_000,
            rng=1,
        )
        for how in ("certain", "pool")
    )
    assert certain.standard_error == pytest.approx(0, abs=1e-12)
    assert_same_mean(pooled.errors**2, 0.4**2 * 0.9 * 8 / 2)
    certainty = sppb.Sample(data | {"w": [10.0, 10, 10, 1, 1]}, weights="w", strata="s", design="srswor")
    assert certainty.weights.sum() == 32


@pytest.mark.parametrize(
    ("totals", "method"),
    [
        ({"awards": {"No": 2027, "Yes": 4167}}, None),
        ({"awards": {"No": 2027, "Yes": 4167}, "stype": TYPES}, "raking"),
        ({"stype": TYPES, "api99": 3914069}, "linear"),
        ({"stype": TYPES, "api99": 3914069}, "raking"),
    ],
)
def test_calibration_meets_the_totals_in_the_sample_and_in_every_replicate(totals, method):
    sample, data = schools(calibrate_to=totals, calibration=method), read_csv(SCHOOLS)
    resampler, rng = Resampler(sample._survey.stages), np.random.default_rng(1)
    block = resampler.resample(resampler.complete(30, rng), 30, rng)
    (copies, counts, weights), failed = copies_of(block, resampler.rows(np.arange(200))), block.uncalibrated
    columns = []
    for name, known in totals.items():
        columns += (
            [(data[name] == k, v) for k, v in known.items()] if isinstance(known, dict) else [(data[name], known)]
        )
    for x, total in columns:
        assert sample.weights @ x == pytest.approx(total)
        assert (counts * weights) @ x[sample._survey.table_rows] == pytest.approx(
            copies @ x[sample._survey.table_rows], rel=1e-6
        )
    # The factors are linear in the variables, or their logarithms are.
    factors, x = sample.weights / schools().weights, np.array([x for x, _ in columns], float).T
    factors = np.log(factors) if method == "raking" else factors - 1
    assert x @ np.linalg.lstsq(x, factors, rcond=None)[0] == pytest.approx(factors, abs=1e-8)
    assert failed == 0


def test_replicates_that_cannot_be_calibrated_are_counted():
    data = {"y": np.arange(50.0), "g": ["rare"] + ["common"] * 49}
    sample = sppb.Sample(data, population_size=5000, calibrate_to={"g": {"rare": 100, "common": 4900}})
    with pytest.warns(sppb.UnreliableWarning, match="calibration total"):
        sppb.quantile(sample, "y", rng=1)
    with pytest.warns(sppb.UnreliableWarning, match="calibration total"):
        result = sppb.quantile(sample, "y", bandwidth="none", small_sample=True, n_resamples=20_000, rng=1)
    # The rare unit has 100 of the 5,000 copies. A resample of 50 leaves one out with the chance (1 − f)².
    absent = stats.hypergeom.pmf(0, 5000, 100, [49, 50]) @ [0.99**2, 1 - 0.99**2]
    assert abs(result.n_uncalibrated / 20_000 - absent) < Z * np.sqrt(absent * (1 - absent) / 20_000)
    assert np.isfinite(result.errors).all()


def test_contrasts_use_joint_replicates():
    result = sppb.quantile(schools(), "api00", [0.25, 0.75], by="awards", rng=1)
    covariance, gap = result.covariance(), result.difference("Yes", "No")
    assert np.diag(covariance) == pytest.approx(result.mse)
    assert covariance[0, 1] > 0
    assert gap.estimate == pytest.approx(result.estimate[2:] - result.estimate[:2])
    assert gap.mse[0] == pytest.approx(covariance[0, 0] + covariance[2, 2] - 2 * covariance[0, 2])
    assert gap.errors == pytest.approx(result.errors[2:] - result.errors[:2])
    assert sppb.indicator(schools(), "api00", "iqr", by="awards", rng=1).covariance() == pytest.approx(
        result.difference(0.75, 0.25).covariance()
    )


def test_the_quartiles_have_the_textbook_correlation():
    sample = sppb.Sample({"y": special.ndtri((np.arange(1000) + 0.5) / 1000)}, population_size=10**5)
    (first, both), (_, third) = sppb.quantile(sample, "y", [0.25, 0.75], n_resamples=10_000, rng=1).covariance()
    assert both / np.sqrt(first * third) == pytest.approx(1 / 3, abs=Z * (1 - 1 / 9) / np.sqrt(10_000))


def gini(y, w):
    return (np.abs(y[:, None] - y) * np.outer(w, w)).sum() / (2 * w.sum() * (w @ y))


DEFINITIONS = {
    "iqr": lambda y, w: at(0.75)(y, w) - at(0.25)(y, w),
    "p90/p10": lambda y, w: at(0.9)(y, w) / at(0.1)(y, w),
    "p80/p50": lambda y, w: at(0.8)(y, w) / at(0.5)(y, w),
    "poverty-threshold": lambda y, w: 0.6 * at(0.5)(y, w),
    "poverty-rate": lambda y, w: mean(y < 0.6 * at(0.5)(y, w), w),
    "quintile-share-ratio": lambda y, w: (w * y) @ (y > at(0.8)(y, w)) / ((w * y) @ (y <= at(0.2)(y, w))),
    "gini": gini,
}


@pytest.mark.parametrize("name", ["poverty-rate", "gini"])
def test_indicators_against_the_literal_algorithm(name):
    y, pi, stratum = made_up("poisson", 61, 0.25)
    sample = sppb.Sample({"y": y, "pi": pi}, pi="pi", design="poisson")
    ours = sppb.indicator(sample, "y", name, bandwidth="none", n_resamples=8000, rng=1, workers=1)
    assert ours.estimate == pytest.approx(DEFINITIONS[name](y, 1 / pi))
    theirs = literal.algorithm_1(y, pi, stratum, "poisson", 0.0, DEFINITIONS[name], 3000, np.random.default_rng(2))
    assert_same_distribution(ours.errors, theirs)


def test_poverty_rates_share_the_threshold_of_the_whole_sample():
    sample = schools()
    data, w = read_csv(SCHOOLS), sample.weights
    poor = data["enroll"] < 0.9 * at(0.5)(data["enroll"], w)
    result = sppb.indicator(sample, "enroll", "poverty-rate", by="stype", median_share=0.9, n_resamples=100)
    assert result.estimate == pytest.approx([mean(poor[data["stype"] == k], w[data["stype"] == k]) for k in TYPES])
