"""Imputing each resample again: the compiled steps against plain ones, and the whole against the literal algorithm."""

import literal
import numpy as np
import pytest
from helpers import FALSE_ALARM, assert_same_distribution, assert_same_mean
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sppb
from sppb.bootstrap.literal.copies import Resamples
from sppb.bootstrap.literal.imputation import draw_true_values, impute_resamples
from sppb.bootstrap.literal.points import SLICES, Listing, Points, list_populations, list_resamples, population_offsets
from sppb.bootstrap.literal.pools import ANY, imputation_of
from sppb.samples.imputation_model import ImputationModel
from sppb.samples.single_imputation import Nonresponse

pytestmark = pytest.mark.filterwarnings("ignore:.*imputed predictions:sppb.UnreliableWarning")


def made_up(method, size, rng):
    """Three classes. A regression's last predictor repeats its first."""
    x, flag, k = rng.uniform(1, 3, (size, 2)), np.arange(size) % 5 < 2, np.arange(size) % 3
    regressors = np.column_stack([np.ones(size), x + 1e3, 2 * x[:, 0]])
    predictors = {"hot-deck": x[:, :0], "mean": regressors[:, :1], "ratio": x[:, :1], "regression": regressors}[method]
    return Nonresponse(method, x.sum(axis=1) + rng.normal(size=size), flag, ~flag, k, predictors)


def imputed(one, counts, weights, noise, rng, ends=ANY):
    points = list_resamples(one.values, Resamples(weights, counts, weights), noise.copy())
    impute_resamples(
        imputation_of(one, one.values, weights[0], np.full((len(one.values), 2), ends)), weights, points, rng
    )
    return points


@given(st.sampled_from(["mean", "ratio", "regression"]), st.integers(0, 10**6), st.floats(0, 3))
def test_one_imputation_equals_a_fit_to_the_values_at_any_bandwidth(method, seed, h):
    rng = np.random.default_rng(seed)
    one, weights = made_up(method, 90, rng), rng.uniform(1, 9, (2, 90))
    counts = rng.choice([0, 1, 2, 6], (2, 90), p=[0.2, 0.5, 0.2, 0.1]).astype(np.int32)
    counts[1, one.respondent & (one.group == 1)] = 0  # Then that class keeps its values.
    points = imputed(one, counts, weights, noise := rng.normal(size=counts.sum()), rng)

    replicate, row = np.divmod(np.repeat(np.arange(180), counts.ravel()), 90)
    expected, w, x = one.values[row] + h * noise, weights[replicate, row], one.predictors[row]
    for r, label in [(0, 0), (0, 1), (0, 2), (1, 0), (1, 2)]:
        known, unknown = (
            (replicate == r) & (one.group[row] == label) & side[row] for side in (one.respondent, one.recipient)
        )
        roots = np.sqrt(w[known] / (x[known, 0] if method == "ratio" else 1))
        expected[unknown] = x[unknown] @ np.linalg.lstsq(x[known] * roots[:, None], expected[known] * roots, 1e-13)[0]
    assert points.values + h * points.noise == pytest.approx(expected, abs=1e-6)
    np.testing.assert_array_equal(points.weights, w)


@pytest.mark.parametrize("ranks", [[0, -1], [6, 28]])
def test_a_hot_deck_draws_whole_copies_of_its_class_and_range_in_proportion_to_their_weights(ranks, rng):
    one, weights = made_up("hot-deck", 60, rng), rng.lognormal(0, 1, (1, 60))
    counts = np.where(one.recipient, 2000, rng.integers(4, size=60)).astype(np.int32)[None]
    low, high = ends = np.sort(one.values[one.respondent])[ranks]
    points = imputed(one, counts, weights, np.arange(counts.sum(), dtype=float), rng, ends)  # The noise names the copy.
    row, source = np.repeat(np.arange(60), counts[0]), points.noise.astype(int)
    np.testing.assert_array_equal(points.values, one.values[row[source]])
    for label in range(3):
        known, unknown = ((one.group[row] == label) & side[row] for side in (one.respondent, one.recipient))
        known &= (one.values[row] >= low) & (one.values[row] <= high)
        chances, drawn = weights[0, row[known]], np.bincount(source[unknown], minlength=len(row))[known]
        assert drawn.sum() == unknown.sum()
        assert stats.chisquare(drawn, drawn.sum() * chances / chances.sum()).pvalue > FALSE_ALARM


@pytest.mark.parametrize("method", ["hot-deck", "mean", "ratio", "regression"])
def test_true_values_are_the_models_quantiles(method, rng):
    one, weights, levels = made_up(method, 90, rng), rng.uniform(1, 9, 90), rng.random(90)
    imputation = imputation_of(one, one.values, weights, np.full((90, 2), ANY))
    points = Points(np.arange(91), np.arange(90, dtype=np.uint32), one.values.copy(), np.zeros(90), weights)
    draw_true_values(imputation, weights[None, imputation.donors.columns], levels, points)
    known, unknown = np.flatnonzero(one.respondent), np.flatnonzero(one.recipient)
    expected = ImputationModel(one, known, one.values[known], weights[known]).values_at(unknown, levels[unknown])
    assert points.values[unknown] == pytest.approx(expected)
    np.testing.assert_array_equal(points.values[known], one.values[known])


@pytest.mark.parametrize("copies", [0.6, 1.0, 1.3, 5.0, 30.0])
def test_the_points_of_an_unknown_value_vary_as_its_copies_would(copies, rng):
    size = 20_000
    listing = Listing(np.zeros(size), np.ones(size, bool), False, SLICES + 1.0, np.zeros(8))
    block = Resamples(np.full((1, size), copies), np.ones((1, size), np.int32), np.ones((1, size)))
    start = population_offsets(listing, block)
    points = Points(start, np.zeros(start[-1], np.uint32), *np.zeros((3, start[-1])))
    levels = list_populations(listing, block, np.zeros(size), points, rng)
    assert np.add.reduceat(points.weights, start[:-1]) == pytest.approx(copies)
    below = np.add.reduceat(points.weights * (levels < 0.25), start[:-1])
    assert_same_mean(below, copies / 4)
    assert_same_mean((below - copies / 4) ** 2, min(copies, copies**2) * 3 / 16)


@pytest.mark.parametrize(
    ("method", "copies", "h"), [("hot-deck", 1, 0.5), ("hot-deck", 2, 1.0), ("hot-deck", 12, 1.0), ("mean", 3, 0.5)]
)
def test_a_quartile_against_the_literal_algorithm(method, copies, h, rng):
    one, size = made_up(method, 120, rng), 2000
    table = {"y": one.values, "flag": one.recipient, "k": one.group}
    described = sppb.Imputed("y", flag="flag", method=method, classes="k")
    sample = sppb.Sample(table, population_size=120 * copies, imputed=described)
    ours = sppb.quantile(sample, "y", 0.25, bandwidth=h, n_resamples=size, rng=1).errors

    def quartile(values):
        return np.sort(values)[len(values) // 4 - 1 :][:2].mean()

    theirs = literal.imputed_again(one.values, one.recipient, one.group, copies, method, h, quartile, size, rng)
    assert_same_distribution(ours, theirs)


@pytest.mark.parametrize("options", [{"bandwidth": "plugin"}, {"bandwidth": 2e200, "preserve_variance": True}], ids=str)
def test_a_column_beside_an_imputed_one_keeps_its_errors(options, rng):
    one = made_up("hot-deck", 200, rng)
    table = {"y": one.values, "flag": one.recipient, "z": 1e200 * rng.lognormal(size=200), "d": one.group == 0}
    options = {"by": "d", "n_resamples": 2000, "rng": 1, **options}
    beside = sppb.Sample(table, population_size=2400, imputed=sppb.Imputed("y", flag="flag"))
    ours, theirs = sppb.quantile(beside, ["z", "y"], **options), sppb.quantile(beside, "z", **options)
    for found, expected in zip(ours.errors, theirs.errors, strict=False):
        assert_same_distribution(found / 1e200, expected / 1e200)


@pytest.mark.parametrize("method", ["hot-deck", "regression"])
def test_the_errors_follow_the_units(method, rng):
    one = made_up("regression", 200, rng)
    described = sppb.Imputed("y", flag="flag", method=method, auxiliary="x" if method == "regression" else None)
    errors = []
    for unit in (1.0, 2.0**900):
        table = {"y": unit * one.values, "flag": one.recipient, "x": one.predictors[:, 1], "d": one.group}
        sample = sppb.Sample(table, population_size=2400, imputed=described)
        errors.append(sppb.quantile(sample, "y", by="d", bandwidth=0.3 * unit, n_resamples=20, rng=1).errors / unit)
    assert errors[1] == pytest.approx(errors[0])


def test_domains_that_are_cut_by_value_each_keep_to_their_range(rng):
    one, seen = made_up("hot-deck", 300, rng), set()
    table = {"y": one.values, "flag": one.recipient, "band": np.digitize(one.values, [3, 4, 5])}
    sample = sppb.Sample(table, population_size=6000, imputed=sppb.Imputed("y", flag="flag"))

    def bands(values, weights):
        seen.add(tuple(np.unique(np.digitize(values, [3, 4, 5]))))
        return values.mean()

    sppb.bootstrap(sample, "y", bands, by="band", n_resamples=20, rng=1)
    assert seen == {(0,), (1,), (2,), (3,)}
