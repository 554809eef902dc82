"""Studies of complex samples: how they are drawn, what is true in them, and what each method is given."""

import itertools

import numpy as np
import pytest
from helpers import BETWEEN_GROUPS, INDICATORS, SCHOOLS, assert_same_mean
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import sppb
from sppb.studies.allocation import allocate
from sppb.studies.populations import load_population
from sppb.studies.replication import METHODS, replicate_factors
from sppb.studies.scenarios import FIGURES, RESAMPLING, STUDIED, TRUTH

TINY = {"samples": 2, "truth_samples": 4, "n_resamples": 20, "rng": 1, "workers": 1, "bandwidth": "woodruff"}
LEVELS = [0.21, 0.53]


def _people():
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(60), rng.integers(2, 16, 60))
    income = np.exp(rng.normal(0, 0.4, 60)[village] + rng.normal(0, 0.6, len(village)))
    return {
        "income": income,
        "net": income * rng.uniform(0.6, 0.9, len(village)),
        "village": village,
        "region": np.array(["north", "south", "west"])[village % 3],
        "sex": rng.integers(1, 3, len(village)),
        "rooms": income**0.5 + rng.random(len(village)),
        "weight": rng.uniform(1, 4, len(village)),
    }


PEOPLE = _people()
VILLAGES = {"clusters": "village"}
PLANS = {
    "rows": {"weights": "weight", "design": "poisson", "size": "rooms"},
    "rows replaced": {"replace": True, "design": "systematic-pps", "size": "rooms", "strata": "region"},
    "one stage": VILLAGES | {"strata": "region", "weights": "weight"},
    "two stages": VILLAGES | {"second_stage_size": 4, "design": "systematic-pps"},
    "replaced": VILLAGES | {"second_stage_size": 4, "replace": True, "weights": "weight"},
    "take all": VILLAGES | {"strata": 10, "size": "rooms", "take_all": 10, "replace": True, "second_stage_size": 3},
    "calibrated": VILLAGES | {"calibrate_to": ["sex", "rooms"], "second_stage_size": 5},
}


def study(**options):
    return sppb.study(PEOPLE, **{"column": "income", "sample_size": 26} | TINY | options)


def scenario_of(**options):
    return study(**options)._outcomes[0].scenario


def plain_quantile(values, weights, p):
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return np.mean([values[order][np.argmax(shares > p + shift)] for shift in (-1e-12, 1e-12)])


@pytest.mark.parametrize("name", PLANS)
def test_weights_are_unbiased_and_reach_the_sample(name):
    scenario = scenario_of(**PLANS[name])
    weights = PEOPLE["weight"] if "weights" in PLANS[name] else np.ones(len(PEOPLE["weight"]))
    draws = [scenario.draw(TRUTH, k) for k in range(300)]
    assert_same_mean(np.array([PEOPLE["income"][d.rows] @ d.weights for d in draws]), PEOPLE["income"] @ weights)
    drawn, final = scenario.draw(STUDIED, 0), scenario.sample(0).weights
    if name == "calibrated":
        assert final @ PEOPLE["rooms"][drawn.rows] == pytest.approx(PEOPLE["rooms"].sum())
        assert np.bincount(PEOPLE["sex"][drawn.rows], final) == pytest.approx(np.bincount(PEOPLE["sex"]))
    else:
        assert final == pytest.approx(drawn.weights)


def test_two_stages_by_size_are_self_weighting():
    drawn = scenario_of(clusters="village", design="systematic-pps", sample_size=10, second_stage_size=2).draw(0, 0)
    assert sorted(np.unique(PEOPLE["village"][drawn.rows], return_counts=True)[1]) == [2] * 10
    assert len(set(drawn.rows)) == 20
    assert drawn.weights == pytest.approx(len(PEOPLE["village"]) / 20)


@pytest.mark.parametrize("name", PLANS)
def test_the_baseline_is_the_products_woodruff(name):
    scenario = scenario_of(**PLANS[name], by="sex", p=LEVELS)
    for k in range(3):
        result = sppb.quantile(scenario.sample(k), "y", LEVELS, by="domain", bandwidth="woodruff")
        expected = np.column_stack(
            [result.mse, result.low - scenario.target.truth, result.high - scenario.target.truth]
        )
        assert scenario.figures(scenario.methods[0], k)[:, :3] == pytest.approx(expected)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(list(PLANS)), st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_true_mse_against_a_plain_loop(name, by, minus, seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(PEOPLE["income"]))
    table = {key: column[order] for key, column in PEOPLE.items()}
    table["income"][rng.random(len(order)) < 0.05] = np.nan
    options = PLANS[name] | {"by": "sex" if by else None, "minus": "net" if minus else None}
    found = sppb.study(table, column="income", sample_size=26, p=LEVELS, **TINY | options)
    scenario, kept = found._outcomes[0].scenario, {key: x[~np.isnan(table["income"])] for key, x in table.items()}

    def figure(rows, weights, row):
        inside = kept["sex"][rows] == row["sex"] if by else rows >= 0
        first, second = (plain_quantile(kept[c][rows][inside], weights[inside], row["p"]) for c in ("income", "net"))
        return first - second * minus

    everyone = np.arange(len(kept["sex"]))
    draws = [scenario.draw(TRUTH, k) for k in range(4)]
    for row in found.to_dicts():
        truth = figure(everyone, kept["weight"] if "weights" in options else np.ones(len(everyone)), row)
        errors = [figure(d.rows, scenario.sampler.calibrated(d.rows, d.weights), row) - truth for d in draws]
        assert [row["true_value"], row["true_mse"]] == pytest.approx([truth, np.mean(np.square(errors))])


@pytest.mark.parametrize("name", [name for name in INDICATORS if name not in BETWEEN_GROUPS])
def test_the_truth_of_an_indicator_is_what_each_sample_gives(name):
    scenario = scenario_of(**PLANS["replaced"], indicator=name, by="sex", bandwidth="none")

    def estimate(rows, weights):
        data = {"y": PEOPLE["income"][rows], "sex": PEOPLE["sex"][rows], "w": weights}
        return sppb.indicator(
            sppb.Sample(data, weights="w"), "y", name, by="sex", bandwidth="none", n_resamples=2
        ).estimate

    truth = estimate(slice(None), PEOPLE["weight"])
    expected = [estimate(d.rows, d.weights) - truth for d in (scenario.draw(TRUTH, k) for k in range(3))]
    assert scenario.true_errors(range(3)) == pytest.approx(np.array(expected), abs=1e-9)


def test_the_true_errors_count_a_domain_of_one_row_or_none():
    rows, weights = np.array([np.argmax(PEOPLE["region"] == name) for name in ("north", "south")]), np.array([3.0, 5.0])
    incomes = PEOPLE["income"][rows]
    for name, expected in [("mean", [*incomes, np.nan]), ("total", [*(incomes * weights), 0])]:
        target = scenario_of(indicator=name, by="region", bandwidth="none").target
        assert target.estimates([(rows, weights)])[0] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("bandwidth", ["auto", "none"])
@pytest.mark.parametrize("more", [{}, {"replicates": "jkn"}, {"minus": "net"}], ids=str)
def test_each_interval_is_the_one_that_a_user_gets(bandwidth, more):
    scenario = scenario_of(clusters="village", strata=4, sample_size=8, bandwidth=bandwidth, **more)
    figures = dict(zip(FIGURES, scenario.figures(scenario.methods[0], 0)[0], strict=True))
    for kind in ("percentile", "basic", "normal"):
        options = {"bandwidth": bandwidth, "n_resamples": 20, "rng": scenario.streams(scenario.key, RESAMPLING, 0)}
        result = sppb.quantile(scenario.sample(0), ["y", "minus"] if "minus" in more else "y", interval=kind, **options)
        result = result.difference("y", "minus") if "minus" in more else result
        ends = np.array([figures[f"{kind}_low"], figures[f"{kind}_high"]]) + scenario.target.truth
        assert ends == pytest.approx([result.low, result.high])


@pytest.mark.parametrize("method", METHODS)
def test_replicate_weights_give_the_textbook_variance_of_a_total(method):
    stratum = np.zeros(8, int) if method == "jk1" else np.array([0, 0, 0, 0, 0, 1, 1, 2])
    totals, certain = np.array([3.0, 9, 4, 1, 20, 7, 2, 500]), np.arange(8) == 7
    textbook = sum(len(t) * t.var(ddof=1) for s in set(stratum[:7]) for t in [totals[:7][stratum[:7] == s]])
    rng, found = np.random.default_rng(1), []
    for _ in range(200):
        factors, options = replicate_factors(method, stratum, certain, rng)
        count = len(factors)
        scale = {"fay": 4 / count, "sdr": 4 / count, "jk1": 1 - 1 / count}.get(method) or options.get("scale", 1)
        found.append(scale * np.sum(options.get("scales", 1) * (factors @ totals - totals.sum()) ** 2))
    if method.startswith("jk"):
        assert found == pytest.approx([textbook] * 200)
    else:
        assert_same_mean(np.array(found), textbook)


def test_replicate_weights_are_calibrated_too():
    sample = scenario_of(**PLANS["calibrated"], replicates="jk1").sample(0)
    assert sppb.bootstrap(sample, "y", lambda values, weights: weights.sum()).standard_error < 1e-4


def test_neymans_allocation_has_the_least_variance():
    sizes, spreads = np.array([40, 12, 5, 3]), np.array([1.0, 6.0, 90.0, 0.0])
    shares = allocate("neyman", 20, sizes, spreads, np.arange(4) == 3, False)
    candidates = [(*c, 3) for c in itertools.product(*(range(2, n + 1) for n in sizes[:3])) if sum(c) == 17]
    assert tuple(shares) == min(candidates, key=lambda c: np.sum((sizes * spreads) ** 2 / c))


@pytest.mark.parametrize("allocation", [{"south": 5, "north": 3}, [3, 5], [3, 5, 20]])
def test_given_sizes_and_a_stratum_taken_whole(allocation):
    scenario = scenario_of(**VILLAGES, strata="region", allocation=allocation, take_all="west", sample_size=100)
    assert np.bincount(np.unique(PEOPLE["village"][scenario.draw(0, 0).rows]) % 3).tolist() == [3, 5, 20]


@pytest.mark.parametrize(("icc", "sizes"), [(0, "even"), (0.2, "uneven"), (0.5, "even")])
def test_simulated_clusters_have_their_correlation(icc, sizes):
    population = load_population("lognormal", clusters=2000, icc=icc, cluster_sizes=sizes)
    scores = special.ndtri(stats.rankdata(population.values) / 40_001)
    n, sums, squares = (np.bincount(population.cluster, x) for x in (None, scores, scores**2))
    assert_same_mean(((sums**2 - squares)[n > 1] / (n * (n - 1))[n > 1]), icc)
    assert (n.std() > 10) == (sizes == "uneven")


def test_samples_without_an_answer_are_counted_and_left_out():
    rare = PEOPLE | {"rare": PEOPLE["village"] < 4}
    options = TINY | VILLAGES | {"samples": 30, "truth_samples": 30, "bandwidth": ["woodruff", "none"]}
    for how, least in (({"by": "rare"}, 2), ({"calibrate_to": "rare"}, 1)):
        found = sppb.study(rare, column="income", sample_size=20, **options, **how)
        drawn = [found._outcomes[0].scenario.draw(STUDIED, k).rows for k in range(30)]
        lacking = np.mean([len(set(PEOPLE["village"][rows]) & {0, 1, 2, 3}) < least for rows in drawn])
        assert lacking > 0
        for row in found.to_dicts()[-2:]:
            assert row["failed_pct"] == pytest.approx(100 * lacking)
            assert np.isfinite([row["rrmse_pct"], row["rrmse_pct_mcse"], row["percentile_length"]]).all()
        assert "failed %" in repr(found)


def test_a_method_that_does_not_apply_is_left_out_and_named():
    found = study(indicator=["gini", "iqr"], bandwidth=["woodruff", "none"])
    assert [(row["statistic"], row["bandwidth"]) for row in found.to_dicts()] == [
        ("gini", "none"),
        ("iqr", "woodruff"),
        ("iqr", "none"),
    ]
    assert "woodruff is left out for gini" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"second_stage_size": 3}, "Name the `clusters=`"),
        ({"icc": 0.1}, "simulated clusters"),
        ({"clusters": 30, "icc": 1.5}, "from 0 to below 1"),
        ({"clusters": "village", "sample_size": 60}, "60 sampling units"),
        ({"replace": True, "design": "poisson"}, "fixed size"),
        ({"replicates": "jk1", "strata": "region"}, "jkn"),
        ({"replicates": "fey"}, "Did you mean 'fay'"),
        ({"strata": "region", "take_all": "east"}, "Unknown stratum"),
        ({"strata": "region", "allocation": [5, 5, 5]}, "do not add up"),
        ({"strata": "region", "allocation": {"north": 5}}, "no size in stratum 'south'"),
        ({"calibrate_to": {"rooms": 1000}}, "from the population"),
        ({"indicator": "gini"}, "Woodruff's method serves only quantiles"),
        ({"indicator": "iqr", "p": 0.9}, "quantiles or of indicators"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sppb.InputError, match=message):
        study(**options)


def test_the_command_gives_what_python_does(run):
    small = "--samples 2 --truth-samples 4 --n-resamples 20 --seed 1 --bandwidth woodruff --format json"
    flags = "--column api00 --minus api99 --size enroll --strata 400,900 --allocation 1=10 --allocation 2=20"
    flags += " --take-all 3 --by awards --calibrate-to awards=counts --indicator iqr --interval basic"
    options = {"column": "api00", "minus": "api99", "size": "enroll", "strata": [400, 900], "allocation": [10, 20]}
    options |= {"take_all": 3, "by": "awards", "calibrate_to": "awards", "indicator": "iqr", "interval": "basic"}
    rows, expected = run("study --population", SCHOOLS, flags, small).rows, sppb.study(SCHOOLS, **options, **TINY)
    keys = ("awards", "n", "true_mse", "rrmse_pct", "basic_length")
    assert [[row[key] for key in keys] for row in rows] == [[row[key] for key in keys] for row in expected.to_dicts()]
    simulated = "--clusters 50 --icc 0.1 --icc 0.3 --second-stage-size 5 --replace --replicates sdr --sample-size 10"
    rows = run("study --population normal", simulated, small).rows
    assert [(row["N"], row["clusters"], row["replicates"]) for row in rows] == [(1000, 50, "sdr")] * 2
