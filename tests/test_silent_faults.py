"""Inputs on which two features meet. Each gives the right standard error, or a message that names the cause."""

import math
import unicodedata
import warnings

import numpy as np
import oracle
import pandas as pd
import polars as pl
import pytest
from helpers import DATA, Z, households
from scipy import stats

import sppb
from sppb import ReplicateWeights


def people(n=600):
    """Incomes, a weight, and 80 successive-difference replicates of it."""
    rng = np.random.default_rng(1)
    y, w = rng.lognormal(10.5, 0.8, n).round(), rng.uniform(40, 160, n).round()
    steps = np.diff(rng.choice([-1, 1], (80, n + 1)))
    return pd.DataFrame({"y": y, "w": w} | {f"rep{r + 1}": w * (1 + 2**-1.5 * steps[r]) for r in range(80)})


def replicated(table, **more):
    return sppb.Sample(table, weights="w", replicates=ReplicateWeights("rep*", "sdr", **more))


def error_of_total(sample, **options):
    return sppb.indicator(sample, "y", "total", **options).standard_error


def firms(fraction):
    """A stratum that is taken whole, and one that is sampled. The weights of both have been adjusted."""
    rng, sizes = np.random.default_rng(0), [50, 300]
    table = pd.DataFrame({"N": np.repeat([50, round(300 / fraction)], sizes), "id": range(350)})
    table["y"] = np.r_[rng.lognormal(8, 1, 50), rng.lognormal(3, 0.7, 300)]
    table["w"] = np.repeat([1, 1 / fraction], sizes) * rng.uniform(0.9, 1.1, 350)
    return table


@pytest.mark.parametrize("fraction", [0.1, 0.5, 0.9375])
@pytest.mark.parametrize("design", [{}, {"clusters": "id"}, {"design": "srswor"}])
def test_a_population_size_beside_weights_sets_only_the_correction(fraction, design):
    table = firms(fraction)
    sample = sppb.Sample(table, strata="N", population_size="N", weights="w", **design)
    assert error_of_total(sample) ** 2 == pytest.approx((1 - fraction) * 300 * (table.w * table.y)[50:].var())
    assert "weights as given" in str(sample)


@pytest.mark.parametrize("design", [{"design": "systematic-pps"}, {"design": "poisson"}, {"clusters": "pair"}])
def test_a_stratum_that_is_taken_whole_has_no_variance(design):
    table = firms(0.1).eval("pair = id // 2")
    table["size"] = table.N // (2 if "clusters" in design else 1)
    sample = sppb.Sample(table, strata="N", population_size="size", weights="w", **design)
    assert error_of_total(sample, where="N == 50") == 0


@pytest.mark.parametrize("gap", [0, np.nan])
def test_a_year_without_replicates(gap):
    years = people().assign(year=np.repeat([1, 2], 300))
    years.loc[years.year == 1, "rep1":"rep80"] = gap
    found, alone = sppb.quantile(replicated(years), "y", by="year"), sppb.quantile(replicated(years[300:]), "y")
    assert found.standard_error == pytest.approx([math.nan, alone.standard_error], nan_ok=True)
    assert (found.estimate[0], math.isnan(found.df[0])) == (
        sppb.quantile(replicated(people()[:300]), "y").estimate,
        True,
    )
    assert "replicate weight" in found.reason[0]
    both = sppb.indicator(replicated(years), "y", ["mean", "poverty-rate"], where="y > 0")
    assert np.isnan(both.standard_error).all()


def test_a_blank_replicate_in_the_only_domain_is_an_error():
    table = people()
    table.loc[[4, 9], "rep7"] = np.nan
    with pytest.raises(sppb.InputError, match=r"missing or infinite in rows 5, 10.*with 0"):
        sppb.quantile(replicated(table), "y")


def test_a_total_in_a_domain_whose_main_weights_are_on_another_scale():
    table = people().assign(country=np.repeat([1, 2], 300))
    right = sppb.indicator(replicated(table), "y", ["total", "mean"], by="country").standard_error * [1.3, 1, 1, 1]
    table["w"] *= np.where(table.country == 1, 1.3, 1.0)
    found = sppb.indicator(replicated(table), "y", ["total", "mean"], by="country")
    # The errors are then measured from the mean of the 80 replicates, which takes off about an 80th of the variance.
    assert found.standard_error == pytest.approx(right, rel=Z**2 / 160)
    assert "another scale" in found.methodology


@pytest.mark.parametrize("stray", [{"rep": 1}, {"rep_id": range(600)}, {"report": "yes"}])
def test_a_column_that_only_shares_the_patterns_stem(stray, tmp_path, run):
    expected = error_of_total(replicated(people()))
    with pytest.warns(sppb.SppbWarning, match=f"also matches '{next(iter(stray))}'"):
        assert error_of_total(replicated(people().assign(**stray))) == expected
    people().assign(**stray).to_csv(file := tmp_path / "a.csv", index=False)
    flags = "-c y --name total --weights w --replicate-weights rep* --replicate-method sdr --format json"
    assert run("indicator", file, flags).rows[0]["standard_error"] == pytest.approx(expected)


def test_the_main_weight_as_replicate_0():
    assert error_of_total(replicated(people().eval("rep0 = w"))) == error_of_total(replicated(people()))


@pytest.mark.parametrize("scale", [1, 0.01])
@pytest.mark.parametrize("cells", [1, np.arange(600) % 2, np.arange(600) % 80 + 1, 2020])
def test_a_numbered_column_that_is_no_replicate(cells, scale):
    table = people()
    table.loc[:, "w":] *= scale
    with pytest.raises(sppb.InputError, match=r"'rep81' bears no relation"):
        replicated(table.assign(rep81=cells))


@pytest.mark.parametrize("mean_weight", [100, 1, 0.5])
@pytest.mark.parametrize(("cells", "message"), [((0, 1), "flags"), ((-1, 1), "flags"), ((0.5, 1.5), "factors")])
def test_flags_or_factors_as_whole_weights(cells, message, mean_weight):
    table = people()[["y", "w"]]
    table = table.assign(w=table.w * mean_weight / table.w.mean())
    columns = pd.DataFrame(np.random.default_rng(2).choice(cells, (600, 64))).add_prefix("rep")
    with pytest.raises(sppb.InputError, match=f"{message}.*`multipliers=`"):
        replicated(table.join(columns))


def districts():
    """Schools in 15 districts of very uneven sizes, with their jackknife weights."""
    schools = pd.read_csv(DATA / "apiclus1.csv").rename(columns={"pw": "w"})
    return schools.assign(**{f"rep{d}": schools.w * (schools.dnum != d) * 15 / 14 for d in set(schools.dnum)})


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("options", [{}, {"df": 14}])
def test_a_domain_inside_one_hidden_cluster(noise, options, rng):
    schools = districts()
    weights = [name for name in schools if name.startswith("rep")]
    schools[weights] *= 1 + noise * rng.standard_normal((len(schools), 15))
    sample = sppb.Sample(schools, weights="w", replicates=ReplicateWeights("rep*", "jk1", **options))
    for function, what in ((sppb.quantile, 0.5), (sppb.indicator, "mean"), (sppb.indicator, "poverty-rate")):
        inside = function(sample, "api00", what, where="dnum == 716", reliability="nchs")
        assert (math.isnan(inside.standard_error), "inside one cluster" in inside.reason) == (True, True)
        assert "cannot be ruled out" in inside.flag
    assert sppb.quantile(sample, "api00", where="dnum in (716, 413)").standard_error > 0


def test_a_poverty_rate_has_its_own_domains_degrees_of_freedom():
    found = sppb.indicator(households(), "income", ["poverty-rate", "mean"], by="region").df
    assert found[::2].tolist() == found[1::2].tolist()


def test_a_ratio_of_totals_is_linearised():
    schools = districts().assign(one=1)
    sample, few = sppb.Sample(schools, weights="w", clusters="dnum"), schools.dnum.isin([61, 135, 178, 716])
    ratio = (schools.w * schools.api00)[few].sum() / schools.w[few].sum()
    scores = few * schools.w * (schools.api00 - ratio) / schools.w[few].sum()
    expected = math.sqrt(oracle.cluster_variance(schools.to_dict("records"), scores, "one", "dnum"))
    mean = sppb.indicator(sample, "api00", "mean", where=few)
    for seed in (1, 2):
        found = sppb.indicator(sample, ["api00", "one"], "total", where=few, rng=seed).ratio("api00", "one")
        assert found.standard_error == pytest.approx(expected)
        assert found.high - found.low < 1.5 * (mean.high - mean.low)


def test_a_ratio_of_totals_that_miss_different_rows():
    table = people().eval("x = y + w")
    table.loc[:50, "x"] = np.nan
    with pytest.warns(sppb.UnreliableWarning, match="missing in different rows.*`where=`"):
        sppb.indicator(replicated(table), ["y", "x"], "total").ratio("y", "x")
    assert not sppb.indicator(replicated(table), ["y", "x"], "total", where="x > 0").ratio("y", "x").warning


@pytest.mark.parametrize("one", [1, 0.1])
def test_the_design_effect_of_a_count(one):
    schools = districts().assign(one=one).eval("large = enroll > 900")
    sample, marks = sppb.Sample(schools, weights="w", clusters="dnum"), schools.large.astype(float)
    variance = oracle.cluster_variance(schools.to_dict("records"), schools.w * marks, "one", "dnum")
    found = sppb.indicator(sample, "one", "total", by="large").design_effect
    assert found[1] == pytest.approx(variance / (schools.w.sum() ** 2 * marks.var() / len(schools)))
    assert math.isnan(sppb.indicator(sample, "one", "total").design_effect)


@pytest.mark.parametrize("bandwidth", ["auto", "none"])
def test_a_share_and_a_count_stay_within_their_bounds(bandwidth):
    table = people().assign(rare=np.arange(600) < 2, common=np.arange(600) >= 2)
    found = sppb.indicator(replicated(table), ["rare", "common"], ["mean", "total"], bandwidth=bandwidth)
    assert (found.low[0], found.low[1], found.high[2]) == (0, 0, 1)


def test_the_nchs_rule_for_counts():
    weights = np.where(np.arange(600) % 15 == 0, 900.0, 10.0)
    table = pd.DataFrame({"y": 1, "w": weights, "g": np.digitize(np.arange(600), [30, 140]), "c": np.arange(600) % 29})
    table.loc[(table.g == 1) & (table.c >= 5), "g"] = 2
    table.loc[table.g == 1, "w"] = 10.0
    found = sppb.indicator(
        sppb.Sample(table, weights="w", clusters="c"), "y", "total", by="g", reliability="nchs-counts"
    )
    kish = table.groupby("g").w.agg(lambda w: w.sum() ** 2 / (w @ w)).to_numpy()
    reach = stats.t.ppf(0.975, found.df) * found.cv
    assert (found.n >= 10).all()
    assert ["effective_n < 10" in str(flag) for flag in found.flag] == (kish < 10).tolist() == [True, False, False]
    wide = np.exp(reach) - np.exp(-reach) > 1.6
    assert ["log_width > 160%" in str(flag) for flag in found.flag] == wide.tolist() == [True, True, False]


@pytest.mark.parametrize(("code", "unit"), [(9999999, 1), (99998, 0.1), (999, 1e-3), (999.9, 1e-3), (-9, 1), (-99, 1)])
def test_a_code_for_a_missing_value(code, unit):
    table = people()[["y", "w"]].eval(f"y = y * {unit}")
    sample = sppb.Sample(table.assign(y=table.y.where(table.index % 5 > 0, code)), weights="w")
    with pytest.warns(sppb.UnreliableWarning, match=f"value {code} looks like a code.*`missing=`"):
        sppb.quantile(sample, "y")
    assert not sppb.quantile(sample, "y", where=f"y != {code}").warning


@pytest.mark.parametrize("values", [np.arange(1, 100), np.arange(-9, 90), np.arange(99) % 10])
def test_true_values_that_are_spelled_like_a_code(values):
    assert "code" not in str(sppb.quantile(sppb.Sample({"y": values}, population_size=5000), "y").warning)


@pytest.mark.parametrize(("column", "design"), [("y", {"population_size": 9000}), ("w", {"weights": "w"})])
def test_a_row_of_totals(column, design):
    table = people()[["y", "w"]]
    with warnings.catch_warnings(action="error"):
        sppb.indicator(sppb.Sample(table, **design), "y", "mean")
    table.loc[600] = {"y": np.nan, column: table[column].sum()}
    with pytest.warns(sppb.SppbWarning, match=f"{column!r} is the sum.*row of totals.*Remove"):
        sppb.indicator(sppb.Sample(table, **design), "y", "mean")


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_a_label_in_both_of_unicodes_forms(frame):
    forms = [unicodedata.normalize(form, "Bogotá") for form in ("NFC", "NFD")]
    sample = sppb.Sample(
        frame({"y": range(60), "town": [*forms, "Cali"] * 20}), strata="town", population_size=math.inf
    )
    assert [(row["town"], row["n"]) for row in sppb.quantile(sample, "y", by="town").to_dicts()] == [
        (forms[0], 40),
        ("Cali", 20),
    ]
    assert [sppb.quantile(sample, "y", where=f"town == {form}").n for form in forms] == [40, 40]
    assert "2 strata" in str(sample)


def test_the_heading_counts_no_cluster_that_was_added():
    table = {"y": range(25), "w": [3] * 25, "c": np.arange(25) // 5, "s": np.arange(25) // 10}
    assert "5 clusters" in str(sppb.Sample(table, weights="w", strata="s", clusters="c", single_unit="adjust"))


def test_true_replicates_of_a_few_clusters_are_accepted(rng):
    for _ in range(50):
        cluster = np.repeat(np.arange(6), 25)
        weights = rng.uniform(50, 150, 6)[cluster]
        columns = {f"rep{r}": weights * rng.choice([0.5, 1.5], 6)[cluster] for r in range(1, 81)}
        sample = replicated(pd.DataFrame({"y": rng.normal(size=150), "w": weights} | columns))
        assert sppb.indicator(sample, "y", "mean").standard_error > 0


def test_an_empty_replicate_column_is_named():
    with pytest.raises(sppb.InputError, match="no number in 'rep7'"):
        replicated(people().assign(rep7=np.nan))
