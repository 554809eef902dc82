"""Run with `make bench`, on a machine that is doing nothing else."""

from functools import partial

import baselines
import numba
import numpy as np
import pytest
from workloads import DECILES, DESIGNS, PLUGINS, THREADED, households, replicated, survey

import sppb
from sppb.support.blocks import run_blocks

GRID = np.linspace(0.04, 2, 50) * 20  # Up to twice the plug-in constant of these samples.
SIZES = [(500, 7142), (500, 7_142_000), (20_000, 20_000_000)]


def call(design, n, population, p=0.5, **options):
    table, described = survey(design, n, population)
    return lambda: sppb.quantile(sppb.Sample(table, **described), "y", p, rng=1, progress=False, **options)


@pytest.mark.parametrize(("design", "n"), [("srswor", 500), *((design, 20_000) for design in DESIGNS)])
def test_svy(timed, design, n):
    population = 7142 if n == 500 else 20_000_000
    table, described = survey(design, n, population)
    svy = partial(baselines.svy_bootstrap, table, psu="id", stratum=described.get("strata"))
    timed(call(design, n, population), 61 if n == 500 else 3, baseline=svy)


@pytest.mark.parametrize(
    ("design", "n", "population"),
    [*((d, *size) for d in DESIGNS for size in SIZES), ("srswor", 2000, 20_000_000), ("srswor", 200_000, 20_000_000)],
)
def test_default(timed, design, n, population):
    timed(call(design, n, population), 51 if n <= 2000 else 7)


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
            "large sample": call("srswor", 200_000, 20_000_000, workers=workers),
            "many resamples": call("srswor", 500, 7142, n_resamples=300_000, workers=workers),
            "double bootstrap": call("srswor", 500, 7142, bandwidth=sppb.DoubleBootstrap(GRID), workers=workers),
            "plain arithmetic": lambda: run_blocks(
                lambda k, stop: spin(np.ones(2000)), 400, workers, lambda *done: None
            ),
        }[work]

    on(2)()
    timed(on(2), 3, warm=False, baseline=on(1))


@pytest.mark.parametrize("design", ["systematic-pps", *PLUGINS])
def test_plugin(timed, design):
    timed(call(design, 500, 7142))


@pytest.mark.parametrize(("n", "population"), SIZES[::2])
def test_deciles(timed, n, population):
    timed(call("srswor", n, population, DECILES), 51 if n == 500 else 7)


def test_domains(timed):
    timed(call("srswor", 20_000, 20_000_000, by="domain"))


@pytest.mark.parametrize(("design", "population"), [(d, size) for d in DESIGNS for size in (7142, 7_142_000)])
def test_double(timed, design, population):
    options = {"bandwidth": sppb.DoubleBootstrap(GRID, n_inner=50), "workers": 1}
    call(design, 500, population, n_resamples=8, **options)()
    timed(call(design, 500, population, **options), 1, warm=False)


def literal(bandwidths, outer, inner):
    samples = np.tile(survey("srswor", 500, 7142)[0]["y"].to_numpy(), (len(bandwidths), 1))
    return lambda: baselines.literal(samples, bandwidths, 7142, outer, inner, np.random.default_rng(1))


def test_fixed(timed):
    slow = literal(np.array([5.0]), 1000, 0)
    result = timed(call("srswor", 500, 7142, bandwidth=5.0, workers=1), 15, baseline=slow)
    # The baseline must do the same work. Each MSE has a relative Monte Carlo error of about √(2/1000).
    assert slow()[0][0] == pytest.approx(result.mse, rel=4 * np.sqrt(4 / 1000))


def test_literal_double(timed):
    timed(literal(GRID * 500**-0.2, 5, 50), 3, share=5 / 1000)


def test_households(timed):
    table = households()

    def ours():
        sample = sppb.Sample(table, weights="w", strata="stratum", clusters="cluster")
        return sppb.quantile(sample, "y", DECILES, by="region", rng=1, progress=False)

    timed(
        ours, 3, baseline=partial(baselines.svy_bootstrap, table, DECILES, "region", psu="cluster", stratum="stratum")
    )


@pytest.mark.parametrize("bandwidth", ["auto", "none"])
def test_replicated(timed, bandwidth):
    table = replicated(300_000)

    def ours():
        sample = sppb.Sample(table, weights="w", replicates=sppb.ReplicateWeights("rep*", "sdr"))
        return sppb.quantile(sample, "y", DECILES, by="region", bandwidth=bandwidth, progress=False)

    timed(ours, 7, baseline=partial(baselines.svy_replicated, table, DECILES))
