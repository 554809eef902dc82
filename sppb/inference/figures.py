"""A figure: an estimate with its error, and what its interval allows for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sppb.support.arrays import Floats
from sppb.variance.replicate_formula import Variance
from sppb.variance.sampling_error import SamplingError


class Interval(NamedTuple):
    """How a figure's interval is made.

    Attributes:
        kind: "percentile", "basic", "normal" or "t".
        df: The degrees of freedom that it allows for.
        widening: The factor by which it is widened, for what is not known of the standard error.
        path: What is added to the estimate at even steps from the lower end to the upper, if the method says so.
        ends: The interval itself, if the method reads it off the distribution.
        bounds: It reaches no further than these.
        is_ragged: Its path follows single values, whose scatter says nothing of how it varies with other figures.
        arms: For a proportion, the standard errors that its interval stands for, below it and above. Tests use these.
    """

    kind: str = "t"
    df: float = math.inf
    widening: float = 1.0
    path: Floats | None = None
    ends: tuple[float, float] | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    is_ragged: bool = False
    arms: tuple[float, float] | None = None

    def times(self, factor: float) -> "Interval":
        """The interval of the figure times a positive number."""
        return self._replace(
            path=None if self.path is None else self.path * factor,
            ends=self.ends and (self.ends[0] * factor, self.ends[1] * factor),
            arms=self.arms and (self.arms[0] * factor, self.arms[1] * factor),
            bounds=(self.bounds[0] * factor, self.bounds[1] * factor),
        )


class Recomputed(NamedTuple):
    """A figure in each replicate (θ̂*), what that is measured against (θ*), and how the two make a variance."""

    estimates: Floats
    parameters: Floats
    variance: Variance

    def error(self) -> SamplingError:
        errors = self.estimates - self.parameters
        return SamplingError.of(self.variance.scaled(np.where(np.isfinite(errors), errors, np.nan)))


@dataclass(slots=True, eq=False)  # A table has very many, and a frozen record takes five times as long to make.
class Figure:
    """An estimate with its error, in the column's units.

    Attributes:
        estimate: Its value in the sample, or NaN.
        error: Its standard error, and how it varies with other figures.
        method: The method that gave the error.
        interval: How its interval is made.
        bandwidth: The noise's standard deviation, in the column's units at the estimate.
        reason: Why it has no standard error, if so.
        warning: Why that should not be trusted, if so.
        diagnostics: What the method or the selector did.
        df: The design's degrees of freedom in its domain.
        design_effect: Its variance over that of a simple random sample of as many rows.
        of_quantiles: It is a quantile, or is made of one.
        recomputed: Its replicates, if it was computed again in each. Otherwise its error is to first order.
    """

    estimate: float
    error: SamplingError
    method: str = ""
    interval: Interval = field(default_factory=Interval)
    bandwidth: float = math.nan
    reason: str | None = None
    warning: str | None = None
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    df: float = math.nan
    design_effect: float = math.nan
    of_quantiles: bool = False
    recomputed: Recomputed | None = None

    @property
    def standard_error(self) -> float:
        return self.error.size

    @property
    def errors(self) -> Floats:
        """Replicates of its error, whose mean square is its variance."""
        return self.error.replicates

    def times(self, factor: float) -> "Figure":
        """The figure times a positive number."""
        if factor == 1:
            return self
        again = self.recomputed
        again = again and Recomputed(again.estimates * factor, again.parameters * factor, again.variance)
        error, interval = self.error.times(factor), self.interval.times(factor)
        return replace(self, estimate=self.estimate * factor, error=error, interval=interval, recomputed=again)


def without_error(reason: str, n_replicates: int, estimate: float = math.nan) -> Figure:
    return Figure(estimate, SamplingError.unknown(n_replicates), reason=reason)


def methods_of(*figures: Figure) -> str:
    """The method of a figure that is made of others."""
    return " and ".join(dict.fromkeys(name for one in figures if one.method for name in one.method.split(" and ")))
