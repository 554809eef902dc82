"""Multiple imputations, stacked and side by side."""

import numpy as np
import pandas as pd
import pytest

import sppb

N, M = 30, 4
WIDE = (
    pd.DataFrame(np.random.default_rng(0).lognormal(0, 1, (N, M)))
    .add_prefix("y")
    .assign(w=np.arange(N) + 5.0, x=range(N))
)
STACKED = pd.concat([WIDE[["w", "x"]].assign(y=WIDE[f"y{m}"], m=m + 1) for m in range(M)], ignore_index=True)
QUICK = {"n_resamples": 50, "rng": 1}


def test_both_layouts_agree_and_count_the_sample_once():
    wide = sppb.Sample(WIDE, weights="w", imputations={"y": "y*"})
    stacked = sppb.Sample(STACKED.sample(frac=1, random_state=0), weights="w", imputations="m")
    assert (stacked.n, stacked.weights.sum()) == (N, M * WIDE["w"].sum())
    first = sppb.quantile(wide, "y", where=WIDE["x"] > 3, **QUICK)
    assert sppb.quantile(stacked, "y", where=STACKED["x"] > 3, **QUICK).to_dicts() == first.to_dicts()
    assert (first.n, np.mean(first.errors**2)) == (N - 4, pytest.approx(first.mse))


def test_a_column_that_was_not_imputed():
    plain = sppb.quantile(sppb.Sample(WIDE, weights="w"), "x", **QUICK)
    for sample in (
        sppb.Sample(WIDE, weights="w", imputations={"y": "y*"}),
        sppb.Sample(STACKED, weights="w", imputations="m"),
    ):
        result = sppb.quantile(sample, "x", **QUICK)
        assert (result.standard_error, result.imputation_share) == (pytest.approx(plain.standard_error), 0)


def test_one_imputation_alone_gets_a_warning():
    with pytest.warns(sppb.UnreliableWarning, match="'y' combines them all"):
        sppb.quantile(sppb.Sample(WIDE, weights="w", imputations={"y": "y*"}), "y1", **QUICK)


def test_the_incomplete_data_of_mice_are_no_imputation():
    data = pd.concat([STACKED[:N].assign(m=0, y=np.nan), STACKED]).rename(columns={"m": ".imp"})
    assert "4 imputations" in str(sppb.Sample(data, weights="w", imputations=".imp"))


def test_a_domain_that_one_imputation_lacks():
    data = STACKED.assign(g=np.where((STACKED["m"] == 2) & (STACKED["x"] < 5), "a", "b"))
    result = sppb.quantile(sppb.Sample(data, weights="w", imputations="m"), "y", by="g", **QUICK)
    assert (result.reason, np.isnan(result.estimate).tolist()) == (
        ("the domain does not occur in every imputation", None),
        [True, False],
    )


@pytest.mark.parametrize(
    ("data", "imputations", "message"),
    [
        (STACKED[1:], "m", "unequal length: 1 has 29, 2 has 30"),
        (STACKED[:N], "m", "only one imputation"),
        (STACKED.assign(m=STACKED["m"].where(STACKED["x"] > 0)), "m", "missing in rows 1, 31"),
        (WIDE, {"y": "y*", "z": ["x", "w"]}, "same number of columns"),
        (WIDE, {"y": ["y0", "y0"]}, "twice"),
        (WIDE, {"y": ["y0", "y9"]}, "Unknown column 'y9'"),
        (WIDE, ["y0", "y1"], "or a mapping"),
    ],
)
def test_bad_imputations(data, imputations, message):
    with pytest.raises(sppb.InputError, match=message):
        sppb.Sample(data, weights="w", imputations=imputations)
