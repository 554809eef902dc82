"""Inputs on which other tools have failed, and inputs that must be refused."""

import dataclasses
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import made_up, mean, sample_of, schools

import sppb

SELECTORS = ["auto", "none", "plugin", sppb.DoubleBootstrap(n_inner=5), sppb.Coverage(n_inner=5), 0.5]
Y = np.random.default_rng(0).lognormal(0, 1, 200)


def estimate(y, w, p=0.5, **options):
    data = {"y": y, "w": np.broadcast_to(w, len(y))}
    return sppb.quantile(
        sppb.Sample(data, weights="w", design="systematic-pps"), "y", p, **{"rng": 1, "n_resamples": 60, **options}
    )


@pytest.mark.parametrize("bandwidth", SELECTORS, ids=str)
class TestEverySelector:
    def test_a_row_of_weight_zero_changes_nothing(self, bandwidth):
        result = estimate([1, 2, 3, 4, 1000], [5, 5, 5, 5, 0], 0.99, bandwidth=bandwidth)
        assert result.estimate == 4
        assert result.to_dicts() == estimate([1, 2, 3, 4], 5, 0.99, bandwidth=bandwidth).to_dicts()

    def test_a_census_has_no_error(self, bandwidth):
        sample = sppb.Sample({"y": Y, "pi": np.ones(200)}, pi="pi")
        result = sppb.quantile(sample, "y", [0.5, 0.873], bandwidth=bandwidth, n_resamples=20)
        assert (result.standard_error == 0).all()
        assert (result.low == result.estimate).all()
        assert result.warning == (None, None)

    @pytest.mark.parametrize("design", ["srswor", "poisson", "systematic-pps"])
    def test_a_weight_of_a_trillion(self, bandwidth, design):
        sample = sppb.Sample({"y": Y, "w": np.full(200, 1e12)}, weights="w", design=design)
        assert 0.04 < sppb.quantile(sample, "y", bandwidth=bandwidth, n_resamples=60, rng=1).standard_error < 0.3

    def test_one_seed_gives_one_answer_on_any_threads(self, bandwidth):
        size = 260 if isinstance(bandwidth, sppb.Selector) else 600  # Both are more than one block of replicates.
        one, two = (estimate(Y, 7.3, [0.2, 0.5], bandwidth=bandwidth, n_resamples=size, workers=k) for k in (1, 2))
        assert np.array_equal(one.errors, two.errors)


@pytest.mark.parametrize(
    ("y", "w", "p", "expected"),
    [(range(1, 11), 2.2, 0.3, 3.5), (range(1, 11), 22, 0.3, 3.5), ([5, 9, 12], [60, 25, 15], 0.1, 5)],
)
def test_known_estimates(y, w, p, expected):
    assert estimate(list(y), w, p).estimate == expected


@pytest.mark.parametrize("bandwidth", SELECTORS[:5], ids=str)
def test_equal_values(bandwidth):
    with pytest.warns(sppb.UnreliableWarning, match="All values are equal"):
        result = estimate(np.full(200, 7.0), 10, bandwidth=bandwidth)
    assert (result.estimate, result.standard_error, result.low, result.high) == (7, 0, 7, 7)


@pytest.mark.parametrize("interval", ["percentile", "basic", "normal"])
@pytest.mark.parametrize("n", [20, 200])
def test_a_median_among_zeros(n, interval):
    with pytest.warns(sppb.UnreliableWarning, match="spike"):
        result = estimate(np.where(np.arange(n) < 0.6 * n, 0, Y[:n]), 10, interval=interval, n_resamples=1000)
    assert result.estimate == result.low == 0


def test_too_few_units_beyond_the_quantile():
    with pytest.warns(sppb.UnreliableWarning, match="beyond the quantile"):
        estimate(Y, 10, 0.995)


def test_unusable_domains_leave_the_others_intact():
    region = np.array(["a", "b"] * 90 + ["gaps"] * 19 + ["lone"])
    y = np.where(region == "gaps", np.nan, Y)
    result = sppb.quantile(sppb.Sample({"y": y, "r": region}, population_size=2000), "y", by="r", rng=1)
    assert result.reason[:3] == (None, None, "all values are missing")
    assert "too small" in result.reason[3]
    assert np.isnan(result.standard_error).tolist() == [False, False, True, True]
    assert result.estimate[0] == np.median(Y[:180:2])
    assert result.n_missing.tolist() == [0, 0, 19, 0]


WHOLE = np.round(Y * 100)
READ_ONLY = np.broadcast_to(WHOLE, 200)


@pytest.mark.parametrize(
    "data",
    [
        {"y": WHOLE.astype(np.uint16)},
        {"y": WHOLE.astype(np.float32)},
        {"y": READ_ONLY},
        {"y": [Decimal(int(v)) for v in WHOLE]},
        pd.DataFrame({"y": pd.array(WHOLE, "Int64")}),
        pd.DataFrame({"y": pd.array(WHOLE, "Float32")}),
        pd.DataFrame({"y": [Decimal(int(v)) for v in WHOLE]}),
        pl.DataFrame({"y": WHOLE}).cast(pl.Decimal(10, 2)),
        pl.LazyFrame({"y": WHOLE}).cast(pl.Int32),
        pa.table({"y": WHOLE.astype(np.int64)}),
    ],
)
def test_kinds_of_column(data):
    ours, plain = (sppb.quantile(sppb.Sample(d, population_size=999), "y", rng=1) for d in (data, {"y": WHOLE}))
    assert ours.to_dicts() == plain.to_dicts()


@pytest.mark.parametrize(
    "table", [pd.DataFrame({"y": pd.array([1, None, 3, 4], "Int64")}), pl.DataFrame({"y": [1, None, 3, 4]})]
)
def test_nullable_columns(table):
    result = sppb.quantile(sppb.Sample(table, population_size=40), "y")
    assert (result.estimate, result.n, result.n_missing) == (3, 3, 1)


DATA = {
    "y": [1.0, 2, 3, 4],
    "w": [2.0, 3, 4, 5],
    "s": ["a", "a", "a", "b"],
    "gap": [2, None, 2, 2],
    "wild": [1, np.inf, 2, 3],
    "words": ["1", "2", "oops", "4"],
    "chances": [0.5, 0.2, 0.3, 0.4],
    "negative": [2, -2, 2, 2],
}


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({}, "how the sample was drawn"),
        ({"weights": "W"}, "Did you mean 'w'"),
        ({"weights": "w", "design": "poison"}, "Did you mean 'poisson'"),
        ({"pi": "w"}, r"outside \(0, 1\]"),
        ({"population_size": 3}, "smaller than the sample"),
        ({"weights": "w", "design": "srswor"}, "needs equal weights"),
        ({"weights": "w", "strata": "gap"}, "missing in row 2"),
        ({"weights": "wild"}, "infinite in row 2"),
        ({"weights": "negative"}, "negative in row 2.*calibrate_to"),
        ({"weights": "chances", "design": "poisson"}, "look like inclusion probabilities.*`pi=`"),
        ({"weights": "w", "strata": "s"}, "stratum 'b'.*single_unit"),
        ({"weights": "w", "calibrate_to": {"s": {"a": 10}}}, "no positive count for b"),
        ({"weights": "w", "calibrate_to": {"s": {"a": 10, "b": 5}, "y": 10**6}}, "No positive weights"),
    ],
)
def test_bad_designs(design, message):
    with pytest.raises(sppb.SppbError, match=message):
        sppb.Sample(DATA, **design)


@pytest.mark.parametrize(("y", "message"), [([], "no rows"), ([1.0], "only one row")])
def test_too_few_rows(y, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.Sample({"y": y}, population_size=10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "wild"}, "infinite in row 2"),
        ({"column": "words"}, "row 3.*'oops'"),
        ({"column": "yy"}, "Unknown column"),
        *(({"p": p}, "between 0 and 1") for p in (-0.1, 1.01, 50, np.nan, [], "half")),
        ({"bandwidth": "plug-in"}, "Did you mean 'plugin'"),
        ({"bandwidth": -1}, "finite and 0 or more"),
        ({"kernel": "gauss"}, "Did you mean 'gaussian'"),
        ({"interval": "bca"}, "Unknown interval"),
        ({"confidence_level": 95}, "such as 0.95"),
        ({"n_resamples": 1}, "at least 2"),
        ({"n_resamples": 10**12}, "past the limit"),
        ({"rng": -1}, "from 0 up"),
        ({"where": "y > b"}, "with a number or a column"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(sppb.SppbError, match=message):
        sppb.quantile(sppb.Sample(DATA, weights="w"), **{"column": "y", **options})


def test_limits():
    with pytest.raises(sppb.LimitError, match="grid points"):
        sppb.DoubleBootstrap(grid=range(10**12))
    many = np.arange(100_001)
    with pytest.raises(sppb.LimitError, match="domains"):
        sppb.quantile(sppb.Sample({"y": many}, population_size=np.inf), "y", by="y")
    with pytest.raises(sppb.LimitError, match="must build"):
        sppb.quantile(sppb.Sample({"y": Y, "w": np.full(200, 1e12)}, weights="w", design="tille"), "y", exact=True)


def test_a_result_is_immutable_and_can_be_pickled():
    result = sppb.quantile(schools(), "api00", [0.25, 0.5], rng=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.seed = 2
    with pytest.raises(ValueError, match="read-only"):
        result.errors[0, 0] = 0
    assert pickle.loads(pickle.dumps(result)).to_dicts() == result.to_dicts()
    assert result.to_pandas()["low"].tolist() == result.to_polars()["low"].to_list() == result.low.tolist()


def test_one_level_gives_floats_and_the_seed_repeats_the_run():
    result = sppb.quantile(schools(), "api00")
    assert all(type(getattr(result, name)) is float for name in ("estimate", "mse", "low", "high", "bandwidth"))
    assert result.mse == pytest.approx(np.mean(result.errors**2))
    assert np.array_equal(sppb.quantile(schools(), "api00", rng=result.seed).errors, result.errors)


def test_intervals_are_the_papers():
    results = {
        kind: estimate(Y, 9, bandwidth=0.2, interval=kind, n_resamples=999)
        for kind in ("percentile", "basic", "normal")
    }
    first = results["percentile"]
    tails = np.sort(first.errors)[[24, 974]]
    expected = {
        "percentile": tails,
        "basic": -tails[::-1],
        "normal": 1.959964 * first.standard_error * np.array([-1, 1]),
    }
    for kind, result in results.items():
        assert [result.low, result.high] == pytest.approx(first.estimate + expected[kind])


def test_the_search_extends_its_grid_past_an_edge(monkeypatch):
    monkeypatch.setattr("sppb.selectors.search.FIRST_STEPS", np.arange(-12, -9))
    found = estimate(np.log(Y), 20, bandwidth=sppb.DoubleBootstrap(n_inner=20), n_resamples=200).diagnostics
    assert len(found["grid"]) == len(found["risk"]) > 3
    assert found["constant"] > found["grid"][2]


def test_a_compiled_statistic_gives_the_plain_answer():
    import numba

    sample = sample_of("poisson", *made_up("poisson", 50, 0.2))
    compiled = numba.njit(lambda values, weights: (values * weights).sum() / weights.sum())
    plain, fast = (sppb.bootstrap(sample, "y", statistic, n_resamples=50, rng=1) for statistic in (mean, compiled))
    assert fast.errors == pytest.approx(plain.errors)
    assert plain.bandwidth == 0
