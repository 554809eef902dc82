"""Replicates to first order, against dense formulas, against resampling, and against repeated samples."""

import numpy as np
import pytest
from helpers import Z, assert_same_mean, households, made_up, sample_of
from hypothesis import given
from hypothesis import strategies as st
from repeated import regular
from scipy import stats

import sppb
from sppb.estimands.scores import Bins, Scores, share_scores
from sppb.imputation.scores import Redone
from sppb.inference.intervals import joint_path
from sppb.options import check_options
from sppb.pipeline import source_of
from sppb.samples.partition import Partition
from sppb.samples.sample import survey_of
from sppb.support.critical_values import student
from sppb.variance import formula, normal_draws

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


def shares_at(sample, by, cuts, **options):
    """The variances of the shares below a row of cuts in each domain, their covariance, and their replicates."""
    partition = Partition(survey_of(sample), "y", by)
    (domains,), each = partition.by_column, np.arange(len(partition.by_column[0]) * len(cuts))
    scores = share_scores(domains.ranked, each // len(cuts), np.resize(cuts, len(each)), domains.nonresponse)
    totals = source_of(partition.survey, check_options(rng=1, **options), lambda *done: None).totals(scores, False)
    errors = totals.errors(each).resized(totals.standard_errors(each))
    return errors.sizes**2, errors.covariance(), errors.replicates()


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("most_joint", [formula.MOST_JOINT, 3])
def test_shares_have_the_dense_formulas_covariance(design, most_joint, monkeypatch):
    monkeypatch.setattr(formula, "MOST_JOINT", most_joint)
    (y, pi, stratum), count, cuts = made_up(design, 150, 0.4, strata=3), 4000, np.array([5, 20, 31, 60])
    domain = np.arange(150) % 2
    sample = sppb.Sample({"y": y, "pi": pi, "s": stratum, "d": domain}, design=design, pi="pi", strata="s")
    variances, covariance, errors = shares_at(sample, "d", cuts, n_resamples=count)
    scores = []
    for inside in (domain == 0, domain == 1):
        below = y[:, None] <= np.sort(y[inside])[cuts - 1]
        scores.append(inside[:, None] * (below - np.average(below, 0, inside / pi)) / (inside / pi).sum())
    expected = dense_covariance(design, np.hstack(scores), pi, stratum)
    assert variances == pytest.approx(expected.diagonal())
    assert covariance == pytest.approx(expected)
    slack = Z * np.sqrt(2 / count) if most_joint == 3 else 1e-9  # Then resamples give the correlations.
    sizes = np.sqrt(np.outer(variances, variances))
    assert errors @ errors.T / count / sizes == pytest.approx(expected / sizes, abs=slack)


def random_scores(rng, n):
    """Sums of bins that overlap, of every kind, and the dense matrix that they stand for."""
    scores, dense = Scores.zeros(4), np.zeros((n, 4))
    for _ in range(rng.integers(1, 4)):
        rows, count = rng.integers(n, size=rng.integers(1, 2 * n)), rng.integers(1, 30)
        start = np.array([0, *np.sort(rng.integers(len(rows) + 1, size=count - 1)), len(rows)])
        domains, is_cumulative = np.unique([0, rng.integers(count), count]), bool(rng.integers(2))
        values = rng.normal(size=len(rows)) if rng.integers(2) else None
        figures, bins = (rng.random((4, count)) < rng.random()).nonzero()
        coefficients = rng.normal(size=len(bins))
        scores += Scores(4, (Bins(rows, start, domains, values, is_cumulative),), figures, bins, coefficients)
        for figure, k, coefficient in zip(figures, bins, coefficients, strict=True):
            entries = slice(start[domains[domains <= k].max() if is_cumulative else k], start[k + 1])
            np.add.at(dense[:, figure], rows[entries], coefficient * (1 if values is None else values[entries]))
    return scores, dense


@given(st.sampled_from([*DESIGNS, "replicates"]), st.integers(0, 10**6))
def test_any_sparse_scores_have_the_variances_of_their_dense_matrix(design, seed):
    rng, figures = np.random.default_rng(seed), np.arange(4)
    scores, dense = random_scores(rng, 40)
    y, pi, stratum = made_up("poisson" if design == "replicates" else design, 40, 0.3, strata=2, seed=seed)
    if design == "replicates":
        weights = {f"r{r}": rng.uniform(0, 2, 40) / pi for r in range(7)}
        survey = survey_of(
            sppb.Sample({"w": 1 / pi, **weights}, weights="w", replicates=sppb.ReplicateWeights("r*", "jk2"))
        )
        totals = source_of(survey, check_options(), lambda *done: None).totals(scores, False)
        assert totals.totals(figures) == pytest.approx(dense.T @ np.array(list(weights.values())).T, abs=1e-9)
        return
    survey = survey_of(sample_of(design, y, pi, stratum, single_unit="certain"))
    totals = source_of(survey, check_options(), lambda *done: None).totals(scores, False)
    expected = dense_covariance(design, dense, survey.sampling.pi, survey.sampling.stratum)
    assert totals.standard_errors(figures) ** 2 == pytest.approx(expected.diagonal(), abs=1e-9)
    assert totals.covariance_of(figures) == pytest.approx(expected, abs=1e-9)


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


@pytest.mark.parametrize("many_bins", [formula.MANY_BINS, 1000])
@pytest.mark.parametrize("is_census", [False, True])
@pytest.mark.parametrize("by", ["crossing", "nested", "by_value"])
def test_domains_that_share_a_hot_decks_classes_have_the_dense_covariance(by, is_census, many_bins, rng, monkeypatch):
    monkeypatch.setattr(formula, "MANY_BINS", many_bins)
    n, count, cuts = 900, 100, np.array([50, 150, 230])
    k, flag = np.arange(n) % 60, (rng.random(n) < 0.3) & (np.arange(n) >= 120)
    y = rng.normal(k / 60)
    table = {"y": y, "k": k, "flag": flag, "crossing": rng.integers(3, size=n), "nested": k % 3}
    table["by_value"] = y.argsort().argsort() // 300
    imputed = sppb.Imputed("y", flag="flag", classes="k")
    sample = sppb.Sample(table, population_size=n if is_census else np.inf, imputed=imputed)
    variances, covariance, errors = shares_at(sample, by, cuts, n_resamples=count)
    scores = np.hstack(
        [hot_deck_scores(table, table[by] == d, cuts, by == "by_value")[int(is_census)] for d in range(3)]
    )
    expected = scores.T @ scores if is_census else n * np.cov(scores.T)
    assert variances == pytest.approx(expected.diagonal())
    assert covariance == pytest.approx(expected, rel=1e-6, abs=1e-12)
    assert errors @ errors.T / count == pytest.approx(expected, rel=1e-6, abs=1e-12)


def test_domains_that_cross_a_hot_decks_classes_share_the_bins_of_those(rng):
    """Otherwise the bins would grow with the product of their numbers."""
    count, classes, n = 30, 100, 6000
    table = {"y": rng.normal(size=n), "k": np.arange(n) % classes, "d": rng.integers(count, size=n)}
    imputed = sppb.Imputed("y", flag="flag", classes="k")
    survey = survey_of(sppb.Sample(table | {"flag": rng.random(n) < 0.3}, population_size=2 * n, imputed=imputed))
    (domains,) = Partition(survey, "y", "d").by_column
    scores = share_scores(domains.ranked, domains.ranked.each, domains.ranked.n // 2, domains.nonresponse)
    assert Redone(scores, survey.weights).additions().first_bins[-1] == 2 * count + classes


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
    (found,) = joint_path(np.array([10 + 3 * steps]), np.array([4 + 2 * steps]), [correlation], np.subtract) - 6
    assert found == pytest.approx(reach * steps, rel=1 - np.cos(np.pi / 64))
