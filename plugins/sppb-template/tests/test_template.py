import numpy as np
import pytest
from helpers import DATA
from scipy import optimize, special, stats

import sppb
import sppb.testing


def test_the_kernel_conforms():
    sppb.testing.check_kernel("cosine")


@pytest.mark.parametrize("name", ["sheather-jones", "steadiest"])
def test_the_selectors_conform(name):
    sppb.testing.check_selector(name)


def test_the_resampling_selector_is_the_double_bootstrap():
    sample = sppb.Sample({"y": np.random.default_rng(0).lognormal(0, 1, 80)}, population_size=2000)
    ours = sppb.quantile(sample, "y", bandwidth="steadiest", n_resamples=40, rng=1)
    search = sppb.DoubleBootstrap(ours.diagnostics["bandwidths"] * 80**0.2, n_inner=20)
    built_in = sppb.quantile(sample, "y", bandwidth=search, n_resamples=40, rng=1)
    assert ours.diagnostics["risks"] == pytest.approx(built_in.diagnostics["risk"])
    assert ours.standard_error == pytest.approx(built_in.standard_error)


def literal_sheather_jones(y, weights):
    """The same equation, summed over all pairs."""
    shares = weights / weights.sum()
    n, (lower, upper) = 1 / (shares @ shares), np.interp([0.25, 0.75], shares.cumsum() - shares / 2, y)
    spread = min(np.sqrt(np.cov(y, aweights=shares, ddof=0)), (upper - lower) / 1.349)

    def psi(order, pilot):
        u = (y[:, None] - y) / pilot
        return shares @ (special.eval_hermitenorm(order, u) * stats.norm.pdf(u)) @ shares / pilot ** (order + 1)

    factor = 1.357 * (-psi(4, 1.24 * spread * n ** (-1 / 7)) / psi(6, 1.23 * spread * n ** (-1 / 9))) ** (1 / 7)
    return optimize.brentq(lambda h: (2 * np.sqrt(np.pi) * n * psi(4, factor * h ** (5 / 7))) ** -0.2 - h, 0.01, 5)


@pytest.mark.parametrize("unequal", [False, True])
def test_the_selector_solves_its_equation(unequal):
    rng = np.random.default_rng(0)
    y, weights = np.sort(rng.lognormal(0, 1, 300)), 10 + unequal * rng.uniform(0, 40, 300)
    result = sppb.quantile(sppb.Sample({"y": y, "w": weights}, weights="w"), "y", bandwidth="sheather-jones")
    assert result.bandwidth == pytest.approx(literal_sheather_jones(y, weights), rel=0.01)


@pytest.mark.parametrize(("column", "of_r"), [("api00", 43.428025), ("enroll", 56.262499)])
def test_at_equal_weights_the_selector_is_that_of_r(column, of_r):
    """The figures are `bw.SJ(x, nb = 100000, tol = 1e-8)` in R 4.5.3. The two differ by terms of order 1/n."""
    sample = sppb.Sample(sppb.read(DATA / "apisrs.csv"), population_size="fpc")
    assert sppb.quantile(sample, column, bandwidth="sheather-jones").bandwidth == pytest.approx(of_r, rel=2 / 200)
