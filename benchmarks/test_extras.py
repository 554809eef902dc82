"""What a refinement of the design costs, beside the same call without it: deciles of ten regions in 50,000 rows."""

import numpy as np
import polars as pl
import pytest
from workloads import DECILES, EXTRA_BANDWIDTHS, EXTRAS, IMPUTED_SIMPLY, households

import sppb


def calls(extra, bandwidth):
    """The call with the extra, and without."""
    rng, table = np.random.default_rng(1), households()
    table = table.with_columns(x=table["y"] * rng.lognormal(0, 0.4, len(table)))
    plain, size = {"weights": "w", "strata": "stratum", "clusters": "cluster"}, table["w"].sum()
    if extra == "three stages":
        table = table.with_columns(home=pl.col("age"), person=pl.row_index(), size=40)
        plain = {"strata": "stratum", "clusters": ["cluster", "home"], "population_size": ["size", 12]}
        more = {"clusters": ["cluster", "home", "person"], "population_size": ["size", 12, 20]}
    elif extra == "hot deck":
        table = table.with_columns(flag=rng.random(len(table)) < 0.3)
        more = {"imputed": sppb.Imputed("y", flag="flag", classes="age")}
    elif extra == "regression imputation":
        table = table.with_columns(flag=rng.random(len(table)) < 0.3)
        table = table.with_columns(y=pl.when("flag").then(pl.col("x") * np.exp(-0.08)).otherwise("y"))
        more = {"imputed": sppb.Imputed("y", flag="flag", method="regression", classes="age", auxiliary="x")}
    elif extra == "known quantiles":
        more = {"calibrate_to": {"x": sppb.Quantiles({p: 1.02 * table["x"].quantile(p) for p in (0.25, 0.5, 0.75)})}}
    else:
        counts = {name: dict.fromkeys(range(count), size / count) for name, count in [("age", 8), ("region", 10)]}
        more = {"calibrate_to": counts, "calibration": extra, "bounds": (0.8, 1.25)}

    def call(design):
        options = {"bandwidth": bandwidth, "n_resamples": 1000 if bandwidth == "auto" else 200, "rng": 1}
        return lambda: sppb.quantile(sppb.Sample(table, **design), "y", DECILES, by="region", **options)

    return call(plain | more), call(plain)


@pytest.mark.parametrize("bandwidth", EXTRA_BANDWIDTHS)
@pytest.mark.parametrize("extra", EXTRAS)
def test_extra(timed, extra, bandwidth):
    with_it, without = calls(extra, bandwidth)
    timed(with_it, 5 if bandwidth == "auto" else 2, baseline=without)


@pytest.mark.parametrize(("copies", "by"), IMPUTED_SIMPLY)
def test_simple(timed, copies, by):
    """The dearest cases: where the plain call has a formula for θ*, and where it draws no resample at all."""
    table = households().with_columns(flag=pl.row_index() % 10 < 3)

    def call(imputed):
        sample = sppb.Sample(table, population_size=copies * len(table), imputed=imputed)
        return lambda: sppb.quantile(sample, "y", by=by, bandwidth="plugin", n_resamples=200, rng=1)

    timed(call(sppb.Imputed("y", flag="flag", classes="age")), 2, baseline=call(None))
