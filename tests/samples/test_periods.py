"""Stacked periods: each keeps its own figures, and shared clusters keep their covariance."""

import numpy as np
import pandas as pd
import pytest
from cases import COUNTS, FEWER, cases, with_flags
from helpers import Z, assert_same_mean
from hypothesis import assume, given
from hypothesis import strategies as st

import sppb

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")

DESIGN = {"weights": "w", "strata": "s", "clusters": "c", "period": "year"}
NAMES = ("estimate", "standard_error", "low", "high", "df", "design_effect")


@given(
    cases(by=[[], ["sex"]]),
    st.sampled_from([0, 2, 100]),
    st.sampled_from([0.5, "total", "poverty-rate", "gini", "count"]),
    st.sampled_from([None, "adjust", "average", "remove", "pool", "imputed"]),
    st.sampled_from([1, 3]),
)
def test_another_period_changes_nothing(case, shift, what, more, year):
    """The other period shares all the clusters, some of them or none, and has other values, rows and weights."""
    assume(more is None or "replicates" not in case.design)
    assume("within" not in case.design.get("calibrate_to", {}))  # A known quantile is of all the periods together.
    if what == "count":
        case, what = case._replace(columns=["equal"], by=["sex"]), "total"
    if more == "imputed":
        case = with_flags(case, "hot-deck")
    elif more and case.design.get("strata") and case.design.get("clusters") == "c":
        rows = [row | {"s": 2} if row["c"] == 0 else row for row in case.rows]
        case = case._replace(rows=rows, design=case.design | {"single_unit": more})
    case = case._replace(bandwidth="auto")
    other = [row | {"c": row["c"] + shift, "y": row["y"] and 2 * row["y"] + 1, "year": 2} for row in case.rows]
    other, grown = [row for row in other if row["id"] < 20], 1.5
    other = [row | {name: row[name] and row[name] * grown for name in ("w", "gappy", "equal")} for row in other]
    other = [row | {f"half{r}": row[f"half{r}"] * grown for r in range(4)} for row in other]
    rows = [*other, *(row | {"year": year} for row in case.rows)]
    design = case.design | {"period": "year"}
    if "calibrate_to" in design:
        rows = [row | {"post": row["post"] + 2 * (row["year"] == 2)} for row in rows]
        design["calibrate_to"] = {"post": COUNTS["post"] | {2: 900, 3: 950}}
        if shift and "bounds" not in design:  # It has a total too, which linear calibration may fail to meet.
            rows = [row | {"later": (row["id"] + 1.0) * (row["year"] == 2)} for row in rows]
            lowest = [min(row["later"] for row in rows if row["post"] == post) for post in (2, 3)]
            design["calibrate_to"]["later"] = 900 * lowest[0] + 950 * lowest[1] + 1000
    stacked = case._replace(rows=rows, design=design, by=[*case.by, "year"])
    function = sppb.quantile if what == 0.5 else sppb.indicator
    beside = [row for row in stacked.run(function, [what]).to_dicts() if row["year"] == year]
    for row, alone in zip(beside, case.run(function, [what]).to_dicts(), strict=True):
        assert [row[name] for name in NAMES] == pytest.approx([alone[name] for name in NAMES], 1e-6, 1e-7, nan_ok=True)


def rotating(rng, kept=24, clusters=32):
    """In each of two strata, the second year keeps some of the first's clusters, whose sizes and values persist."""
    effects, frames = rng.normal(10, 1, (2, 2 * clusters)), []
    for year, first in [(1, 0), (2, clusters - kept)]:
        s, c = np.repeat([0, 1], clusters), np.tile(np.arange(first, first + clusters), 2)
        y = effects[s, c] + 5 * s + rng.normal(0, 0.3, len(s))
        frames.append(pd.DataFrame({"year": year, "s": s, "c": c, "w": 50.0, "y": y}))
    return pd.concat(frames)


@pytest.mark.parametrize("kept", [0, 24, 32])
def test_a_change_and_an_average_in_repeated_samples(rng, kept):
    estimates, mses = [], []
    for _ in range(300):
        sample = sppb.Sample(rotating(rng, kept), **DESIGN)
        totals = sppb.indicator(sample, "y", "total", by="year", overall=True)
        results = totals.difference(2, 1), totals["All"], totals[0]
        estimates.append([one.estimate for one in results])
        mses.append([one.mse for one in results])
    assert np.abs(np.log(np.mean(mses, axis=0) / np.var(estimates, axis=0, ddof=1))).max() < Z * np.sqrt(2 / 299)


@pytest.mark.parametrize("kept", [0, 24, 32])
@pytest.mark.parametrize("size", [None, 200])
def test_resamples_keep_each_period_and_their_covariance(rng, kept, size):
    sample = sppb.Sample(
        table := rotating(rng, kept).assign(N=size, w=200 / 32), **DESIGN, population_size=size and "N"
    )
    formula, drawn = (sppb.indicator(sample, "y", "total", by="year", method=m, rng=1) for m in (None, "bootstrap"))
    exported = (table.y.to_numpy() * [table.year == 1, table.year == 2]) @ sample.replicate_weights(1000, rng=1)
    correlation = formula.covariance()[0, 1] / formula.standard_error.prod()
    for errors in (drawn.errors, exported - formula.estimate[:, np.newaxis]):
        assert_same_mean(errors[0] ** 2, formula.mse[0])
        assert_same_mean(errors[1] ** 2, formula.mse[1])
        assert np.corrcoef(errors)[0, 1] == pytest.approx(correlation, abs=Z / np.sqrt(1000))


def test_any_design_resamples_a_whole_panel_and_refuses_a_rotating_one(rng):
    def sample(kept):
        table = rotating(rng, kept).assign(pi=lambda t: 0.05 + t.c / 500).drop(columns="w")
        return sppb.Sample(table, pi="pi", strata="s", clusters="c", period="year")

    panel = sample(32)
    formula, drawn = (sppb.indicator(panel, "y", "mean", by="year", method=m, rng=1) for m in (None, "bootstrap"))
    assert_same_mean(drawn.difference(2, 1).errors ** 2, formula.difference(2, 1).mse)
    with pytest.raises(sppb.InputError, match="share only some clusters"):
        sppb.quantile(sample(24), "y", method="bootstrap")


def test_a_shared_cluster_is_one_cluster(rng):
    sample = sppb.Sample(rotating(rng), **DESIGN)
    assert "2 strata, 80 clusters" in str(sample)
    assert sppb.indicator(sample, "y", "mean", by="year", overall=True).df.tolist() == [62, 62, 78]
    twice = sppb.Sample(pd.concat([rotating(rng)] * 2), **DESIGN)
    assert "inside one cluster" in sppb.quantile(twice, "y", by="s", where="c == 10").reason[0]


@FEWER
@given(st.sampled_from(["y", "x"]), st.sampled_from([{}, {"where": "x > 0"}, {"by": "kind"}, {"weight_by": "one"}]))
def test_a_pooled_total_counts_the_periods_that_have_the_item(column, options):
    table = pd.concat([rotating(np.random.default_rng(0)), rotating(np.random.default_rng(1)).eval("year = year + 2")])
    asked = np.where(table.year <= 3, 1, np.nan)
    table = table.assign(x=table.y * asked, kind=asked, one=asked)
    count = 4 if column == "y" and not options else 3
    result = sppb.indicator(sppb.Sample(table, **DESIGN), column, "total", **options)
    own = table[table.year <= count]
    assert result[0].estimate == pytest.approx(own.w @ own.y / count)
    assert result[0].warning is None
    assert "by" in options or f"the {count} periods that have it" in str(result)


def test_a_domain_without_a_row_in_one_period_gets_a_warning(rng):
    table = rotating(rng).assign(late=lambda t: t.c > 33)
    totals = sppb.indicator(sppb.Sample(table, **DESIGN), "y", ["total", "mean"], by="late")
    assert ["no row in 1 of its 2 periods" in str(one) for one in totals.warning] == [False, False, True, False]


@pytest.mark.parametrize("design", [{}, {"clusters": "c"}, {"strata": "g", "population_size": "size"}])
@pytest.mark.parametrize("imputed", [None, sppb.Imputed("y", flag="flag", method="hot-deck")])
def test_a_small_calibrated_period_beside_a_large_one(rng, design, imputed):
    """Their weights are on different scales, and the large one has far more rows for each total."""

    def year(number, n, scale):
        g, k = np.arange(n) % 4, np.arange(n)
        columns = {"y": rng.lognormal(size=n), "w": scale * rng.uniform(1, 3, n), "g": g, "size": n * number}
        return pd.DataFrame(columns | {"year": number, "cell": 4 * number + g, "c": k // 3, "flag": k % 7 == 0})

    def figures(table):
        counts = {"cell": (1.1 * table.groupby("cell").w.sum()).to_dict()}
        sample = sppb.Sample(table, weights="w", period="year", calibrate_to=counts, imputed=imputed, **design)
        rows = sppb.indicator(sample, "y", ["median", "mean", "total"], by="year").to_dicts()
        return [row[name] for row in rows if row["year"] == 1 for name in NAMES]

    small, large = year(1, 60, 1), year(2, 900, 30)
    assert figures(pd.concat([large, small])) == pytest.approx(figures(small), rel=1e-7)


def two_years(rng):
    """Each year has a size and a total of its own. Only raking can lower the second's total by 45%."""
    table = pd.DataFrame({"year": np.repeat([1, 2], 200), "x": rng.lognormal(0, 0.6, 400), "w": 10.0})
    table = table.assign(y=table.x * rng.lognormal(0, 0.5, 400), sex=rng.integers(0, 2, 400))
    table = table.assign(cell=2 * table.year + table.sex, **{f"x{k}": table.x * (table.year == k) for k in (1, 2)})
    return table, {"x1": 12 * table.x1.sum(), "x2": 5.5 * table.x2.sum()}


@pytest.mark.parametrize("first", ["a total", "counts alone"])
def test_each_period_is_calibrated_by_the_method_that_it_has_alone(rng, first):
    table, totals = two_years(rng)
    table["band"] = 2 * table.year + (table.x > 1)

    def sample(years):
        counts = {name: {2 * k + j: 900 + 200 * (j == more) for k in years for j in (0, 1)} for name, more in margins}
        known = counts | {f"x{k}": totals[f"x{k}"] for k in years if k == 2 or first == "a total"}
        return sppb.Sample(table[table.year.isin(years)], weights="w", period="year", calibrate_to=known)

    margins = [("cell", 0)] if first == "a total" else [("cell", 0), ("band", 1)]
    if first == "counts alone":
        totals["x2"] = 11 * table.x2.sum()
    both, alone = sample([1, 2]), [sample([1]), sample([2])]
    assert "(linear or raking, by period)" in str(both)
    assert both.weights == pytest.approx(np.concatenate([one.weights for one in alone]), rel=1e-7)
    figures = [sppb.indicator(one, "y", ["mean", "median"], by="year").to_dicts() for one in (both, *alone)]
    for row, own in zip(figures[0], figures[1] + figures[2], strict=True):
        assert [row[name] for name in NAMES] == pytest.approx([own[name] for name in NAMES], rel=1e-6)


def test_a_period_keeps_its_linear_replicates_beside_a_raked_one(rng):
    """Within a cluster, a replicate's factors differ only by its calibration."""
    table, totals = two_years(rng)
    table["c"], known = np.arange(400) // 5, {"year": {1: 2000, 2: 2000}} | totals
    sample = sppb.Sample(table, weights="w", clusters="c", period="year", calibrate_to=known)
    for weights in sample.replicate_weights(20, rng=1).T:
        drawn = table.assign(factor=weights / sample.weights).query("factor > 0")
        for rows, link in [(drawn[:5], np.positive), (drawn[-5:], np.log)]:
            assert abs(np.corrcoef(rows.x, link(rows.factor))[0, 1]) == pytest.approx(1, abs=1e-10)


def test_a_total_of_all_the_periods_is_still_met(rng):
    table, _ = two_years(rng)
    known = {"year": {1: 2000, 2: 2100}, "x": 11 * table.x.sum()}
    weights = sppb.Sample(table, weights="w", period="year", calibrate_to=known).weights
    assert [weights[:200].sum(), weights[200:].sum(), weights @ table.x] == pytest.approx([2000, 2100, known["x"]])
