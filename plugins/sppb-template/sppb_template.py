"""A kernel, two bandwidth selectors and an indicator for sppb. Copy this package, and replace any with your own."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

import sppb

Floats = NDArray[np.float64]

# The cosine kernel. Every kernel is scaled to variance 1, which gives this one its half-width.
REACH = 1 / math.sqrt(1 - 8 / math.pi**2)


@numba.njit(cache=True)
def draw(rng: np.random.Generator, size: int) -> Floats:
    return 2 * REACH / math.pi * np.arcsin(2 * rng.random(size) - 1)


@numba.njit(cache=True)
def cdf(t: float) -> float:
    return 0.5 + 0.5 * math.sin(math.pi / 2 * min(max(t / REACH, -1.0), 1.0))


@sppb.hookimpl
def sppb_kernels() -> list[sppb.Kernel]:
    roughness = math.pi**2 / (16 * REACH)
    return [sppb.Kernel("cosine", draw, cdf, roughness=roughness, support=REACH, description="One arch of a cosine")]


# The selector of Sheather and Jones (1991), with weights. It works on values in units of their spread.
GAUSSIAN_ROUGHNESS = 1 / (2 * math.sqrt(math.pi))
BIN, LAGS = 0.005, 1600


@numba.njit(cache=True)
def _pairs(values: Floats, shares: Floats) -> Floats:
    """The weight of the pairs of ascending values that lie each number of bins apart."""
    bins, masses, size = np.empty(len(values)), np.zeros(len(values)), 0
    for i in range(len(values)):
        size += size == 0 or np.rint(values[i] / BIN) > bins[size - 1]
        bins[size - 1] = np.rint(values[i] / BIN)
        masses[size - 1] += shares[i]
    pairs = np.zeros(LAGS)
    for i in range(size):
        for j in range(i, size):
            if bins[j] - bins[i] >= LAGS:
                break
            pairs[int(bins[j] - bins[i])] += masses[i] * masses[j] * (1 + (j > i))
    return pairs


@numba.njit(cache=True)
def _roughness(pairs: Floats, pilot: float, derivative: int) -> float:
    """The integral of the square of the density's second or third derivative."""
    u = (np.arange(LAGS) * BIN / pilot) ** 2
    hermite = u * u - 6 * u + 3 if derivative == 2 else 15 - 45 * u + 15 * u * u - u**3
    return (pairs * hermite * np.exp(-u / 2)).sum() / (math.sqrt(2 * math.pi) * pilot ** (2 * derivative + 1))


@numba.njit(cache=True)
def _solve(pairs: Floats, n: float) -> float:
    """The bandwidth that equals the optimal one for the pilot that it implies, by bisection."""
    ratio = _roughness(pairs, 1.24 * n ** (-1 / 7), 2) / _roughness(pairs, 1.23 * n ** (-1 / 9), 3)
    low, high = BIN, 2.0
    for _ in range(25):
        h = math.sqrt(low * high)
        too_large = h**5 * n * _roughness(pairs, 1.357 * ratio ** (1 / 7) * h ** (5 / 7), 2) > GAUSSIAN_ROUGHNESS
        low, high = (low, h) if too_large else (h, high)
    return h


@numba.njit(cache=True)
def sheather_jones(values: Floats, weights: Floats, p: float, roughness: float) -> float:
    """The rule aims at the whole density, so it has no use for the level `p`."""
    shares = weights / weights.sum()
    n = 1 / (shares**2).sum()  # Kish's effective sample size.
    lower, middle, upper = np.interp(np.array([0.25, 0.5, 0.75]), shares.cumsum() - shares / 2, values)
    centred = values - middle
    deviation = math.sqrt((shares * (centred - (shares * centred).sum()) ** 2).sum())
    spread = min(deviation, (upper - lower) / 1.349) if upper > lower else deviation
    if spread == 0:
        return 0.0
    return spread * _solve(_pairs(centred / spread, shares), n) * (roughness / GAUSSIAN_ROUGHNESS) ** 0.2


# A selector that must see the whole problem, since it resamples: a short double bootstrap round the bandwidth above.
MULTIPLES, INNER = (0.5, 1.0, 2.0), 20


@numba.njit(cache=True)
def _mean_squares(errors: Floats) -> Floats:
    return np.array([np.nanmean(row**2) for row in errors])


def select_steadiest(problem: sppb.Problem) -> sppb.Selection:
    """The bandwidth whose MSE changes least when a resample takes the place of the sample."""
    assert problem.resampler is not None
    centre = sheather_jones(problem.values, problem.weights, problem.p or 0.5, problem.kernel.roughness)
    bandwidths = centre * np.array(MULTIPLES)
    candidates = [(problem, bandwidth) for bandwidth in bandwidths]
    mse = _mean_squares(problem.resampler.errors(candidates))
    mse_of_resamples = problem.resampler.nested(
        candidates, INNER, lambda error, errors: _mean_squares(errors), first_level=False
    )
    risk = np.nan_to_num(_mean_squares(mse_of_resamples - mse[:, np.newaxis]), nan=np.inf)
    return sppb.Selection(bandwidths[risk.argmin()], {"bandwidths": bandwidths * problem.slope, "risks": risk})


@sppb.hookimpl
def sppb_selectors() -> list[sppb.Selector]:
    return [
        sppb.Selector(
            "sheather-jones", bandwidth=sheather_jones, description="Sheather and Jones's rule, with weights"
        ),
        sppb.Selector("steadiest", select_steadiest, description="The steadiest of three bandwidths round that one"),
    ]


# Theil's L index, the mean logarithmic deviation. It exists only for positive values.
def theil_l(values: Floats, weights: Floats) -> float:
    if values[0] <= 0:
        return math.nan
    shares = weights / weights.sum()
    return math.log(shares @ values) - shares @ np.log(values)


def theil_l_influence(values: Floats, weights: Floats) -> Floats:
    """The derivative of the index with respect to each row's weight."""
    relative = values / np.average(values, weights=weights)
    return (relative - 1 - np.log(relative) - theil_l(values, weights)) / weights.sum()


@sppb.hookimpl
def sppb_indicators() -> list[sppb.Indicator]:
    description = "Theil's L index: the mean logarithmic deviation"
    return [
        sppb.Indicator("theil-l", theil_l, influence=theil_l_influence, bounds=(0, math.inf), description=description)
    ]
