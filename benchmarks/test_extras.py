"""What a refinement of the design costs, beside the same call without it, in 50,000 rows."""

import numpy as np
import polars as pl
import pytest
from workloads import CROSSED, DECILES, EXTRA_BANDWIDTHS, EXTRAS, IN_A_SIMPLE_SAMPLE, households

import sppb

CLUSTERED = {"weights": "w", "strata": "stratum", "clusters": "cluster"}


def with_extra(extra):
    """The households, their plain design, and what the extra adds to it."""
    rng, table = np.random.default_rng(1), households()
    table = table.with_columns(x=table["y"] * rng.lognormal(0, 0.4, len(table)))
    plain, size = CLUSTERED, table["w"].sum()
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
    return table, plain, more


def compare(timed, table, plain, more, levels, by, bandwidth):
    count, rounds = (1000, 5) if bandwidth == "auto" else (200, 2)

    def call(design):
        options = {"by": by, "bandwidth": bandwidth, "n_resamples": count, "rng": 1}
        return lambda: sppb.quantile(sppb.Sample(table, **design), "y", levels, **options)

    timed(call(plain | more), rounds, baseline=call(plain))


@pytest.mark.parametrize("bandwidth", EXTRA_BANDWIDTHS)
@pytest.mark.parametrize("extra", EXTRAS)
def test_extra(timed, extra, bandwidth):
    compare(timed, *with_extra(extra), DECILES, "region", bandwidth)


@pytest.mark.parametrize(("extra", "bandwidth", "copies", "by"), IN_A_SIMPLE_SAMPLE)
def test_simple(timed, extra, bandwidth, copies, by):
    """Here the plain call is at its quickest. Under `plugin` it has a formula for θ*, or draws no resample at all."""
    table, _, more = with_extra(extra)
    compare(timed, table, {"population_size": copies * len(table)}, more, 0.5, by, bandwidth)


@pytest.mark.parametrize(("domains", "classes"), CROSSED)
def test_crossed(timed, domains, classes):
    """Every domain takes donors from the whole sample."""
    (table, plain, more), rng = with_extra("hot deck"), np.random.default_rng(2)
    table = table.with_columns(
        region=rng.integers(domains, size=len(table)), age=rng.integers(classes, size=len(table))
    )
    compare(timed, table, plain, more, 0.5, "region", "auto")
