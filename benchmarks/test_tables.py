"""The figures of an analyst's tables beside the deciles of the same domains, and regression beside statsmodels."""

import numpy as np
import polars as pl
import pytest
from workloads import DECILES, TABLES, households

import sppb
from sppb.regression.fitting import Model, independent_columns
from sppb.support.blas import one_blas_thread

DESIGN = {"weights": "w", "strata": "stratum", "clusters": "cluster"}


@pytest.mark.parametrize("name", TABLES)
def test_table(timed, name):
    table = households().with_columns(x=pl.col("y") * (1 + pl.col("age") / 8), persons=1 + pl.col("age") % 4)
    groups = sppb.ntiles("y", 10)
    fixed = sppb.cut("y", table["y"].to_numpy()[table["y"].arg_sort()[5000::5000]])
    derive, line = {"each": "y / persons"} if name == "derived" else None, {"poverty_line": 12_000}

    def sample(**more):
        return sppb.Sample(table, **DESIGN, **more)

    def ours():
        own, by = sample(derive=derive, period="sex" if name == "periods" else None), {"by": "region"}
        return {
            "derived": lambda: sppb.quantile(own, "each", DECILES, weight_by="persons", overall=True, **by),
            "group means": lambda: sppb.indicator(own, "x", "mean", by=groups),
            "group medians": lambda: sppb.quantile(own, "x", by=groups),
            "proportions": lambda: sppb.proportion(own, sppb.cut("y", [10_000, 20_000, 40_000]), **by),
            "ratio": lambda: sppb.ratio(own, "x", "y", **by),
            "fgt": lambda: sppb.indicator(own, "y", ["fgt0", "fgt1", "fgt2"], **line, **by),
            "periods": lambda: sppb.indicator(own, "y", "fgt1", **by),
            "theil": lambda: sppb.indicator(own, "y", "theil", **by),
        }[name]()

    timed(ours, 7, baseline=lambda: sppb.quantile(sample(), "x", DECILES, by=fixed if "group" in name else "region"))


def model():
    """60,000 rows and 25 columns, half of them flags."""
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(60_000), rng.normal(size=(60_000, 12)), rng.random((60_000, 12)) < 0.3])
    return x, x @ rng.normal(size=25) + rng.standard_t(4, 60_000) * np.exp(x[:, 1] / 4)


def test_regression(timed):
    """Ours has its formula and its standard errors too."""
    from statsmodels.regression.quantile_regression import QuantReg

    x, y = model()
    table = {f"x{k}": x[:, k].copy() for k in range(1, 25)}
    formula, table = (
        f"y ~ {' + '.join(table)}",
        table | {"y": y, "w": np.full(60_000, 99.0), "c": np.arange(60_000) // 20},
    )
    sample = sppb.Sample(table, weights="w", clusters="c")
    fit = timed(lambda: sppb.quantile_regression(sample, formula), 5, baseline=lambda: QuantReg(y, x).fit(0.5))
    assert fit.estimate == pytest.approx(QuantReg(y, x).fit(0.5).params, abs=1e-3)


def test_regression_fit(timed):
    """The fit alone, from the model matrix, as statsmodels takes it."""
    from statsmodels.regression.quantile_regression import QuantReg

    x, y, weights = *model(), np.ones(60_000)

    def ours():
        with one_blas_thread():
            return Model(x, independent_columns(x, weights)[1]).fit(np.arange(len(y)), y, weights, np.array([0.5]))

    timed(ours, 5, baseline=lambda: QuantReg(y, x).fit(0.5))


def test_release(timed, tmp_path):
    """Twenty tables in one workbook, beside one reading and the twenty calls."""
    households().write_csv(tmp_path / "people.csv")
    conditions = [f"age >= {k % 5} & sex >= {k // 5 % 2} & region >= {k // 10}" for k in range(20)]
    (path := tmp_path / "release.toml").write_text(
        "version = 1\n[sample]\nfile = 'people.csv'\nweights = 'w'\nstrata = 'stratum'\nclusters = 'cluster'\n"
        "[defaults]\ncolumn = 'y'\np = 'deciles'\nby = 'region'\nshow = 'margin'\n"
        + "".join(f"[[table]]\nwhere = '{where}'\n" for where in conditions)
    )

    def calls():
        sample = sppb.Sample(sppb.read(tmp_path / "people.csv"), **DESIGN)
        return [sppb.quantile(sample, "y", DECILES, by="region", where=where, drop_empty=True) for where in conditions]

    timed(lambda: sppb.run(path, tmp_path / "release.xlsx"), 5, baseline=calls)
