"""What the pipeline asks of a source of replicates, and the settings of a run."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from sppb.contracts import NO_VARIANCES, Kernel, Selection, Selector
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Scores
from sppb.samples.domains import Domain
from sppb.support.arrays import Floats, root_mean_squares, row_means
from sppb.support.blocks import Streams
from sppb.support.progress import Report
from sppb.variance.linearised.loadings import Loading


@dataclass(frozen=True)
class Settings:
    """The options that `sppb.quantile` documents, checked and resolved.

    `streams` are the generators below `seed`, which is None if the user's own generator drove the run. Where the user
    gave no seed and no figure depends on one, `if_nothing_is_random` has the seed 0, so that such runs are all alike.
    """

    selector: Selector
    kernel: Kernel
    n_resamples: int
    interval: str
    confidence_level: float
    target: str
    seed: int | None
    streams: Streams
    workers: int
    progress: bool | Report | None
    exact: bool
    transform: bool
    preserve_variance: bool
    small_sample: bool | None
    rule: str
    seed_was_drawn: bool

    def if_nothing_is_random(self) -> Self:
        return replace(self, seed=0, streams=Streams.below(0)) if self.seed_was_drawn else self


class Trial(NamedTuple):
    """One thing to replicate.

    Attributes:
        distribution: The values.
        p: The level of their quantile, or None for the distribution's statistic.
        selection: How they are smoothed.
    """

    distribution: Distribution
    p: float | None
    selection: Selection

    @property
    def width(self) -> int:
        """How many figures it gives."""
        return self.distribution.statistic.width if self.distribution.statistic else 1


class Shape(NamedTuple):
    """What linearising a figure tells beyond its replicates.

    Attributes:
        share_variances: For a quantile, the variance of the share at each of its cuts.
        size_variance: For a quantile, the relative variance of its domain's estimated size.
        design_effect, skewness: Those of a statistic.
        df, leverage: As in `UnitTotals`.
        independent: Where there may be clusters, the variance that independent rows would give, over its own.
        slope_variance: The variance of the logarithm of a fitted slope on which it rests.
        is_ratio, jumps: As in `Influence`. Its interval reaches at least as far as it jumps.
        is_linearised: Its errors are those of its scores, and it was not computed again in each replicate.
        loading: How it varies with other figures, if a formula says so.
    """

    share_variances: Floats = NO_VARIANCES
    size_variance: float = 0.0
    design_effect: float = math.nan
    skewness: float = 0.0
    df: float = math.inf
    leverage: float = 1.0
    independent: float = 0.0
    slope_variance: float = 0.0
    is_ratio: bool = False
    jumps: Callable[[Floats], Floats] | None = None
    is_linearised: bool = False
    loading: Loading | None = None


class Draws(NamedTuple):
    """Replicates, with a row for each figure of each trial and a column for each replicate.

    Attributes:
        estimates: θ̂*.
        parameters: θ*, against which the error of θ̂* is measured.
        uncalibrated: How many replicates missed a calibration total.
        shapes: One for each figure, if they were linearised. θ* is then 0.
    """

    estimates: Floats
    parameters: Floats
    uncalibrated: int
    shapes: Sequence[Shape] = ()

    @staticmethod
    def join(parts: list["Draws"]) -> "Draws":
        estimates, parameters, uncalibrated, _ = zip(*parts, strict=True)
        return Draws(np.concatenate(estimates, axis=1), np.concatenate(parameters, axis=1), sum(uncalibrated))


class Variance(NamedTuple):
    """How replicates make a variance.

    Attributes:
        multipliers: With each error multiplied by its own, the variance is their mean square. None where all are 1.
        about_mean: The errors are measured from their mean.
    """

    multipliers: Floats | None = None
    about_mean: bool = False

    def scaled(self, errors: Floats) -> Floats:
        """Errors whose mean square is the variance. A replicate that is NaN counts as the mean of the others."""
        if self.multipliers is None:
            return errors
        if self.about_mean:
            counted = np.atleast_2d(errors)[:, self.multipliers > 0]
            errors = errors - row_means(counted).reshape(*errors.shape[:-1], 1)
        return errors * self.multipliers

    def unit_shift(self, count: int) -> Floats:
        """Errors with a standard error of 1 that stand for a bias, and so are unrelated to any replicates."""
        if self.multipliers is None:
            return np.ones(count)
        signs = np.random.default_rng(0).permutation(count) % 2 * 2.0 - 1
        return signs / (self.standard_errors(signs[np.newaxis])[0] or 1.0)

    def standard_errors(self, errors: Floats) -> Floats:
        return root_mean_squares(self.scaled(errors))


class Totals(Protocol):
    """Where the errors of weighted totals come from."""

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> tuple[Floats, list[Floats]]:
        """Joint replicates of the errors of the `figures`, a row for each, and the variances of each probe's."""


class Source(Protocol):
    """Where replicates come from. The trials of one distribution are passed together, in ascending order of level.

    Attributes:
        n_replicates: How many it gives.
        variance: How they make a variance.
        interval: The one kind of interval that they support, if they do not support all.
        is_random: Whether any figure so far has depended on the seed.
    """

    n_replicates: int
    variance: Variance
    interval: str | None
    is_random: bool

    def replicates(self, trials: Sequence[Trial]) -> Draws:
        """Joint replicates of all the trials. Quantiles are on their working scale."""

    def tried(self, trials: Sequence[Trial]) -> Draws:
        """Other replicates, for a selector to try out. They need not be joint."""

    def nested(
        self, trials: Sequence[Trial], n_inner: int, summarise: Callable[[Floats, Floats], Floats], first_level: bool
    ) -> Floats:
        """For each figure and replicate, `summarise(its error, the errors from bootstrapping it again)`."""

    def interval_df(self, domain: Domain) -> float:
        """The degrees of freedom that an interval in the domain allows for."""

    def degrees_of_freedom(self, domain: Domain, exactly: bool = False) -> float:
        """The design's, in the domain."""

    def reasons(self, domains: Sequence[Domain]) -> Mapping[Domain, str]:
        """Those of some domains for which it has no variance, each with the reason."""

    def caution(self, draws: Draws) -> str | None:
        """What is wrong with every estimate from these replicates, if anything."""

    def caution_of_statistic(self, domain: Domain, errors: Floats) -> str | None:
        """What is wrong with the replicates of one statistic, if anything."""
