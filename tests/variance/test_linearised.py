"""Replicates to first order, against dense formulas, against resampling, and against repeated samples."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import Z, assert_same_mean, households, made_up, sample_of
from repeated import regular
from scipy import stats

import sppb
from sppb.inference.intervals import joint_path
from sppb.support.critical_values import student
from sppb.variance.linearised import bins, formula, normal_draws

DESIGNS = ["srswor", "poisson", "systematic-pps"]


def dense_covariance(design, scores, pi, stratum):
    """Of the totals of the columns of `scores`: Horvitz and Thompson's under Poisson sampling, and else Hájek's."""
    covariance = 0
    for h in np.unique(stratum):
        expanded, c = (scores / pi[:, None])[stratum == h], 1 - pi[stratum == h]
        if design != "poisson":
            n = np.count_nonzero(c)
            expanded = (expanded - c @ expanded / c.sum()) * np.sqrt(n / (n - 1))
        covariance = covariance + expanded.T @ (c[:, None] * expanded)
    return covariance


def spy(seen, cuts=(5, 20, 31)):
    """A selector that keeps the replicates of some shares."""

    def select(problem):
        return sppb.Selection(0.0, linearised=True, cuts=np.array(cuts) + round(10 * problem.p))

    return sppb.Selector("spy", select, finish=lambda problems, drawn: seen.extend(drawn) or drawn, small_sample=True)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("limits", [{}, {"BINS_AT_ONCE": 3}, {"BINS_AT_ONCE": 3, "MOST_JOINT_BINS": 3}], ids=len)
def test_shares_have_the_dense_formulas_covariance(design, limits, monkeypatch):
    for name, value in limits.items():
        monkeypatch.setattr(formula, name, value)
    (y, pi, stratum), seen, count = made_up(design, 150, 0.4, strata=3), [], 4000
    domain = np.arange(150) % 2
    sample = sppb.Sample({"y": y, "pi": pi, "s": stratum, "d": domain}, design=design, pi="pi", strata="s")
    sppb.quantile(sample, "y", [0.2, 0.7], by="d", bandwidth=spy(seen), n_resamples=count, rng=1)
    scores = []
    for drawn, inside in zip(seen, [domain == d for d in (0, 0, 1, 1)], strict=True):
        below = y[:, None] <= np.sort(y[inside])[drawn.cuts - 1]
        scores.append(inside[:, None] * (below - np.average(below, 0, inside / pi)) / (inside / pi).sum())
        assert drawn.share_variances == pytest.approx(dense_covariance(design, scores[-1], pi, stratum).diagonal())
    expected = dense_covariance(design, np.array([one[:, 0] for one in scores]).T, pi, stratum)
    errors, sizes = np.array([drawn.estimates for drawn in seen]), np.sqrt(expected.diagonal())
    slack = Z * np.sqrt(2 / count) if "MOST_JOINT_BINS" in limits else 1e-9  # Then resamples give the correlations.
    assert errors @ errors.T / count / np.outer(sizes, sizes) == pytest.approx(
        expected / np.outer(sizes, sizes), abs=slack
    )


def hot_deck_scores(table, inside, cuts, limited):
    """Those of some shares in a domain, with equal weights: for the design, and for what a census would leave."""
    y, k, flag = table["y"], table["k"], table["flag"]
    below = y[:, None] <= np.sort(y[inside])[cuts - 1]
    allowed = (y >= y[inside].min()) & (y <= y[inside].max()) | (not limited)
    own = allowed[:, None] * (below - below[inside].mean(axis=0))
    scores, in_a_census = inside[:, None] * own, np.zeros(below.shape)
    for label in np.unique(k):
        donors, recipients = (k == label) & ~flag, (k == label) & flag & inside
        chance, mean = allowed[donors].mean(), own[donors].mean(axis=0)
        in_a_census[recipients] = (own[recipients] - mean / (1 + np.sqrt(1 - chance))) * np.sqrt(2)
        if chance:
            in_a_census[donors] = (own[donors] - mean) * recipients.sum() / chance / (donors.sum() - 1)
            scores[donors] += in_a_census[donors]
    return np.array([scores, in_a_census]) / inside.sum()


@pytest.mark.parametrize("limits", [{}, {"BINS_AT_ONCE": 3}, {"BINS_AT_ONCE": 3, "ROW_COST": 0}], ids=len)
@pytest.mark.parametrize("is_census", [False, True])
@pytest.mark.parametrize("by", ["crossing", "nested", "by_value"])
def test_domains_that_share_a_hot_decks_classes_have_the_dense_covariance(by, is_census, limits, rng, monkeypatch):
    for name, value in limits.items():
        monkeypatch.setattr(bins if name == "ROW_COST" else formula, name, value)
    n, count, seen = 900, 100, []
    k, flag = np.arange(n) % 60, (rng.random(n) < 0.3) & (np.arange(n) >= 120)
    y = rng.normal(k / 60)
    table = {"y": y, "k": k, "flag": flag, "crossing": rng.integers(3, size=n), "nested": k % 3}
    table["by_value"] = y.argsort().argsort() // 300
    imputed = sppb.Imputed("y", flag="flag", classes="k")
    sample = sppb.Sample(table, population_size=n if is_census else np.inf, imputed=imputed)
    sppb.quantile(sample, "y", [0.2, 0.7], by=by, bandwidth=spy(seen, (50, 150, 230)), n_resamples=count, rng=1)

    def covariance(scores):
        return scores.T @ scores if is_census else n * np.cov(scores.T)

    scores = [
        hot_deck_scores(table, table[by] == number // 2, drawn.cuts, by == "by_value")[int(is_census)]
        for number, drawn in enumerate(seen)
    ]
    for drawn, own in zip(seen, scores, strict=True):
        assert drawn.share_variances == pytest.approx(covariance(own).diagonal())
    errors = np.array([drawn.estimates for drawn in seen])
    assert errors @ errors.T / count == pytest.approx(covariance(np.array(scores)[:, :, 0].T), rel=1e-6, abs=1e-12)


def test_domains_that_cross_a_hot_decks_classes_share_their_bins_and_layers(rng, monkeypatch):
    """Otherwise the cost would grow with the product of their numbers."""
    made, domains, classes, n = [], 30, 100, 6000
    monkeypatch.setattr(formula, "Bins", lambda *given, **more: made.append(bins.Bins(*given, **more)) or made[-1])
    table = {"y": rng.normal(size=n), "k": np.arange(n) % classes, "d": rng.integers(domains, size=n)}
    imputed = sppb.Imputed("y", flag="flag", classes="k")
    sample = sppb.Sample(table | {"flag": rng.random(n) < 0.3}, population_size=2 * n, imputed=imputed)
    sppb.quantile(sample, "y", by="d", n_resamples=100, rng=1)
    assert max(one.size for one in made) <= formula.BINS_AT_ONCE + 1
    assert max(len(one.numbers) for one in made) <= domains + 3


@pytest.mark.parametrize("design", DESIGNS)
def test_the_formula_is_the_variance_of_the_designs_resamples(design):
    sample, count = sample_of(design, *made_up(design, 200, 0.2, strata=2)), 20_000
    by_formula, resampled = (
        sppb.indicator(sample, "y", ["mean", "gini"], exact=exact, n_resamples=count, rng=1) for exact in (False, True)
    )
    assert (by_formula.mse != resampled.mse).all()
    assert by_formula.mse == pytest.approx(resampled.mse, rel=Z * np.sqrt(2 / count))


def test_the_seed_does_not_move_a_standard_error():
    found = [sppb.quantile(households(), "income", [0.1, 0.5], by="region", rng=seed) for seed in (1, 2)]
    assert not np.allclose(found[0].errors, found[1].errors)
    for name in ("standard_error", "low", "high"):
        assert getattr(found[0], name) == pytest.approx(getattr(found[1], name), rel=1e-9)


def test_indicators_of_regular_values_get_the_variance_of_repeated_samples(rng):
    """Influence functions hold in the limit, so the product gets 20 times the rows, where its curve has no bias."""
    law, n = stats.lognorm(0.6), 1000
    drawn = np.sort(law.rvs((10_000, n), rng), axis=1)
    line = 0.6 * np.median(drawn, axis=1)
    poor = (drawn < line[:, None]).sum(axis=1)
    of_poor = (drawn[np.arange(len(drawn)), (poor - 1) // 2] + drawn[np.arange(len(drawn)), poor // 2]) / 2
    figures = {
        "poverty-rate": poor / n,
        "median-of-poor": of_poor,
        "poverty-gap": 1 - of_poor / line,
        "quintile-share-ratio": drawn[:, 800:].sum(axis=1) / drawn[:, :200].sum(axis=1),
        "palma": drawn[:, 900:].sum(axis=1) / drawn[:, :400].sum(axis=1),
        "iqr": drawn[:, 749:751].mean(axis=1) - drawn[:, 249:251].mean(axis=1),
    }
    result = sppb.indicator(sppb.Sample({"y": regular(law, 20 * n)}, population_size=np.inf), "y", list(figures), rng=1)
    for mse, values in zip(result.mse, figures.values(), strict=True):
        assert_same_mean((values - values.mean()) ** 2, 20 * mse)


def test_two_columns_that_rank_the_rows_alike_move_together(rng):
    y = rng.lognormal(size=400)
    result = sppb.quantile(sppb.Sample({"a": y, "b": y + 5}, population_size=np.inf), ["a", "b"], rng=1)
    assert result.difference("b", "a").standard_error < 1e-6 * result.standard_error[0]


def test_the_spread_of_whole_numbers_has_an_interval_of_whole_numbers():
    ages = np.floor(regular(stats.gamma(6, scale=7), 2001))
    sample = sppb.Sample({"age": ages}, population_size=np.inf)
    iqr = sppb.indicator(sample, "age", "iqr", rng=1)
    assert iqr.low <= iqr.estimate - 1
    assert iqr.high >= iqr.estimate + 1


def test_the_median_of_the_poor_and_the_gap_reach_the_next_tied_value():
    """Half of the poor lie just within the tie at 10, so the true median may well be 9."""
    y = np.round(regular(stats.lognorm(0.7, scale=23), 4000))
    sample = sppb.Sample({"y": y}, population_size=np.inf)
    median, gap = (sppb.indicator(sample, "y", name, rng=1) for name in ("median-of-poor", "poverty-gap"))
    assert median.estimate == 10
    assert median.low <= 9 < 10 - 3 * median.standard_error
    assert gap.high >= 1 - 9 / (0.6 * 23)


@pytest.mark.parametrize("name", ["iqr", "mean"])
def test_a_dominant_cluster_gets_a_warning(name, rng):
    cluster = np.maximum(np.arange(1000) // 10 - 40, 0)
    table = {"y": rng.normal(size=1000) + rng.normal(size=60)[cluster], "c": cluster, "w": np.full(1000, 9)}
    with pytest.warns(sppb.UnreliableWarning, match=r"cluster \(c = 0\) holds 41% of the weight"):
        sppb.indicator(sppb.Sample(table, weights="w", clusters="c"), "y", name)


def test_few_clusters_get_students_interval(rng):
    y, cluster = rng.normal(size=160), np.arange(160) % 8
    sample = sppb.Sample(
        {"y": y, "c": cluster, "s": cluster // 2, "w": np.full(160, 9)}, weights="w", clusters="c", strata="s"
    )
    mean = sppb.indicator(sample, "y", "mean", rng=1)
    assert mean.high - mean.low == pytest.approx(2 * stats.t.ppf(0.975, 4) * mean.standard_error)
    median = sppb.quantile(sample, "y", rng=1)
    assert median.high - median.low > 2 * stats.t.ppf(0.975, 8) * median.standard_error


def test_a_long_tail_lengthens_the_upper_side_of_a_ginis_interval():
    gini = sppb.indicator(sppb.Sample({"y": regular(stats.lognorm(1), 300)}, population_size=np.inf), "y", "gini")
    assert gini.high - gini.estimate > 1.3 * (gini.estimate - gini.low)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"finish": None}, "needs a `finish`"),
        ({"select": lambda problem: sppb.Selection(0.0, linearised=True, cuts=np.array([10**6]))}, "`cuts` that count"),
        ({"select": lambda problem: sppb.Selection(0.0, linearised=problem.p > 0.5, cuts=np.array([1]))}, "or none"),
        ({"finish": lambda problems, drawn: drawn[:1]}, "as many problems"),
    ],
)
def test_a_selector_that_linearises_wrongly_is_named(change, message):
    with pytest.raises(sppb.PluginError, match=message):
        sppb.quantile(households(), "income", [0.3, 0.7], bandwidth=replace(spy([]), **change))


def test_balanced_draws_have_exactly_their_covariance(rng):
    factor = rng.normal(size=(5, 3)) * [[1], [1e6], [1e-6], [0], [1]]
    draws = normal_draws.balanced(factor @ factor.T, 200, rng)
    assert draws @ draws.T / 200 == pytest.approx(factor @ factor.T, rel=1e-6, abs=0)
    mixed = normal_draws.rotated(draws, rng)
    assert mixed @ mixed.T == pytest.approx(draws @ draws.T, rel=1e-6, abs=0)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.9999])
def test_critical_values(level):
    for df in (1, 4.5, 32, 54, 125, 1e4, np.inf):
        assert student(df, level) == pytest.approx(stats.t.ppf((1 + level) / 2, df), rel=1e-7)


@pytest.mark.parametrize("correlation", [-1, -0.3, 0, 0.8, 1])
def test_the_joint_path_of_two_normal_estimates_is_their_differences(correlation):
    steps = np.linspace(-1, 1, 17)
    reach = np.sqrt(3**2 + 2**2 - 2 * correlation * 3 * 2)
    # The ellipse is tried at 64 angles.
    found = joint_path(10 + 3 * steps, 4 + 2 * steps, correlation, np.subtract) - 6
    assert found == pytest.approx(reach * steps, rel=1 - np.cos(np.pi / 64))
