"""Quantiles of resamples and of pseudo-populations, by the cheapest path that is right."""

import numpy as np

from sppb.arrays import Bools, Counts, Floats, run_index
from sppb.engine import copies
from sppb.engine.anchors import find_anchors, normal_parameters
from sppb.engine.records import Anchors, Noise, Replicates
from sppb.engine.selection import smoothed_quantiles
from sppb.engine.windows import outline_targets
from sppb.plan import Plan

# Up to this many copies for each sampled unit, smoothing them all is faster than splitting.
LISTED_COPIES = 40
LISTED_AT_MOST = 2_000_000
SPLITTING_WORK = 20


class Quantiles:
    """θ̂* always comes from the resample itself. θ* comes by one of three paths, chosen for each target:

    - normal: the approximation in `engine.anchors`, where its rule allows.
    - listed: every copy gets its noise. This is exact, and serves small and unsmoothed pseudo-populations.
    - split: exact too, by `engine.splitting`, for the rest.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan, targets = plan, plan.targets
        strata, sums = plan.frame.stratum[plan.rows], np.zeros((len(plan.frame.first.one_fewer), 4))
        self.anchors = find_anchors(targets, plan.weights, strata, sums, plan.lumps, plan.guess, plan.kernel.table)
        self.outline = outline_targets(targets)
        self.everything = np.ones(len(targets.p), np.bool_)
        self.normal = (self.anchors.normal > 0) & plan.smoothed & (not plan.exact)
        self.listed = self.split = ~self.everything
        self.work = len(plan.rows) + len(targets.centre) // 32
        if not self.normal.all():
            self._choose_exact_paths()

    def _choose_exact_paths(self) -> None:
        plan, first, start = self.plan, self.plan.targets.first[:-1], self.plan.targets.start
        domain, sizes = run_index(plan.targets.first), np.diff(start)
        population = np.add.reduceat(plan.weights, start[:-1]) + sizes
        small = population <= np.minimum(LISTED_COPIES * sizes, LISTED_AT_MOST)
        noisy = np.logical_or.reduceat(~self.normal & plan.smoothed, first) & small
        self.listed = ~self.normal & (noisy[domain] | ~plan.smoothed)
        self.split = ~self.normal & ~self.listed
        plain = np.logical_or.reduceat(self.listed, first)
        self.treatment = np.where(noisy, copies.SMOOTHED, np.where(plain, copies.UNSMOOTHED, copies.SKIP))
        self.work += int(population[noisy].sum() + SPLITTING_WORK * sizes[domain[self.split]].sum())

    def _restored(self, quantiles: Floats) -> Floats:
        first = self.plan.targets.first
        for d, restore in enumerate(self.plan.restore):
            quantiles[first[d] : first[d + 1]] = restore(quantiles[first[d] : first[d + 1]])
        return quantiles

    def _quantiles(
        self, counts: Counts, weights: Floats, noise: Noise, anchors: Anchors, wanted: Bools
    ) -> tuple[Floats, Floats]:
        largest = self.plan.kernel.largest(noise.values)
        return smoothed_quantiles(counts, weights, noise, largest, self.plan.targets, self.outline, anchors, wanted)

    def _resampled(self, replicates: Replicates, noise: Noise) -> tuple[Floats, Floats]:
        return self._quantiles(replicates.counts, replicates.weights, noise, self.anchors, self.everything)

    def _listed(self, replicates: Replicates, noise: Noise, rng: np.random.Generator) -> Floats:
        targets = self.plan.targets
        counts, weights = copies.list_population(replicates, targets.start, self.treatment)
        start = copies.noise_offsets(counts, targets.start)
        if (self.treatment == copies.SMOOTHED).any():
            everyone = Noise(start, self.plan.kernel.noise(rng, start[-1]))
            copies.share_noise(replicates.counts, noise, counts, everyone, targets.start, self.treatment)
        else:
            everyone = Noise(start, np.zeros(start[-1]))
        anchors = self.anchors._replace(reach=self.anchors.drift, grain=0 * self.anchors.grain)
        return self._quantiles(counts, weights, everyone, anchors, self.listed)[0]

    def estimates(self, replicates: Replicates, noise: Noise) -> Floats:
        return self._restored(self._resampled(replicates, noise)[0])

    def both(self, replicates: Replicates, noise: Noise, rng: np.random.Generator) -> tuple[Floats, Floats]:
        targets, kernel = self.plan.targets, self.plan.kernel
        estimates, marked = self._resampled(replicates, noise)
        if self.normal.any():
            z = rng.standard_normal(marked.shape)
            parameters = normal_parameters(
                replicates, targets, self.outline, self.anchors, kernel.table.reach, marked, z
            )
        else:
            parameters = np.empty(marked.shape)
        if self.listed.any():
            parameters[self.listed] = self._listed(replicates, noise, rng)[self.listed]
        if self.split.any():
            from sppb.engine.splitting import split_parameters

            split_parameters(kernel.cdf, kernel.extent, replicates, noise, targets, self.split, parameters, rng)
        return self._restored(estimates), self._restored(parameters)
