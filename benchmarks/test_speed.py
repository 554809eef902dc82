"""Run with `make bench`, on a machine that is doing nothing else."""

from functools import partial

import baselines
import numba
import numpy as np
import pytest
from workloads import (
    DECILES,
    DESIGNS,
    FROM_A_FRAME,
    INDICATORS,
    PLUGINS,
    SORTED,
    THREADED,
    households,
    replicated,
    survey,
)

import sppb
from sppb.registry import resolve
from sppb.support.blocks import run_blocks

GRID = np.linspace(0.04, 2, 50) * 20  # Up to twice the plug-in constant of these samples.


def call(design, n, population, p=0.5, **options):
    table, described = survey(design, n, population)
    return lambda: sppb.quantile(sppb.Sample(table, **described), "y", p, rng=1, progress=False, **options)


@pytest.mark.parametrize("name", FROM_A_FRAME)
def test_draw(timed, name):
    """1,000 units of 100,000, with unequal probabilities and two columns."""
    design, rng = resolve(sppb.Design, name), np.random.default_rng(0)
    size, columns = rng.lognormal(0, 0.5, 100_000), [rng.normal(size=(100_000, 2))] * design.uses_columns
    assert len(timed(lambda: design.draw(1000 * size / size.sum(), *columns, rng), 3)) == 1000


def test_million(timed):
    table, _ = survey("srswor", 1_000_000, 300_000_000)
    timed(call("srswor", 1_000_000, 300_000_000), baseline=partial(baselines.svy_woodruff, table))


@pytest.mark.parametrize("n", SORTED)
def test_sort(timed, n):
    timed(
        call("srswor", n, 300 * n),
        7 if n > 20_000 else 51,
        baseline=survey("srswor", n, 300 * n)[0]["y"].to_numpy().argsort,
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_population(timed, design):
    timed(call(design, 500, 7_142_000), 51, baseline=call(design, 500, 7142))


@numba.njit(nogil=True)
def spin(values):
    for _ in range(20_000):
        for i in range(len(values)):
            values[i] = values[i] * 0.999 + 1


@pytest.mark.parametrize("work", THREADED)
def test_threads(timed, work):
    """Plain arithmetic shows what two threads can gain on this machine at all."""

    def on(workers):
        return {
            "unsmoothed": call("srswor", 20_000, 20_000_000, bandwidth="none", exact=True, workers=workers),
            "double bootstrap": call("srswor", 500, 7142, bandwidth=sppb.DoubleBootstrap(GRID), workers=workers),
            "plain arithmetic": lambda: run_blocks(
                lambda k, stop: spin(np.ones(2000)), 400, workers, lambda *done: None
            ),
        }[work]

    on(2)()
    timed(on(2), 3, warm=False, baseline=on(1))


@pytest.mark.parametrize("bandwidth", ["auto", "none"])
@pytest.mark.parametrize("design", PLUGINS)
def test_plugin(timed, design, bandwidth):
    built_in = call("systematic-pps", 500, 7142, bandwidth=bandwidth)
    timed(call(design, 500, 7142, bandwidth=bandwidth), 15, baseline=built_in)


def test_deciles(timed):
    timed(call("srswor", 20_000, 20_000_000, DECILES), 15, baseline=call("srswor", 20_000, 20_000_000))


def literal(bandwidths, outer, inner):
    samples = np.tile(survey("srswor", 500, 7142)[0]["y"].to_numpy(), (len(bandwidths), 1))
    return lambda: baselines.literal(samples, bandwidths, 7142, outer, inner, np.random.default_rng(1))


def test_fixed(timed):
    slow = literal(np.array([5.0]), 1000, 0)
    result = timed(call("srswor", 500, 7142, bandwidth=5.0, workers=1), 15, baseline=slow)
    # The baseline must do the same work. Each MSE has a relative Monte Carlo error of about √(2/1000).
    assert slow()[0][0] == pytest.approx(result.mse, rel=4 * np.sqrt(4 / 1000))


def test_double(timed):
    ours = call("srswor", 500, 7142, bandwidth=sppb.DoubleBootstrap(GRID, n_inner=50), workers=1)
    timed(ours, 3, baseline=literal(GRID * 500**-0.2, 5, 50), baseline_share=5 / 1000)


def by_region(table, function, what, **more):
    described = {"weights": "w", "strata": "stratum", "clusters": "cluster", **more}
    return lambda: function(sppb.Sample(table, **described), "y", what, by="region", rng=1, progress=False)


@pytest.mark.parametrize("name", INDICATORS)
def test_households(timed, name):
    table = households()
    ours = by_region(table, sppb.indicator, name)
    timed(
        ours, 11, baseline=partial(baselines.svy_woodruff, table, DECILES, "region", psu="cluster", stratum="stratum")
    )


def test_raked(timed):
    table = households()
    size = table["w"].sum()
    counts = {name: dict.fromkeys(range(k), size / k) for name, k in [("age", 8), ("sex", 2), ("region", 10)]}
    raked = by_region(table, sppb.quantile, DECILES, calibrate_to=counts)
    timed(raked, 11, baseline=by_region(table, sppb.quantile, DECILES))


def test_replicated_unsmoothed(timed):
    table = replicated(300_000)

    def ours():
        sample = sppb.Sample(table, weights="w", replicates=sppb.ReplicateWeights("rep*", "sdr"))
        return sppb.quantile(sample, "y", DECILES, by="region", bandwidth="none", progress=False)

    timed(ours, 7, baseline=partial(baselines.svy_replicated, table, DECILES))
