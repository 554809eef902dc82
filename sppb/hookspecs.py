"""The hooks through which built-ins and outside packages alike offer their plugins.

A package names a module with these hooks in the entry-point group `sppb`. docs/plugins.md builds one.
"""

import pluggy

from sppb.contracts import Design, Indicator, Kernel, Selector

hookspec = pluggy.HookspecMarker("sppb")
hookimpl = pluggy.HookimplMarker("sppb")


@hookspec
def sppb_designs() -> list[Design]:
    """Return sampling designs.

    @numba.njit
    def draw(pi, rng):
        return np.flatnonzero(rng.random(len(pi)) < pi)

    @sppb.hookimpl
    def sppb_designs():
        return [sppb.Design("my-poisson", draw)]
    """
    raise NotImplementedError


@hookspec
def sppb_kernels() -> list[Kernel]:
    """Return kernels.

    @numba.njit
    def draw(rng, size):
        return (2 * rng.random(size) - 1) * 3**0.5

    @numba.njit
    def cdf(t):
        return min(max(0.5 + t / 12**0.5, 0.0), 1.0)

    @sppb.hookimpl
    def sppb_kernels():
        return [sppb.Kernel("box", draw, cdf, roughness=12**-0.5, support=3**0.5)]
    """
    raise NotImplementedError


@hookspec
def sppb_selectors() -> list[Selector]:
    """Return bandwidth selectors.

    @numba.njit
    def bandwidth(values, weights, p, roughness):
        return values.std() * (roughness / len(values)) ** 0.2

    @sppb.hookimpl
    def sppb_selectors():
        return [sppb.Selector("rule-of-thumb", bandwidth=bandwidth)]
    """
    raise NotImplementedError


@hookspec
def sppb_indicators() -> list[Indicator]:
    """Return indicators.

    def mean_log(values, weights):
        return np.average(np.log(values), weights=weights)

    def influence(values, weights):
        return (np.log(values) - mean_log(values, weights)) / weights.sum()

    @sppb.hookimpl
    def sppb_indicators():
        return [sppb.Indicator("mean-log", mean_log, influence=influence)]
    """
    raise NotImplementedError
