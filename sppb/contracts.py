"""What a plugin is: a design, a kernel or a bandwidth selector."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sppb.arrays import Floats, Ints
from sppb.errors import PluginError, SppbError, first_reason

if TYPE_CHECKING:
    from sppb.job import Job


@dataclass(frozen=True)
class Design:
    """A sampling design within one stratum.

    Attributes:
        name: What users pass as `design=`.
        draw: Compiled `draw(pi, rng)`: the positions selected, as int64, given inclusion probabilities in [0, 1].
        fixed_size: The design selects exactly `sum(pi)` units. The engine then rescales and caps the probabilities,
            and always passes a whole sum.
        draw_counts: Compiled `draw_counts(pi, copies, rng)`: how many copies of each unit are selected, as int64, when
            unit `i` stands for `copies[i]` units of probability `pi[i]` each. It makes the cost independent of N.
        exact_counts: False if `draw_counts` only approximates the joint distribution of `draw`. It must still keep
            the size and the inclusion probabilities.
        equal_probabilities: The design needs all probabilities in a stratum to be equal.
        probability_error: For a design that only approximates `pi`, a bound on the absolute error.
        description: One line for `sppb plugins`.
    """

    name: str
    draw: Callable[[Floats, np.random.Generator], Ints]
    _: KW_ONLY
    fixed_size: bool = False
    draw_counts: Callable[[Floats, Ints, np.random.Generator], Ints] | None = None
    exact_counts: bool = True
    equal_probabilities: bool = False
    probability_error: float = 0.0
    description: str = ""


@dataclass(frozen=True)
class Kernel:
    """A continuous noise distribution with mean 0 and variance 1, so that a bandwidth is a standard deviation.

    Attributes:
        name: What users pass as `kernel=`.
        draw: Compiled `draw(rng, size)`: that many independent draws, as float64.
        cdf: Compiled `cdf(t)`: the distribution function at one point.
        roughness: The integral of the squared density, the paper's κ2.
        support: The density is 0 outside `[-support, support]`.
        description: One line for `sppb plugins`.
    """

    name: str
    draw: Callable[[np.random.Generator, int], Floats]
    cdf: Callable[[float], float]
    _: KW_ONLY
    roughness: float
    support: float = math.inf
    description: str = ""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """What a selector sees: one estimate, in one domain.

    Attributes:
        values: The study values in ascending order, on the scale on which they will be smoothed.
        weights: Their final weights.
        p: The level of the quantile, or None for any other statistic.
        kernel: The kernel that will smooth them.
    """

    values: Floats
    weights: Floats
    p: float | None
    kernel: Kernel


@dataclass(frozen=True)
class Selection:
    """What a selector answers.

    Attributes:
        bandwidth: The standard deviation of the noise, in the units of `Problem.values`.
        diagnostics: Anything worth reporting. It reaches the user as `result.diagnostics`.
        by_stratum_size: The bandwidth is a constant C, and a stratum of n units gets C · n^(−1/5).
        warning: Why the result should not be trusted, if so.
    """

    bandwidth: float
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    by_stratum_size: bool = False
    warning: str | None = None


class Candidate(NamedTuple):
    """One smoothing of one domain, for one level p (NaN for a statistic that is not a quantile)."""

    p: float
    selection: Selection


@dataclass(frozen=True)
class Selector:
    """A rule that chooses the bandwidth.

    Attributes:
        name: What users pass as `bandwidth=`.
        select: `select(problem)`: a `Selection`, or just the bandwidth.
        transform, preserve_variance, small_sample: What the options of the same names default to under it.
        description: One line for `sppb plugins`.
    """

    name: str
    select: Callable[[Problem], Selection | float]
    _: KW_ONLY
    transform: bool = False
    preserve_variance: bool = False
    small_sample: bool = False
    description: str = ""

    def _select_all(self, job: Job) -> list[Selection | float]:
        """One answer for each of the job's problems. Selectors that resample override this to share their draws."""
        try:
            return [self.select(problem) for problem in job.problems()]
        except SppbError:
            raise
        except Exception as error:
            raise PluginError(
                f"The selector {self.name!r} raised {type(error).__name__}: {first_reason(error)}"
            ) from error

    def _uses_ranks(self) -> bool:
        """Whether transforming also moves each value onto the smooth curve. See `sppb.parts`."""
        return False
