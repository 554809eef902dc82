"""Quantile regression against a linear programme, its errors against their naive twin, and its guards."""

import warnings

import naive
import numpy as np
import oracle
import polars as pl
import pytest
from cases import FEWER, cases
from helpers import ROOT, Z, households
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sppb

HEALTH = ROOT / "examples" / "health.csv"
DESIGN = {"weights": "weight", "strata": "stratum", "clusters": "psu"}
FLAGS = "--weights weight --strata stratum --clusters psu --format json"
N, LEVELS = 240, [0.25, 0.7]


def made_up(seed=0, **columns):
    rng, cluster = np.random.default_rng(seed), np.arange(N) // 6
    x, g = rng.uniform(0, 2, N), rng.integers(3, size=N)
    y = 1 + x + g + rng.normal(0, 0.4, N)[cluster] + rng.gamma(3, 0.4, N) * (1 + x / 2)
    w = rng.uniform(5, 15, N)
    table = {"y": y, "x": x, "g": np.array(list("abc"))[g], "k": g, "w": w, "c": cluster, "s": cluster % 2}
    table |= {f"r{r}": w * rng.choice([0.5, 1.5], N)[cluster] for r in range(24)}
    return table | columns, np.column_stack([np.ones(N), x, g == 1, g == 2])


def clustered(table, **more):
    kept = {name: column for name, column in table.items() if not name.startswith("r")}
    return sppb.Sample(kept, weights="w", clusters="c", strata="s", **more)


def replicated(table):
    return sppb.Sample(table, weights="w", replicates=sppb.ReplicateWeights("r*", "fay", rho=0.5))


@pytest.fixture(scope="module")
def fit():
    return sppb.quantile_regression(clustered(made_up()[0]), "y ~ x + g", LEVELS)


@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
@given(st.integers(0, 10**6), st.sampled_from([30, 200, 1500]), st.integers(1, 5), st.sampled_from([0.02, 0.5, 0.8]))
def test_the_loss_is_the_least_with_ties(seed, n, k, p):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, k)).round(rng.choice([0, 0, 3]))])
    y = (x @ rng.normal(size=k + 1) + rng.standard_t(2, n)).round(rng.choice([0, 1, 6]))
    w = rng.choice([2.0, 3, 7], n) if rng.random() < 0.5 else np.full(n, 10.0)
    columns = {f"x{j}": x[:, j] for j in range(1, k + 1)}
    ours = sppb.quantile_regression(sppb.Sample(columns | {"y": y, "w": w}, weights="w"), f"y ~ {'+'.join(columns)}", p)
    theirs = naive.fit(x, y, w, p)
    assert naive.loss(x, y, w, p, ours.estimate) == pytest.approx(naive.loss(x, y, w, p, theirs), rel=1e-9)


def covariance_by_clusters(table, scores):
    totals = [np.array([scores[table["c"] == c].sum(axis=0) for c in range(s, N // 6, 2)]) for s in (0, 1)]
    return sum(len(own) * np.cov(own.T) for own in totals)


def scores_at_levels(table, x, clusters):
    return np.hstack([naive.scores(x, table["y"], table["w"], p, clusters) for p in LEVELS])


def test_the_covariance_across_terms_and_levels(fit):
    table, x = made_up()
    assert [row["term"] for row in fit.to_dicts()] == ["Intercept", "x", "g[T.b]", "g[T.c]"] * 2
    assert fit.estimate == pytest.approx(np.hstack([naive.fit(x, table["y"], table["w"], p) for p in LEVELS]))
    expected = covariance_by_clusters(table, scores_at_levels(table, x, table["c"]))
    assert fit.covariance() == pytest.approx(expected, rel=1e-5, abs=1e-7)
    assert ((fit.p_value < 0.05) == ((fit.low > 0) | (fit.high < 0))).all()


def test_replicate_weights_sum_the_scores_or_refit():
    table, x = made_up()
    weights = np.array([table[f"r{r}"] for r in range(24)])
    sums = (weights / table["w"] * table["w"].sum() / weights.sum(axis=1).mean() - 1) @ scores_at_levels(
        table, x, np.arange(N)
    )
    ours = sppb.quantile_regression(replicated(table), "y ~ x + g", LEVELS)
    assert ours.mse == pytest.approx((sums**2).sum(axis=0) / 6, rel=1e-5)
    direct = sppb.quantile_regression(replicated(table), "y ~ x + g", 0.7, bandwidth="none")
    refits = np.array([naive.fit(x, table["y"], w, 0.7) for w in weights])
    assert direct.method == "direct"
    assert direct.mse == pytest.approx(((refits - direct.estimate) ** 2).sum(axis=0) / 6)


def test_the_bootstrap_refits_under_resamples():
    table, x = made_up()
    ours = sppb.quantile_regression(clustered(table), "y ~ x + g", method="bootstrap", n_resamples=300, rng=1)
    rng = np.random.default_rng(1)
    counts = (rng.multinomial(19, np.full(20, 1 / 20), 2).T.ravel() for _ in range(300))
    refits = np.array([naive.fit(x, table["y"], table["w"] * one.repeat(6), 0.5) for one in counts])
    a, b = ours.errors**2, (refits - ours.estimate).T ** 2
    assert ours.method == "bootstrap"
    assert (np.abs(a.mean(axis=1) - b.mean(axis=1)) < Z * np.sqrt((a.var(axis=1) + b.var(axis=1)) / 300)).all()


def test_plausible_values_are_pooled_by_rubins_rules():
    table, _ = made_up(y2=made_up()[0]["y"] + np.random.default_rng(5).normal(0, 0.5, N))
    each = [sppb.quantile_regression(clustered(table), f"{name} ~ x") for name in ("y", "y2")]
    pooled = sppb.quantile_regression(clustered(table, imputations={"v": ["y", "y2"]}), "v ~ x")
    estimates = np.array([one.estimate for one in each])
    assert pooled.estimate == pytest.approx(estimates.mean(axis=0))
    assert pooled.mse == pytest.approx((each[0].mse + each[1].mse) / 2 + 1.5 * estimates.var(axis=0, ddof=1))


@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
@FEWER
@given(cases(columns=[["y"]], by=[["sex"], ["flag"]]))
def test_on_every_design_with_domains_gaps_imputations_and_any_order_of_rows(case):
    def fitted(case):
        function = lambda sample, columns, **more: sppb.quantile_regression(sample, "y ~ z", 0.4, **more)  # noqa: E731
        return case.run(function, bandwidth="auto").to_dicts()

    if not any(None not in (row["y"], row["z"]) for row, _ in case.members({})):
        with pytest.raises(sppb.InputError, match="No row"):
            fitted(case)
        return
    records = fitted(case)
    for intercept, slope in zip(records[::2], records[1::2], strict=True):
        members = case.members({name: slope[name] for name in case.by})
        rows = np.array([(row["y"], row["z"], w) for row, w in members if None not in (row["y"], row["z"])], float)
        assert slope["n"] == len(rows)
        if not (intercept["reason"] or slope["reason"]):
            problem = np.column_stack([np.ones(len(rows)), rows[:, 1]]), rows[:, 0], rows[:, 2], 0.4
            ours, least = [intercept["estimate"], slope["estimate"]], naive.loss(*problem, naive.fit(*problem))
            assert naive.loss(*problem, ours) == pytest.approx(least, rel=1e-7, abs=1e-7)
    twice = [row | {"m": m} for m in (1, 2) for row in case.rows]
    for other in (
        case._replace(rows=case.rows[::-1]),
        case._replace(rows=twice, design=case.design | {"imputations": "m"}),
    ):
        for name in ("estimate", "standard_error"):
            expected = pytest.approx([record[name] for record in records], rel=1e-6, abs=1e-7, nan_ok=True)
            assert [record[name] for record in fitted(other)] == expected


def test_an_intercept_alone_is_a_quantile():
    ours, theirs = (
        f(households(), y, "quartiles")
        for f, y in [(sppb.quantile_regression, "income ~ 1"), (sppb.quantile, "income")]
    )
    assert ours.estimate == pytest.approx(theirs.estimate)
    assert ours.standard_error == pytest.approx(theirs.standard_error, rel=0.15)


@pytest.mark.parametrize("step", [1e-9, 1])
def test_intervals_cover_in_repeated_clustered_samples(step):
    """The median of the outcome is 2 + 3 x, whether or not it is rounded."""
    rng, cluster, missed = np.random.default_rng(1), np.arange(400) // 8, []
    for _ in range(300):
        x = rng.integers(2, size=50)[cluster]
        y = step * np.round((2 + 3 * x + rng.normal(0, 2, 50)[cluster] + rng.normal(0, 2, 400)) / step)
        sample = sppb.Sample({"y": y, "x": x, "c": cluster, "w": np.full(400, 900)}, weights="w", clusters="c")
        slope = sppb.quantile_regression(sample, "y ~ x", confidence_level=0.8, workers=1)[1]
        missed.append(not slope.low <= 3 <= slope.high)
    allowance = Z * np.sqrt(0.2 * 0.8 / 300)
    assert (0 if step == 1 else 0.2 - allowance) <= np.mean(missed) < 0.2 + allowance


def test_predictions(fit):
    rows = np.array([[1, 0.5, 0, 1], [1, 1.5, 0, 0]])
    predicted = fit.predict({"x": [0.5, 1.5], "g": ["c", "a"]})
    sums = np.array([np.kron(level, row) for row in rows for level in np.eye(2)])
    assert predicted.estimate == pytest.approx(sums @ fit.estimate)
    assert predicted.covariance() == pytest.approx(sums @ fit.covariance() @ sums.T)
    assert ((predicted.low < predicted.estimate) & (predicted.estimate < predicted.high)).all()
    with pytest.warns(sppb.UnreliableWarning, match="curves cross"):
        fit.predict({"x": [-4000, 4000], "g": ["a", "a"]})
    for new, message in [
        ({"x": [1], "g": ["d"]}, "category of g 'd'"),
        ({"x": [1]}, "'g'"),
        ({"x": [None], "g": ["a"]}, "missing"),
    ]:
        with pytest.raises(sppb.InputError, match=message):
            fit.predict(new)


def test_a_spline_keeps_its_knots_in_predictions():
    table, _ = made_up()
    model = sppb.quantile_regression(clustered(table), "y ~ bs(x, df=5)")
    everywhere = model.predict({"x": table["x"]}).estimate
    assert np.count_nonzero(np.abs(everywhere - table["y"]) < 1e-9) == 6
    assert model.predict({"x": table["x"][:2]}).estimate == pytest.approx(everywhere[:2])


@pytest.mark.parametrize(
    "formula", ["y ~ bs(x, df=4)", "y ~ center(x) + I(scale(x)^2)", "y ~ poly(x, 2) + cr(k, df=3):x"]
)
def test_each_domain_learns_its_own_knots_and_centres(formula):
    table, _ = made_up()
    sample, new = clustered(table | {"x": table["x"] + table["s"] / 2}), {"x": [1.0], "k": [1]}
    both = sppb.quantile_regression(sample, formula, by="s")
    alone = [sppb.quantile_regression(sample, formula, where=f"s == {s}") for s in (0, 1)]
    for name in ("estimate", "standard_error"):
        assert both[name] == pytest.approx(np.hstack([one[name] for one in alone]), nan_ok=True)
        assert both.predict(new)[name] == pytest.approx(np.hstack([one.predict(new)[name] for one in alone]))


def test_a_prediction_beyond_one_domains_spline():
    table, _ = made_up()
    sample = clustered(table | {"x": table["x"] + table["s"]})
    inside, beyond = sppb.quantile_regression(sample, "y ~ bs(x, df=4)", by="s").predict({"x": [0.5]}).reason
    assert (inside, "beyond" in beyond) == (None, True)
    with pytest.raises(sppb.InputError, match="beyond"):
        sppb.quantile_regression(sample, "y ~ bs(x, df=4)").predict({"x": [9]})


def test_whatever_is_estimable_is_predicted(fit):
    table, _ = made_up()
    redundant = sppb.quantile_regression(clustered(table | {"z": 2 * table["x"] + 1}), "y ~ x + z + g", LEVELS)
    found = redundant.predict({"x": [1, 1], "z": [3, 4], "g": ["b", "b"]})
    right = fit.predict({"x": [1], "g": ["b"]})
    assert found.estimate == pytest.approx([*right.estimate, np.nan, np.nan], nan_ok=True)
    assert found.standard_error[:2] == pytest.approx(right.standard_error)


def test_an_unseen_level_of_a_computed_category_is_refused():
    model = sppb.quantile_regression(clustered(made_up()[0]), "y ~ C(floor(x))")
    assert model.predict({"x": [1.2]}).estimate == pytest.approx(model.estimate.sum())
    with pytest.raises(sppb.InputError, match=r"Unknown category of C\(floor\(x\)\) '7'"):
        model.predict({"x": [7.5]})


def test_wald_tests(fit):
    """Each variance is first multiplied by the factor that widens its interval."""
    roots = np.sqrt(fit._rows.figures.widening)
    covariance = fit.covariance() * np.outer(roots, roots)
    assert fit.test_term("x").f == pytest.approx((fit.estimate**2 / covariance.diagonal())[[1, 5]])
    for test, sums in [
        (fit.test_term("g"), np.eye(8)[2:4]),
        (fit.test_equal_slopes("g"), np.eye(8)[6:] - np.eye(8)[2:4]),
    ]:
        gaps, first = sums @ fit.estimate, test.to_dicts()[0]
        f = gaps @ np.linalg.solve(sums @ covariance @ sums.T, gaps) / 2 * 37 / 38
        assert (first["f"], first["df_numerator"], first["df_denominator"]) == pytest.approx((f, 2, 37))
        assert first["p_value"] == pytest.approx(stats.f.sf(first["f"], 2, 37))
    with pytest.raises(sppb.InputError, match="Unknown term 'z'"):
        fit.test_term("z")


def test_r_spellings_mean_what_they_do_in_r():
    table, x = made_up(whole=np.arange(N) % 7)
    ours = sppb.quantile_regression(clustered(table), "log(y) ~ I(whole^2) + factor(k):x")
    matrix = np.column_stack([x[:, 0], table["whole"] ** 2, *(x[:, 1] * (table["k"] == k) for k in range(3))])
    assert ours.estimate == pytest.approx(naive.fit(matrix, np.log(table["y"]), table["w"], 0.5))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ {open('made', 'w')}", "function 'open'"),
        ("y ~ I(x.tofile('made'))", "function"),
        ("y ~ I(x.__class__)", "Unknown column"),
        ("y ~ I([k for k in x])", "not a whole expression"),
        ("y ~ I(x + 9**9**9)", "undefined"),
        ("y ~ I('`' == open('made', 'w').name == '`')", "function 'open'"),
        ("y ~ lg(x)", "Did you mean 'log'"),
        ("y ~ xx", "column 'xx'"),
        ("y + x", "one outcome"),
        ("y ~ (x", "cannot be used"),
        ("g ~ x", "'g'"),
        ("y ~ log(k)", r"log\(k\) is undefined in rows"),
        ("y ~ C(x)", "too few for the terms"),
        ("y ~ bs(x, df=5000)", "limit"),
    ],
)
def test_a_bad_formula_is_refused_and_runs_no_code(formula, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sppb.InputError, match=message):
        sppb.quantile_regression(clustered(made_up()[0]), formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + I(2 * x)", {}, r"I\(2 \* x\) is collinear with x"),
        ("y ~ g", {"where": "k < 2"}, "No row of the model has g = c"),
        ("y ~ I(c == 3)", {}, r"rests on .*c == 3"),
        ("y ~ I(x > 1.95)", {"p": 0.9}, r"so few rows.*x > 1.95"),
    ],
)
def test_doubts_name_the_term(formula, options, message):
    with warnings.catch_warnings(record=True, action="always") as told:
        sppb.quantile_regression(clustered(made_up()[0]), formula, **options)
    assert pl.Series([str(one.message) for one in told], dtype=str).str.contains(message).any()


def test_a_category_of_one_row_has_no_standard_error():
    model = sppb.quantile_regression(clustered(made_up(g=np.repeat(["a", "b"], [N - 1, 1]))[0]), "y ~ x + g")
    assert (np.isfinite(model.estimate).all(), np.isnan(model.standard_error).tolist()) == (True, [False, False, True])
    assert "single row" in model["g[T.b]"].reason


def test_only_the_term_that_is_not_unique_is_marked():
    table = {"y": np.r_[np.arange(41.0), 100 + np.arange(40.0)], "x": np.repeat([0, 1], [41, 40])}
    model = sppb.quantile_regression(sppb.Sample(table, population_size=10**4), "y ~ x")
    assert ["not unique" in (warning or "") for warning in model.warning] == [False, True]
    assert model.estimate[0] == oracle.quantile([(y, 1) for y in range(41)], 0.5)


def test_pictures(fit, tmp_path):
    panels = fit.plot(tmp_path / "a.png").axes
    assert [axes.get_title() for axes in panels] == ["Intercept", "x", "g[T.b]", "g[T.c]"]
    assert panels[1].lines[0].get_ydata().tolist() == fit.estimate[[1, 5]].tolist()
    (axes,) = fit.plot(tmp_path / "b.png", against="x").axes
    along, heights = axes.lines[1].get_data()
    assert np.polyfit(along, heights, 1)[0] == pytest.approx(fit.estimate[5])


def test_the_command(run, tmp_path):
    formula, sample = "log(bmi) ~ sex * I(age / 10)", sppb.Sample(sppb.read(HEALTH), **DESIGN)
    model, command = (
        sppb.quantile_regression(sample, formula, LEVELS),
        ("regression", HEALTH, FLAGS, "-p 0.25,0.7 -f", [formula]),
    )
    new = {"age": [30, 60], "sex": ["male"] * 2}
    pl.DataFrame(new).write_csv(tmp_path / "new.csv")
    for flags, table, column in [
        ([], model, "standard_error"),
        (["--predict", "age=30,60", "--predict", "sex=male"], model.predict(new), "high"),
        (["--predict", tmp_path / "new.csv"], model.predict(new), "high"),
        (["--test-term", "all"], model.test_term(), "p_value"),
        (
            ["--test-equal-slopes", "sex", "--plot", tmp_path / "a.png", "--against", "age"],
            model.test_equal_slopes("sex"),
            "f",
        ),
    ]:
        assert [row[column] for row in run(*command, flags).rows] == pytest.approx(
            [row[column] for row in table.to_dicts()]
        )
    assert (tmp_path / "a.png").exists()
    assert [row["term"] for row in run(*command, "--wide").rows] == [row["term"] for row in model.to_dicts()[:4]]
