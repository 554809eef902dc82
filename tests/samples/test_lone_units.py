"""The choices of `single_unit=`, against R's survey 4.5 and the definition."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z, assert_same_mean
from hypothesis import given
from hypothesis import strategies as st

import sppb

TABLE = pd.DataFrame(
    {
        "s": np.repeat([1, 1, 2, 2, 3, 4, 5, 5, 5], 2),
        "c": np.repeat(range(9), 2),
        "w": np.repeat([4, 4, 6, 6, 5, 3, 8, 8, 8], 2),
        "N": np.repeat([8, 8, 12, 12, 5, 3, 24, 24, 24], 2),
        "y": [20, 26, 31, 28, 25, 19, 40, 33, 27, 22, 35, 30, 21, 24, 38, 29, 23, 36],
        "across": [1, 2] * 9,
        "region": [1] * 10 + [2] * 8,
    }
)
DESIGN = {"weights": "w", "strata": "s", "clusters": "c", "single_unit": "adjust"}
# The standard errors of the total, of the totals by `across` and by `region`, and of the mean.
FROM_R = {
    None: [283.41127468272, 176.67092936856, 146.61514246489, 183.81120749291, 249.25100300701, 2.33182792993],
    "N": [254.25287952936, 160.92720026772, 131.52439570919, 167.04265323563, 215.35406891907, 2.14185047786],
}


@pytest.mark.parametrize("size", FROM_R)
def test_standard_errors_are_those_of_r(size):
    sample = sppb.Sample(TABLE, **DESIGN, population_size=size)
    calls = [("total", None), ("total", "across"), ("total", "region"), ("mean", None)]
    found = np.hstack([sppb.indicator(sample, "y", name, by=by).standard_error for name, by in calls])
    assert found == pytest.approx(FROM_R[size], rel=1e-7)


def many_strata(rng):
    """Clusters of nearly one size, so that a total measured from 0 would have many times the variance."""
    stratum = np.append(np.arange(200) // 2, np.arange(100, 120))
    return pd.DataFrame({"s": stratum, "c": range(220), "w": 10, "y": rng.normal(10, 1, 220), "half": stratum % 2})


def test_the_bootstrap_measures_from_the_grand_mean_too(rng):
    sample = sppb.Sample(many_strata(rng), **DESIGN)
    formula, drawn = (sppb.indicator(sample, "y", "total", by="half", method=m, rng=1) for m in (None, "bootstrap"))
    for errors, mse in zip(drawn.errors, formula.mse, strict=True):
        assert_same_mean(errors**2, mse)


def test_exported_weights_do(rng):
    sample = sppb.Sample(table := many_strata(rng), **DESIGN)
    totals = table.y.to_numpy() @ sample.replicate_weights(2000, rng=1)
    assert totals.var() == pytest.approx(sppb.indicator(sample, "y", "total").mse, rel=Z * np.sqrt(2 / 2000))


def test_a_preset_adjusts_unless_it_is_told_otherwise(tmp_path, run):
    table = TABLE.rename(columns={"w": "WTFA_A", "s": "PSTRAT", "c": "PPSU"})
    assert sppb.indicator(sppb.Sample(table, preset="nhis"), "y", "total").standard_error == pytest.approx(283.411275)
    with pytest.raises(sppb.InputError, match="only one sampled cluster"):
        sppb.Sample(table, preset="nhis", single_unit="error")
    table.to_csv(tmp_path / "a.csv", index=False)
    command = "quantile", tmp_path / "a.csv", "-c y --preset nhis"
    assert (run(*command).status, run(*command, "--single-unit error").status) == (0, 1)


AVERAGED = DESIGN | {"single_unit": "average"}


@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
@given(st.permutations(range(18)), st.sets(st.integers(0, 17), max_size=4), st.sampled_from([None, "N"]))
def test_the_average_is_that_of_the_other_strata_which_a_domain_reaches(order, missing, size):
    table = TABLE.assign(y=TABLE.y.mask(TABLE.index.isin(missing))).iloc[list(order)]
    result = sppb.indicator(sppb.Sample(table, **AVERAGED, population_size=size), "y", "total", by="across")
    for row in result.to_dicts():
        table["t"] = (table.w * table.y).where(table.across == row["across"])
        variances = []
        for _, stratum in table.groupby("s"):
            totals = stratum.groupby("c").t.sum()
            if stratum.t.notna().any():
                variances.append(len(totals) * totals.var() * (1 - len(totals) / stratum.N.max() if size else 1))
        assert row["mse"] == pytest.approx(np.nanmean(variances) * len(variances))


@pytest.mark.parametrize("what", ["total", "median"])
def test_the_bootstrap_averages_too(rng, what):
    table = many_strata(rng)
    certain, averaged = (
        sppb.indicator(
            sppb.Sample(table, **design), "y", what, where="s >= 80", method="bootstrap", bandwidth=0.3, rng=1
        )
        for design in (AVERAGED | {"single_unit": "certain"}, AVERAGED)
    )
    assert_same_mean(averaged.errors**2, 2 * certain.errors**2)


def test_strata_of_one_unit_alone_have_no_average():
    sample = sppb.Sample(TABLE, **AVERAGED)
    result = sppb.indicator(sample, "y", "total", where="s in (3, 4)")
    assert (result.estimate, np.isnan(result.standard_error)) == (440, True)
    assert "no variance to average" in str(result)
    with pytest.raises(sppb.InputError, match="adjust or pool"):
        sample.replicate_weights(10)


STAGED = {"strata": "s", "clusters": ["c", "across"], "population_size": ["N", 5]}


@pytest.mark.filterwarnings("ignore::sppb.SppbWarning")
@given(st.permutations(range(18)), st.sampled_from(["certain", "remove", "adjust", "average"]))
def test_only_certainty_changes_the_second_stage(order, choice):
    table = TABLE.assign(drawn=TABLE.groupby("s").c.transform("nunique"))
    table["t"] = table.y * table.N / table.drawn * 5 / 2
    clusters = table.groupby("c").agg(
        s=("s", "max"), N=("N", "max"), n=("drawn", "max"), t=("t", "sum"), v=("t", "var")
    )
    lone, fraction = clusters.n == 1, clusters.n / clusters.N
    squares = (1 - fraction) * (clusters.t - clusters.groupby("s").t.transform("mean")) ** 2
    first = (squares * clusters.n / (clusters.n - 1))[~lone].sum() * (5 / 3 if choice == "average" else 1)
    first += (choice == "adjust") * ((1 - fraction) * (clusters.t - clusters.t.mean()) ** 2)[lone].sum()
    second = (fraction.mask(lone & (choice == "certain"), 1) * (1 - 2 / 5) * 2 * clusters.v).sum()
    sample = sppb.Sample(table.iloc[list(order)], **STAGED, single_unit=choice)
    assert sppb.indicator(sample, "y", "total").mse == pytest.approx(first + second)


def test_resamples_and_exported_weights_remove_the_first_stage_too():
    table = TABLE.query("s in (3, 4)")
    sample = sppb.Sample(table, **STAGED, single_unit="remove")
    formula, drawn = (sppb.indicator(sample, "y", "total", method=m, rng=1) for m in (None, "bootstrap"))
    assert_same_mean(drawn.errors**2, formula.mse)
    exported = table.y.to_numpy() @ sample.replicate_weights(2000, rng=1)
    assert_same_mean((exported - formula.estimate) ** 2, formula.mse)
