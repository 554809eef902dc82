"""Smoothed quantiles of real resamples, with the summed effect of the noise taken as normal.

Given a resample, a copy of weight w lies below x with a chance K(x) that the kernel fixes. So the weight below x, less
p times the whole weight, has the mean Σ w (K − p) and the variance Σ w² K (1 − K). With z standard normal, θ̂* is the
root of

    Σ w (K(x) − p) + z √(Σ w² K(x) (1 − K(x))).

θ* is the same root for the pseudo-population. The sums run over bins of rows, and not over copies.
"""

import math

import numpy as np

from sppb.bootstrap.drawing.binding import BoundKernel
from sppb.bootstrap.drawing.blocks import Block, totals_of
from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.shortcuts.bins import POPULATION, WEIGHT, binned, common_bins
from sppb.bootstrap.shortcuts.roots import Steps, Weights, accumulate, find_roots, scores_of
from sppb.bootstrap.shortcuts.rule import verdict
from sppb.bootstrap.smoothing import SmoothedDomain
from sppb.bootstrap.trials import Draws, Needs
from sppb.support.arrays import Floats, marked, offsets, run_index

MOST_IN_SINGLE = 2**13  # A sum of so many rows keeps four digits in single precision, which is twice as fast.
# The fineness of the bins, and the steps between knots. A selector's trials need no more than their risk.
USUAL, IN_TRIALS, EXACT = (1.0, Steps(1 / 16, 0.9)), (0.5, Steps(1 / 2, 1.6)), (1000.0, Steps(1 / 16, 0.9))
FEW_ROWS = 200  # With fewer, finer bins cost next to nothing, and a tail rests on single rows.
AT_JUMPS = 1 / 10
ROUGHNESS = 0.01  # The variance of a z that is read off a literal quantile, beyond 1.
OVERLAP = 2 * math.sqrt(math.pi)  # Within so many bandwidths, copies cross two points independently of each other.

OF_BOTH = "the noise was not added copy by copy: its summed effect on the weight below each value was taken as normal"
OF_POPULATION = (
    "each resampled copy had its own noise, whose summed effect on the pseudo-population was taken as normal"
)


def noise_covariance(below: Floats, squares: Floats) -> Floats:
    """The covariance that noise gives some sums, from a row of chances for each, and the bins' squared weights."""
    return np.array([(np.minimum(row, below) * (1 - np.maximum(row, below))) @ squares for row in below])


def _factor(correlations: Floats, n_given: int) -> Floats:
    """The Cholesky factor, for variables of which the first few will be given, but only roughly."""
    np.fill_diagonal(correlations, 1 + np.where(np.arange(len(correlations)) < n_given, ROUGHNESS, 1e-7))
    return np.linalg.cholesky(correlations)


class SummedNoise:
    """The smoothed quantiles of one domain.

    Attributes:
        anchors: Where each is expected.
        suits: Which θ̂* and θ* it finds. The others need literal noise first.
        work: How many numbers one replicate takes.
    """

    def __init__(self, domain: SmoothedDomain, resampler: Resampler, kernel: BoundKernel, needs: Needs) -> None:
        self._domain, self._kernel, self._is_infinite = domain, kernel, resampler.stages.with_replacement
        fineness, self._steps = EXACT if needs.exact and self._is_infinite else USUAL if needs.jointly else IN_TRIALS
        fineness *= max(FEW_ROWS / len(domain.rows), 1.0) if needs.jointly else 1.0
        self._p = domain.p.repeat(domain.n_samples)
        self._bins, self.anchors = bins, anchors = binned(domain, resampler.stages, kernel.table, fineness)
        self.suits = suits = verdict(domain, bins, anchors, needs, self._is_infinite)
        if len(suits.heavy):  # The sum jumps at their copies, which straight lines must not blur.
            self._steps = self._steps._replace(scale=AT_JUMPS)
        counted, is_light = domain.copy_shares, ~marked(suits.heavy, len(domain.rows))
        self._rows = resampler.rows(domain.rows, counted, counted * is_light)
        self._is_single = len(domain.rows) <= MOST_IN_SINGLE or np.bincount(bins.of_row[-1]).max() <= MOST_IN_SINGLE
        self._rows = self._rows.in_single_precision() if self._is_single else self._rows
        self._heavy_rows = resampler.rows(domain.rows[suits.heavy], counted[suits.heavy]) if len(suits.heavy) else None
        self.work = 2 * len(bins.sums) + 4 * len(suits.heavy) * len(domain.p)

        # The levels with literal noise come first, so that the z of the others can be drawn given theirs.
        tiers = np.where(np.isfinite(anchors.value), 1 + suits.parameters.astype(int) + suits.estimates, 0)
        counts = np.bincount(tiers, minlength=4).tolist()
        self._order = tiers.argsort(kind="stable")[counts[0] :]
        self._n_wholly_literal, self._n_literal = counts[1], counts[1] + counts[2]
        self.approximations = {OF_BOTH: counts[3], OF_POPULATION: counts[2] * (not self._is_infinite)}
        self._of_noise = self._of_spacings = None
        if needs.jointly and suits.parameters.any():
            self._of_noise = _factor(self._noise_correlations(domain.shares * is_light), self._n_literal)
            self._of_spacings = None if self._is_infinite else _factor(self._spacing_correlations(), 0)

    def _noise_correlations(self, shares: Floats) -> Floats:
        common, below = common_bins(self._bins)
        covariance = noise_covariance(below[self._order], np.bincount(common, shares**2))
        deviations = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        return covariance / deviations / deviations[:, np.newaxis]

    def _spacing_correlations(self) -> Floats:
        """Two levels share the spacings between θ* and θ̂* as far as their errors overlap."""
        errors = np.maximum(np.sqrt(2 / np.pi * self.anchors.variance), self._domain.one_copy)
        places = np.cumsum(np.diff(self._domain.p, prepend=0.0) / errors)[self._order]
        return np.exp(-np.abs(places - places[:, np.newaxis]))

    def _normals(self, factor: Floats | None, given: Floats, rng: np.random.Generator) -> Floats:
        """Standard normals for each level, the first `given`. Without a `factor`, the others of a sample are alike."""
        (n_given, size), samples = given.shape, self._domain.n_samples
        if factor is None:
            return np.concatenate([given, rng.standard_normal((samples, size))[self._order[n_given:] % samples]])
        independent = rng.standard_normal((len(factor), size))
        if n_given:
            independent[:n_given] = np.linalg.solve(factor[:n_given, :n_given], given)
        return factor @ independent

    def _totals(self, block: Block, of_resamples: bool) -> tuple[Floats, Floats]:
        block = block.in_single_precision if self._is_single else block
        copies, rows = (block.resamples, self._rows[0]) if of_resamples else (block.populations, self._rows[1])
        return totals_of(copies, rows, self._bins.of_row, len(self._bins.sums), squared=of_resamples)

    def _weights(self, totals: Floats, squares: Floats) -> Weights:
        accumulate(totals, self._bins.start)
        running, squares = (one.astype(np.float32, copy=False) for one in (totals, squares))
        return Weights(running, squares, running[:0], np.empty((0, 0, 0)))

    def _resamples(self, block: Block, rng: np.random.Generator) -> Weights:
        weights = self._weights(*self._totals(block, of_resamples=True))
        if self._heavy_rows is None:
            return weights
        (unit, group, cell, adjustment, _), drawn = self._heavy_rows.in_resamples, block.resamples
        counts, each = drawn.counts[unit], drawn.weights[group] * drawn.factors[cell] * adjustment[:, np.newaxis]
        start = offsets(counts.max(axis=1).astype(np.int64))
        row = run_index(start)  # Each heavy row has as many places as it has copies in any of the resamples.
        heavy = (each[row] * (counts[row] > (np.arange(len(row)) - start[row])[:, np.newaxis])).astype(np.float32)
        centre, _, spread = (one[..., np.newaxis] for one in self._domain.smoothings.by_row(self.suits.heavy[row]))
        values = centre + spread * self._kernel.at_levels(rng.random(heavy.shape))
        return weights._replace(heavy=heavy, values=np.ascontiguousarray(values))

    def _populations(self, block: Block) -> Weights:
        bins = self._bins
        totals, _ = self._totals(block, of_resamples=False)
        totals = totals if totals.shape[1] == block.size else totals.repeat(block.size, axis=1)
        return self._weights(
            totals, totals * (bins.sums[:, POPULATION] / bins.sums[:, WEIGHT]).astype(totals.dtype)[:, np.newaxis]
        )

    def _roots(self, weights: Weights, z: Floats) -> tuple[Floats, Floats]:
        table, p = self._kernel.table, self._p
        return find_roots(self._bins, self.anchors, table, p, self._order, weights, z.astype(np.float32), self._steps)

    def _scores(self, weights: Weights, roots: Floats) -> Floats:
        """The z of the first few levels, which had literal noise."""
        table, p = self._kernel.table, self._p
        return scores_of(self._bins, table, p, self._order[: len(roots)], weights, roots) if len(roots) else roots

    def fill(self, block: Block, draws: Draws, rng: np.random.Generator) -> None:
        """Fill in its θ̂* and θ*. Those that had literal noise are there already."""
        anchors, order, literal, wholly = self.anchors, self._order, self._n_literal, self._n_wholly_literal
        places = self._domain.places.ravel()[order]
        if self._is_infinite:
            draws.parameters[places] = anchors.value[order, np.newaxis]
            if literal == len(order):
                return

        # θ̂*. A resample that has no copy in the domain has none.
        weights = self._resamples(block, rng)
        z = self._normals(self._of_noise, self._scores(weights, draws.estimates[places[:literal]]), rng)
        estimates, at_anchor = self._roots(weights, z)
        last = self._bins.start[self._bins.partition[order[literal:]] + 1] - 1
        is_empty = weights.running[last] + weights.heavy.sum(axis=0) == 0
        draws.estimates[places[literal:]] = np.where(is_empty, np.nan, estimates[literal:])
        if self._is_infinite:
            return

        # θ*. The resampled copies are in the pseudo-population too, so the noises of the two are correlated.
        weights = self._populations(block)
        shared = np.minimum(anchors.population / np.maximum(anchors.noise, 1e-300), 1 - ROUGHNESS)[order, np.newaxis]
        z, apart = np.sqrt(shared) * z, np.sqrt(1 - shared)
        given = (self._scores(weights, draws.parameters[places[:wholly]]) - z[:wholly]) / apart[:wholly]
        parameters, own_at_anchor = self._roots(weights, z + apart * self._normals(self._of_noise, given, rng))

        # The r copies between θ* and θ̂* span r spacings, give or take √r, or less where they lie bandwidths apart.
        distance = np.fmax(np.abs(draws.estimates[places] - parameters), 0.0)
        ranks = np.maximum(np.abs(at_anchor - own_at_anchor) / self._domain.one_copy, 1.0)
        ranks = ranks * (1 + distance / (OVERLAP * anchors.bandwidth[order, np.newaxis]))
        parameters += self._normals(self._of_spacings, 0 * given, rng) * distance / np.sqrt(ranks)
        draws.parameters[places[wholly:]] = parameters[wholly:]
