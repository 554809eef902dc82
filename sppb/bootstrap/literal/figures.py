"""Any figure of resamples and of pseudo-populations, from a list of their copies.

Imputation is redone in each resample (Chen, Haziza, Léger and Mashreghi, 2019). The copies of a non-respondent do not
respond either. In a resample they are imputed from its respondents. In the pseudo-population, which gives θ*, they have
true values that are drawn from the imputation's model.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sppb.bootstrap.drawing.binding import BoundKernel
from sppb.bootstrap.drawing.blocks import Block
from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.literal.copies import Resamples, copies_of
from sppb.bootstrap.literal.imputation import draw_true_values, impute_resamples
from sppb.bootstrap.literal.points import SLICES, Listing, Points, list_populations, list_resamples, population_offsets
from sppb.bootstrap.literal.pools import Pool
from sppb.bootstrap.literal.selection import Members, members_of, quantiles_of
from sppb.bootstrap.literal.splitting import split_parameters
from sppb.bootstrap.smoothing import SmoothedDomain
from sppb.engine.summaries import weighted_quantiles
from sppb.samples.design.lone_units import to_grand_mean
from sppb.samples.design.stages import Stages
from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, marked

REACH = 3.0  # A quantile is first sought within this many of a simple sample's standard errors.
KERNEL_CELLS = 4096
LISTED_AT_ONCE = 2**17  # Points. They then stay in the processor's cache.
LISTED_COPIES = 40.0  # Up to this many copies for each row, listing them all is faster than splitting.
NEGLIGIBLE_SHARE = 1 / 200  # With less than this of the variance of θ̂*, θ* may be computed once.
AVERAGED = 16  # It is then the mean over so many smoothings, since the error of one would bias every replicate.

STOOD_FOR = f"{SLICES + 1} weighted points stood for the copies of a unit that has many in the pseudo-population"
COMPUTED_ONCE = ", whose parameter hardly varies and was computed once"


def _is_steady(domain: SmoothedDomain, stages: Stages) -> bool:
    """Whether θ* hardly varies. It does so by the noise of single copies, and by the completion of whole clusters."""
    weights, pi = domain.weights, stages.first.pi
    extra, totals = 1 / pi % 1, np.bincount(stages.row_unit[domain.rows], weights, len(pi))
    completion = (extra * (1 - extra)) @ (pi * totals) ** 2 if stages.clustered else 0.0
    return bool(weights.sum() + completion < NEGLIGIBLE_SHARE * (weights @ (weights - 1)))


class Guidance(NamedTuple):
    """What a shortcut knows of the quantiles of one domain: where each is expected, and whether it finds their θ*."""

    anchors: Floats
    has_parameter: Bools


class _Member:
    """One domain of a pool, which reads its figures off the pool's points."""

    def __init__(self, domain: SmoothedDomain, columns: Ints | None, unit: float, weight_scale: float) -> None:
        self.domain, self._columns, self._weight_scale = domain, columns, weight_scale
        self._factor, self._statistic = unit / domain.distribution.unit, domain.distribution.statistic
        self._has_multiples = bool((domain.multiples != 1).any())
        self.centre, self._shrink, self.spread = domain.smoothings.by_row()
        if not self._statistic:
            p = domain.p
            error = REACH * np.sqrt(p * (1 - p) * domain.squares)
            levels = np.clip(np.concatenate([p - error, p, p + error]), 0, 1)
            low, self.middle, high = weighted_quantiles(domain.smoothings.values, domain.shares, levels).reshape(3, -1)
            self._reach = (high - low + self.spread.max(axis=1)) / 2

    def _own(self, points: Points, size: int) -> Members:
        domain = self.domain
        if self._columns is not None:
            return members_of(points, size, self._columns, self._factor, domain.smoothings.values)
        weights = points.weights * domain.multiples[points.column] if self._has_multiples else points.weights
        return Members(points.start[:: len(domain.rows)].copy(), points.column, np.empty(0), points.noise, weights)

    def figures(self, points: Points, size: int, wanted: Bools | slice = slice(None), closer: float = 1.0) -> Floats:
        """The replicates of each figure of the wanted smoothings. Quantiles may be expected `closer` than usual."""
        domain, statistic, own = self.domain, self._statistic, self._own(points, size)
        smoothings = self.centre[wanted], self._shrink[wanted], self.spread[wanted]
        if statistic is None:
            return quantiles_of(own, *smoothings, domain.p[wanted], self.middle[wanted], self._reach[wanted] * closer)
        figures = np.full((len(smoothings[0]), statistic.width, size), statistic.estimators[0].of_nothing)
        rows, weights = domain.origin[own.row], own.weights / self._weight_scale
        for found, centre, shrink, spread in zip(figures, *smoothings, strict=True):
            imputed = shrink[own.row] * own.change if len(own.change) else 0.0
            values = domain.distribution.restored(centre[own.row] + spread[own.row] * own.noise + imputed)
            for r in np.diff(own.start).nonzero()[0]:
                here = slice(own.start[r], own.start[r + 1])
                found[:, r] = statistic.function(values[here], weights[here].copy(), rows[here])
        return figures.reshape(-1, size)


class Literal:
    """The figures of the domains of one pool. Its answers have a row for each figure, and a column for each replicate.

    Attributes:
        places: Where its figures are among those of the call.
        own_parameters: Where those are whose θ* it finds too.
    """

    FEWEST_LISTED = 4  # Replicates at once.

    def __init__(
        self,
        pool: Pool,
        domains: list[SmoothedDomain],
        resampler: Resampler,
        kernel: BoundKernel,
        exact: bool,
        rng: np.random.Generator,
        guidance: Guidance | None = None,
    ) -> None:
        stages, self._kernel, self._imputation = resampler.stages, kernel, pool.imputation
        self._members = [
            _Member(one, columns if pool.imputation else None, pool.unit, stages.weight_scale)
            for one, columns in zip(domains, pool.members.values(), strict=True)
        ]
        self._wanted = [np.ones(len(one.p), np.bool_) for one in domains]
        if guidance is not None:
            self._wanted = [~guidance.has_parameter]
            np.copyto(self._members[0].middle, guidance.anchors, where=np.isfinite(guidance.anchors))
        self._rows, self.is_smoothed = resampler.rows(pool.rows), any(one.is_smoothed.any() for one in domains)
        self.places = np.concatenate([one.places.ravel() for one in domains])
        self.own_parameters = np.concatenate(
            [one.places[own].ravel() for one, own in zip(domains, self._wanted, strict=True)]
        )

        self._to_grand_mean = partial(to_grand_mean, stages, pool.rows)
        weights, is_random = stages.weights[pool.rows], self.is_smoothed or pool.imputation is not None
        of_quantiles = not (pool.imputation or domains[0].distribution.statistic)
        self._closer = min(weights.mean() ** -0.5, 1.0)  # θ* varies about so much less than θ̂*.
        self._is_split = of_quantiles and weights.mean() > LISTED_COPIES
        unknown = marked(pool.imputation.recipients.columns if pool.imputation else pool.rows[:0], len(pool.rows))
        levels = kernel.at_levels((np.arange(KERNEL_CELLS) + 0.5) / KERNEL_CELLS)
        most = np.inf if exact or of_quantiles else SLICES + 1.0 if pool.imputation else LISTED_COPIES
        self._listing = Listing(pool.values, unknown, self.is_smoothed, most, levels)

        self._steady, self._points, self.approximations = None, len(weights), dict[str, int]()
        if self._is_split or not len(self.own_parameters):
            return
        points = np.where(weights <= most + 1, weights + 1, SLICES + 2).sum() if is_random else len(weights)
        remedy = "Leave out `exact=`." if exact else "Leave out `bandwidth=`."
        limits.check(points, limits.BUILT_POPULATION if exact else limits.STORED_VALUES, "units to list", remedy)
        is_steady = not (exact or of_quantiles) and all(_is_steady(one, stages) for one in domains)
        if is_random and most < np.inf:
            self.approximations = {STOOD_FOR + COMPUTED_ONCE * is_steady: len(self.places)}
        if is_steady if is_random else stages.with_replacement:
            expected = Resamples(weights[np.newaxis], np.zeros((1, len(weights)), np.int32), weights[np.newaxis])
            each = [self.parameters(expected, np.empty(0), rng) for _ in range(AVERAGED if is_random else 1)]
            self._steady = np.mean(each, axis=0)
        else:
            self._points = int(points)

    @property
    def work(self) -> int:
        """Its share of a block, which bounds the wait after Ctrl-C."""
        return self._points // 8

    @property
    def most_listed(self) -> int:
        return max(LISTED_AT_ONCE // self._points, self.FEWEST_LISTED)

    def copies(self, block: Block) -> Iterator[tuple[slice, Resamples]]:
        """The copies of its rows in a block, some replicates at a time."""
        for first in range(0, block.size, self.most_listed):
            copies = copies_of(block, self._rows, replicates := slice(first, first + self.most_listed))
            if block.of_adjusted is not None:
                copies.weights[:] *= self._to_grand_mean(block.of_adjusted[:, replicates])[:, np.newaxis]
            yield replicates, copies

    def noise(self, copies: Resamples, rng: np.random.Generator) -> Floats:
        """An ε for each resampled copy."""
        size = int(copies.counts.sum())
        return self._kernel.noise(rng, size) if self.is_smoothed else np.zeros(size)

    def estimates(self, copies: Resamples, noise: Floats, rng: np.random.Generator) -> Floats:
        """θ̂*."""
        points = list_resamples(self._listing.values, copies, noise.copy() if self._imputation else noise)
        if self._imputation:
            impute_resamples(self._imputation, copies.weights, points, rng)
        return np.concatenate([member.figures(points, len(copies.counts)) for member in self._members])

    def parameters(self, copies: Resamples, noise: Floats, rng: np.random.Generator) -> Floats:
        """θ*. The resampled copies keep their `noise`, and the others get theirs here."""
        size = len(copies.counts)
        if self._steady is not None:
            return self._steady
        if not len(self.own_parameters):
            return np.empty((0, size))
        if self._is_split:
            (member,), kernel = self._members, self._kernel
            return np.array([
                split_parameters(
                    kernel.cdf, kernel.extent, copies, noise, member.centre[t], member.spread[t],
                    member.domain.multiples, member.domain.p[t], rng,
                )
                for t in self._wanted[0].nonzero()[0]
            ])  # fmt: skip
        start = population_offsets(self._listing, copies)
        fresh = self._kernel.noise(rng, start[-1]) if self.is_smoothed else np.zeros(start[-1])
        points = Points(start, np.empty(start[-1], np.uint32), np.empty(start[-1]), fresh, np.empty(start[-1]))
        levels = list_populations(self._listing, copies, noise, points, rng)
        if self._imputation:
            # The population's own respondents leave the model uncertain too, as the Bayesian bootstrap of them shows.
            weights = rng.standard_gamma(copies.copies.take(self._imputation.donors.columns, axis=1))
            draw_true_values(self._imputation, weights, levels, points)
        pairs = zip(self._members, self._wanted, strict=True)
        return np.concatenate([member.figures(points, size, wanted, self._closer) for member, wanted in pairs])
