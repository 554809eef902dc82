"""Singly imputed values: the variance that non-response and imputation add."""

import numpy as np
import polars as pl
import pytest
from helpers import Z, assert_same_mean

import sppb
from sppb.estimands.scores import share_scores
from sppb.imputation.quantiles import DistortedQuantiles, influences_of_distorted
from sppb.options import check_options
from sppb.pipeline import source_of
from sppb.samples.imputation_model import ImputationModel
from sppb.samples.partition import Partition
from sppb.samples.sample import survey_of
from sppb.samples.single_imputation import Nonresponse

pytestmark = pytest.mark.filterwarnings("ignore:.*imputed predictions:sppb.UnreliableWarning")

HOT_DECK = sppb.Imputed("y", flag="flag", classes="k")


def described(method):
    auxiliary = "x" if method in ("ratio", "regression") else None
    return sppb.Imputed("y", flag="flag", method=method, classes="k", auxiliary=auxiliary)


def filled(y, x, flag, k, method, rng):
    y = y.copy()
    for label in np.unique(k):
        known, unknown = ((k == label) & (flag == side) for side in (False, True))
        y[unknown] = {
            "hot-deck": rng.choice(y[known], unknown.sum()),
            "mean": y[known].mean(),
            "ratio": x[unknown] * y[known].sum() / x[known].sum(),
            "regression": np.polyval(np.polyfit(x[known], y[known], 1), x[unknown]) if method == "regression" else 0,
        }[method]
    return y


def table_of(method="hot-deck", n=600, seed=0):
    rng, row = np.random.default_rng(seed), np.arange(n)
    x, k, flag = rng.uniform(1, 3, n), row % 2, row % 10 < 4
    y = filled(2 * x + k + np.sqrt(x) * rng.normal(size=n), x, flag, k, method, rng)
    return {"y": y, "x": x, "k": k, "flag": flag, "w": np.full(n, 50.0), "c": row // 4, "d": rng.random(n) < 0.5}


def test_the_hot_decks_variance_of_a_share_is_rao_and_shaos():
    """Each replicate's imputed values move by the change in their class's respondents' mean."""
    table = table_of(n=120)
    y, flag, k, inside = table["y"], table["flag"], table["k"], table["d"]
    table["w"] = w = np.random.default_rng(1).uniform(20, 90, 120)
    cut = np.sort(y[inside]).searchsorted(np.median(y[inside]), side="right")
    below = y <= np.sort(y[inside])[cut - 1]

    def share(weights):
        adjusted = below.astype(float)
        for label in (0, 1):
            own = ~flag & (k == label)
            moved = np.average(below[own], weights=weights[own]) - np.average(below[own], weights=w[own])
            adjusted[flag & (k == label)] += moved * own.sum() / (own.sum() - 1)
        return np.average(adjusted[inside], weights=weights[inside])

    totals = np.array([(share(w * (1 + 1e-7 * (table["c"] == c))) - share(w)) / 1e-7 for c in range(30)])
    survey = survey_of(sppb.Sample(table, weights="w", clusters="c", imputed=HOT_DECK))
    (domains,), first = Partition(survey, "y", where="d").by_column, np.array([0])
    scores = share_scores(domains.ranked, first, np.array([cut]), domains.nonresponse)
    found = source_of(survey, check_options(), lambda *done: None).totals(scores, False).standard_errors(first)
    assert found**2 == pytest.approx([30 * totals.var(ddof=1)], rel=1e-5)


@pytest.mark.parametrize(
    ("method", "population"), [("hot-deck", 600), ("hot-deck", np.inf), ("ratio", 1000), ("regression", 600)]
)
def test_resamples_that_are_imputed_again_agree_with_the_first_order(method, population):
    sample, count = sppb.Sample(table_of(method), population_size=population, imputed=described(method)), 1000
    first_order = sppb.indicator(sample, "y", "mean")
    resampled = sppb.indicator(sample, "y", "mean", bandwidth="none", n_resamples=count, rng=1)
    assert_same_mean(resampled.errors**2, first_order.mse)
    assert_same_mean(resampled.errors, 0.0)


@pytest.mark.parametrize(("method", "n"), [("hot-deck", 300), ("hot-deck", 1500), ("mean", 1500)])
def test_a_mean_gets_its_variance_in_repeated_samples(method, n, rng):
    """Of a population of 1,500, the last two are censuses."""
    population = table_of(n=1500) | {"y": rng.normal(size=1500)}

    def draw():
        rows = rng.permutation(1500)[:n]
        table = {name: population[name][rows] for name in "yxk"} | {"flag": rng.random(n) < 0.4}
        return table | {"y": filled(table["y"], table["x"], table["flag"], table["k"], method, rng)}

    squares = np.array([(draw()["y"].mean() - population["y"].mean()) ** 2 for _ in range(3000)])
    samples = (sppb.Sample(draw(), population_size=1500, imputed=described(method)) for _ in range(30))
    assert_same_mean(squares, [sppb.indicator(sample, "y", "mean", rng=1).mse for sample in samples])


@pytest.mark.parametrize("n", [300, 1500])
def test_the_total_below_a_cut_gets_its_variance_in_repeated_samples(n, rng):
    """The hot deck also decides which recipients are in that domain."""
    y = rng.lognormal(0, 0.3, 1500)

    def draw():
        flag, k = rng.random(n) < 0.4, np.arange(n) % 2
        return {"y": filled(rng.permutation(y)[:n], y[:n], flag, k, "hot-deck", rng), "k": k, "flag": flag}

    totals = np.array([own[own <= 1].sum() * 1500 / n for own in (draw()["y"] for _ in range(3000))])
    samples = (sppb.Sample(draw(), population_size=1500, imputed=HOT_DECK) for _ in range(30))
    found = [sppb.indicator(sample, "y", "total", where="y <= 1", rng=1).mse for sample in samples]
    assert_same_mean((totals - y[y <= 1].sum()) ** 2, found)


def test_the_standard_error_of_a_quartile_includes_the_bias_of_mean_imputation():
    table = table_of("mean", n=4000)
    sample = sppb.Sample(table, population_size=np.inf, imputed=described("mean"))
    with pytest.warns(sppb.UnreliableWarning, match="includes an estimate of that bias"):
        result = sppb.quantile(sample, "y", 0.2, n_resamples=200, rng=1)
    unbiased = sppb.quantile(sppb.Sample(table, population_size=np.inf), "y", 0.2, where="not flag")
    assert result.estimate > unbiased.high
    assert result.standard_error == pytest.approx(result.estimate - unbiased.estimate, abs=Z * unbiased.standard_error)
    assert result.low < unbiased.estimate


def of_a_new_population(method, n, rng):
    """A sample from 2,000 units whose residuals fan out, and their P20 and median."""
    x, k, flag = rng.uniform(1, 3, 2000), np.arange(n) % 2, rng.random(n) < 0.4
    y = 2 * x + np.sqrt(x) * rng.normal(size=2000)
    table = {"y": filled(y[:n], x[:n], flag, k, method, rng), "x": x[:n], "k": k, "flag": flag}
    return table, np.quantile(y, [0.2, 0.5])


def distorted_mses(method, n, rng, count):
    tables = (of_a_new_population(method, n, rng)[0] for _ in range(count))
    samples = (sppb.Sample(table, population_size=2000, imputed=described(method)) for table in tables)
    return np.array([sppb.quantile(sample, "y", [0.2, 0.5], n_resamples=20).mse for sample in samples])


@pytest.mark.parametrize(("method", "n"), [("mean", 400), ("ratio", 400), ("regression", 1000)])
def test_distorted_quantiles_get_their_mse_in_repeated_samples(method, n, rng):
    """At P20 it is mostly bias, and at the median mostly variance."""
    drawn = (of_a_new_population(method, n, rng) for _ in range(500))
    squares = np.array([(np.quantile(table["y"], [0.2, 0.5]) - truth) ** 2 for table, truth in drawn])
    for true, found in zip(squares.T, distorted_mses(method, n, rng, 30).T, strict=True):
        assert_same_mean(true, found)


@pytest.fixture
def seen(monkeypatch):
    """The influences of all distorted quantiles."""
    found = []

    def kept(*given):
        found.append(new := influences_of_distorted(*given))
        return new

    monkeypatch.setattr("sppb.methods.influences.influences_of_distorted", kept)
    return found


def test_a_census_leaves_the_restored_quantile_uncertain(rng, seen):
    errors = []
    for table, truth in (of_a_new_population("ratio", 2000, rng) for _ in range(100)):
        result = sppb.quantile(
            sppb.Sample(table, population_size=2000, imputed=described("ratio")), "y", n_resamples=20
        )
        errors.append(result.estimate - seen[-1].bias[0] - truth[1])
    assert_same_mean(np.square(errors), [one.remainder[0] ** 2 for one in seen])


def test_a_distorted_quantile_knows_the_noise_in_its_bias_and_takes_it_off(seen, monkeypatch):
    noise = DistortedQuantiles._noise
    mses = distorted_mses("mean", 300, np.random.default_rng(1), 150)[:, 0]
    biases, variances = np.array([(one.bias[0], one.bias_error[0] ** 2) for one in seen]).T
    assert_same_mean((biases - biases.mean()) ** 2, variances)
    monkeypatch.setattr(DistortedQuantiles, "_noise", lambda *given: (0.0, noise(*given)[1]))
    assert distorted_mses("mean", 300, np.random.default_rng(1), 3)[:, 0] == pytest.approx((mses + variances)[:3])


@pytest.mark.parametrize("method", ["mean", "ratio", "regression"])
def test_distorted_quantiles_follow_the_units_and_the_origin(method):
    table, origin = table_of(method), 0 if method == "ratio" else 1e9
    plain, moved = (
        sppb.quantile(sppb.Sample(table | {"y": y}, weights="w", imputed=described(method)), "y", [0.2, 0.5], by="d")
        for y in (table["y"], 1e-9 * (table["y"] + origin))
    )
    assert moved.standard_error == pytest.approx(1e-9 * plain.standard_error, rel=1e-4, abs=0)


def test_chances_under_the_model_equal_sums_over_every_pair(rng):
    x, k, weights, point = rng.uniform(1, 3, 60), np.arange(60) % 2, rng.uniform(1, 5, 60), 4.0
    y, donors, others = 2 * x + rng.normal(size=60), np.arange(40), np.arange(40, 60)
    flag = np.arange(60) >= 40
    model = ImputationModel(Nonresponse("ratio", y, flag, ~flag, k, x[:, None]), donors, y[:40], weights[:40])
    shares = (k[:, None] == k[donors]) * weights[donors] / np.bincount(k[donors], weights[donors])[k, None]
    predictions = x * (shares @ y[donors]) / (shares @ x[donors])
    scales = np.sqrt(x)
    for own in (k == 0, k == 1):
        known = own & ~flag
        sizes = np.abs(y - predictions)[known] / scales[known]
        line = np.polyfit(predictions[known], sizes, 1, w=np.sqrt(weights[known]))
        scales[own] *= np.clip(np.polyval(line, predictions[own]) / np.average(sizes, weights=weights[known]), 0.4, 5)
    residuals = ((y - predictions) / scales)[donors]
    residuals -= shares[donors] @ residuals
    below = predictions[others, None] + scales[others, None] * residuals <= point
    chances, recipients = (shares[others] * below).sum(axis=1), model.recipients(others)
    assert model.chances_below(recipients, point) == pytest.approx(chances)
    sent = weights[others] @ (shares[others] * (below - chances[:, None])) / weights[donors]
    assert model.weight_sent_below(donors, recipients, weights[others], point, chances) == pytest.approx(sent)


@pytest.mark.parametrize("method", ["hot-deck", "ratio"])
def test_domains_that_share_donors_get_the_errors_of_the_first_order(method):
    sample = sppb.Sample(table_of(method), weights="w", imputed=described(method))
    parts = sppb.indicator(sample, "y", ["total", "mean"], by="d", bandwidth="none", n_resamples=400, rng=1)
    for errors, mse in zip(parts.errors, sppb.indicator(sample, "y", ["total", "mean"], by="d").mse, strict=True):
        assert_same_mean(errors**2, mse)


def test_a_domain_that_is_cut_by_value_gets_no_donor_from_beyond_the_cut():
    sample, largest = sppb.Sample(table_of(), weights="w", imputed=HOT_DECK), []
    with pytest.warns(sppb.UnreliableWarning, match="do not move rows into or out of it"):
        sppb.bootstrap(sample, "y", lambda y, w: largest.append(y.max()) or y.mean(), where="y <= 5", n_resamples=30)
    assert max(largest) <= 5


def test_only_a_resampled_total_below_a_cut_is_called_too_small():
    sample, options = sppb.Sample(table_of(), weights="w", imputed=HOT_DECK), {"n_resamples": 30, "rng": 1}
    with pytest.warns(sppb.UnreliableWarning, match="do not move rows into or out of it"):
        cut = sppb.indicator(sample, "y", ["mean", "total"], where="y <= 5", bandwidth="none", **options)
    assert [bool(row["warning"]) for row in cut.to_dicts()] == [False, True]
    assert sppb.indicator(sample, "y", "total", where="d", bandwidth="none", **options).warning is None
    assert sppb.indicator(sample, "y", "total", where="y <= 5", **options).warning is None


def test_the_figures_of_a_domain_share_their_donors():
    sample = sppb.Sample(table_of(), weights="w", imputed=HOT_DECK)
    result = sppb.indicator(sample, "y", ["mean", "total"], bandwidth="none", n_resamples=50, rng=1)
    assert result.errors[1] == pytest.approx(result.errors[0] * 600 * 50)


@pytest.mark.parametrize("options", [{"bandwidth": 0.2, "target": "variance"}], ids=str)
def test_the_papers_selectors_impute_again(options):
    table, count = table_of(), 1000
    flagged, plain = (
        sppb.quantile(sppb.Sample(table, weights="w", imputed=imputed), "y", n_resamples=count, rng=1, **options)
        for imputed in (HOT_DECK, None)
    )
    assert np.log(flagged.mse / plain.mse) > Z * np.sqrt(4 / count)


@pytest.mark.parametrize("options", [{"bandwidth": "plugin"}, {"bandwidth": 0.2, "target": "variance"}], ids=str)
def test_imputing_again_gives_one_answer_on_any_number_of_threads(options):
    again = sppb.Sample(table_of(), weights="w", imputed=HOT_DECK)
    few = [sppb.quantile(again, "y", n_resamples=100, rng=1, workers=workers, **options).errors for workers in (1, 3)]
    np.testing.assert_array_equal(*few)


@pytest.mark.parametrize(("method", "name"), [("hot-deck", "total"), ("ratio", "total"), ("hot-deck", "poverty-rate")])
def test_a_jackknife_gives_what_its_design_gives(method, name):
    table, how = table_of(method), {"weights": "w", "imputed": described(method)}
    table |= {f"r{c}": table["w"] * (table["c"] != c) * 150 / 149 for c in range(150)}
    supplied = sppb.Sample(table, replicates=sppb.ReplicateWeights("r*", "jk1"), **how)
    expected = sppb.indicator(sppb.Sample(table, clusters="c", **how), "y", name, by="k").mse
    assert sppb.indicator(supplied, "y", name, by="k").mse == pytest.approx(expected)
    with pytest.raises(sppb.InputError, match="only to first order"):
        sppb.quantile(supplied, "y", bandwidth="none")


def test_a_jackknife_gives_a_distorted_quantile_what_its_design_gives():
    table, how = table_of("ratio"), {"weights": "w", "imputed": described("ratio")}
    table |= {f"r{c}": table["w"] * (table["c"] != c) * 150 / 149 for c in range(150)}
    samples = (
        sppb.Sample(table, replicates=sppb.ReplicateWeights("r*", "jk1"), **how),
        sppb.Sample(table, clusters="c", **how),
    )
    supplied, designed = (sppb.quantile(sample, "y", [0.1, 0.5, 0.8], by="d") for sample in samples)
    assert supplied.mse == pytest.approx(designed.mse)


def test_a_regression_equals_least_squares_whatever_the_origin(rng):
    x, y, weights, k = rng.normal(size=(60, 2)), rng.normal(size=60), rng.uniform(1, 5, 60), np.arange(60) % 2
    predictors, everyone = np.column_stack([np.ones(60), x + 1e6, 2 * x[:, 0]]), np.ones(60, bool)
    model = ImputationModel(Nonresponse("regression", y, ~everyone, everyone, k, predictors), np.arange(60), y, weights)
    for rows in (np.flatnonzero(k == 0), np.flatnonzero(k == 1)):
        plain, roots = np.column_stack([np.ones(30), x[rows]]), np.sqrt(weights[rows])
        expected = plain @ np.linalg.lstsq(plain * roots[:, None], y[rows] * roots, rcond=None)[0]
        assert model.predictions(rows) == pytest.approx(expected, abs=1e-7)


def test_a_predictor_that_is_constant_among_the_respondents_has_no_slope(rng):
    x, y, flag = np.append(np.full(7, 0.1), 0.2), rng.normal(size=8), np.arange(8) == 7
    nonresponse = Nonresponse("regression", y, flag, ~flag, np.zeros(8, int), np.column_stack([np.ones(8), x]))
    for weights in rng.uniform(1, 9, (10, 7)):
        model = ImputationModel(nonresponse, np.arange(7), y[:7], weights)
        assert model.predictions(np.array([7])) == pytest.approx([np.average(y[:7], weights=weights)])


def test_donors_from_another_domain_are_pointed_out(rng):
    table = table_of(n=2000)
    table["y"] = filled(rng.normal(size=2000) + 3 * table["d"], table["x"], table["flag"], table["k"], "hot-deck", rng)
    sample = sppb.Sample(table, weights="w", imputed=HOT_DECK)
    assert sppb.quantile(sample, "y").warning is None
    with pytest.warns(sppb.UnreliableWarning, match="donors came from other domains"):
        sppb.quantile(sample, "y", by="d")


def test_other_columns_and_empty_flags_change_nothing():
    table = table_of() | {"never": np.zeros(600)}
    plain = sppb.quantile(sppb.Sample(table, weights="w"), "x", rng=1).errors
    for imputed in (HOT_DECK, sppb.Imputed("x", flag="never")):
        found = sppb.quantile(sppb.Sample(table, weights="w", imputed=imputed), "x", rng=1).errors
        np.testing.assert_array_equal(found, plain)


def test_on_the_command_line(run, tmp_path):
    table = table_of("ratio")
    pl.DataFrame(table | {"source": 1 + table["flag"]}).write_csv(file := tmp_path / "survey.csv")
    flags = "--imputed-flag source==2 --imputed-method ratio --imputed-classes k --imputed-auxiliary x"
    command = "--column y --name mean --weights w --seed 1"
    expected = sppb.indicator(sppb.Sample(table, weights="w", imputed=described("ratio")), "y", "mean")
    assert run("indicator", file, command, flags, "--format json").rows[0]["mse"] == pytest.approx(expected.mse)
    assert "240 of 600 values of y imputed by ratio in 2 classes" in run("indicator", file, command, flags).out
    assert "one --imputed-flag for each of y, x" in run("indicator", file, command, flags, "--column x").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "hotdeck"}, "Did you mean 'hot-deck'"),
        ({"method": "ratio"}, "exactly one column"),
        ({"method": "regression"}, "needs its columns"),
        ({"auxiliary": "x"}, "takes no `auxiliary=`"),
        ({"flag": "c"}, "In `flag=`, .* 'c' must hold true and false"),
        ({"flag": "flg"}, "In `flag=`.*'flag'"),
        ({"classes": "flag"}, "no respondent to impute from"),
        ({"classes": "gappy"}, "a class or an auxiliary value is missing"),
        ({"method": "ratio", "auxiliary": "negative"}, "is negative in row"),
    ],
)
def test_a_wrong_description(arguments, message):
    table = table_of() | {"gappy": [None, *[1] * 599], "negative": np.arange(600) - 1}
    with pytest.raises(sppb.InputError, match=message):
        sppb.Sample(table, weights="w", imputed=sppb.Imputed("y", **{"flag": "flag", **arguments}))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mean", {"bandwidth": "woodruff"}, "cannot measure the bias"),
        ("hot-deck", {"bandwidth": "plugin", "transform": True}, "on its own scale"),
    ],
)
def test_methods_that_cannot_serve(method, options, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.quantile(sppb.Sample(table_of(method), weights="w", imputed=described(method)), "y", **options)
