"""Run with `make bench`, on a machine that is doing nothing else."""

import baselines
import numba
import numpy as np
import pytest
from workloads import DECILES, DESIGNS, PLUGINS, households, survey

import sppb
from sppb.blocks import run_blocks

GRID = np.linspace(0.04, 2, 50) * 20  # Up to twice the plug-in constant of these samples.
SIZES = [(500, 7142), (500, 7_142_000), (20_000, 20_000_000)]


def call(design, n, population, p=0.5, **options):
    table, described = survey(design, n, population)
    return lambda: sppb.quantile(sppb.Sample(table, **described), "y", p, rng=1, progress=False, **options)


@pytest.mark.parametrize(("design", "n"), [("srswor", 500), *((design, 20_000) for design in DESIGNS)])
def test_svy(timed, design, n):
    table, described = survey(design, n, 7142 if n == 500 else 20_000_000)
    timed(lambda: baselines.svy_bootstrap(table, psu="id", stratum=described.get("strata")), 21 if n == 500 else 3)


@pytest.mark.parametrize(
    ("design", "n", "population"),
    [*((d, *size) for d in DESIGNS for size in SIZES), ("srswor", 2000, 20_000_000), ("srswor", 200_000, 20_000_000)],
)
def test_default(timed, design, n, population):
    timed(call(design, n, population), 51 if n <= 2000 else 7)


def test_one_thread(timed):
    timed(call("srswor", 200_000, 20_000_000, workers=1), 3)


@pytest.mark.parametrize("workers", [1, 2])
def test_many_resamples(timed, workers):
    timed(call("srswor", 500, 7142, n_resamples=300_000, workers=workers), 3)


@pytest.mark.parametrize("workers", [1, 2])
def test_arithmetic(timed, workers):
    """What two threads can gain on this machine at all."""

    @numba.njit(nogil=True)
    def spin(values):
        for _ in range(20_000):
            for i in range(len(values)):
                values[i] = values[i] * 0.999 + 1

    timed(lambda: run_blocks(lambda k, stop: spin(np.ones(2000)), 300, workers, lambda done, total: None), 3)


@pytest.mark.parametrize("design", ["systematic-pps", *PLUGINS])
def test_plugin(timed, design):
    timed(call(design, 500, 7142))


@pytest.mark.parametrize(("n", "population"), SIZES[::2])
def test_deciles(timed, n, population):
    timed(call("srswor", n, population, DECILES), 51 if n == 500 else 7)


def test_domains(timed):
    timed(call("srswor", 20_000, 20_000_000, by="domain"))


def test_fixed(timed):
    timed(call("srswor", 500, 7142, bandwidth=5.0, workers=1), 51)


@pytest.mark.parametrize(
    ("design", "population", "workers"),
    [*((d, size, 1) for d in DESIGNS for size in (7142, 7_142_000)), ("srswor", 7142, 2)],
)
def test_double(timed, design, population, workers):
    options = {"bandwidth": sppb.DoubleBootstrap(GRID, n_inner=50), "workers": workers}
    call(design, 500, population, n_resamples=8, **options)()
    timed(call(design, 500, population, **options), 1, warm=False)


def literal(bandwidths, outer, inner):
    samples = np.tile(survey("srswor", 500, 7142)[0]["y"].to_numpy(), (len(bandwidths), 1))
    return lambda: baselines.literal(samples, bandwidths, 7142, outer, inner, np.random.default_rng(1))


def test_literal_fixed(timed):
    mse, _ = timed(literal(np.array([5.0]), 1000, 0))
    # The baseline must do the same work. Each MSE has a relative Monte Carlo error of about √(2/1000).
    assert mse[0] == pytest.approx(call("srswor", 500, 7142, bandwidth=5.0)().mse, rel=4 * np.sqrt(4 / 1000))


def test_literal_double(timed):
    timed(literal(GRID * 500**-0.2, 5, 50), 3, share=5 / 1000)


def test_households(timed):
    table = households()
    design = {"weights": "w", "strata": "stratum", "clusters": "cluster"}
    timed(lambda: sppb.quantile(sppb.Sample(table, **design), "y", DECILES, by="region", rng=1, progress=False), 3)


def test_svy_households(timed):
    table = households()
    timed(lambda: baselines.svy_bootstrap(table, DECILES, "region", psu="cluster", stratum="stratum"), 1, warm=False)
