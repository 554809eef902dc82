"""Quantiles of resamples and of pseudo-populations, by the cheapest path that is right."""

import numpy as np

from sppb.engine import copies
from sppb.engine.bundles import Anchors, Noise, Resamples
from sppb.engine.normal_parameter import find_anchors, normal_parameters
from sppb.engine.selection import smoothed_quantiles
from sppb.engine.windows import outline_smoothings
from sppb.support.arrays import Bools, Counts, Floats, run_index
from sppb.variance.bootstrap.layout import SmoothedSample

# Up to this many copies for each sampled unit, smoothing them all is faster than splitting.
LISTED_COPIES = 40
LISTED_AT_MOST = 2_000_000
SPLITTING_WORK = 20


class Quantiles:
    """θ̂* always comes from the resample itself. θ* comes by one of three paths, chosen for each smoothing:

    - normal: the approximation in `engine.normal_parameter`, where its rule allows.
    - listed: every copy gets its noise. This is exact, and serves small and unsmoothed pseudo-populations.
    - split: exact too, by `engine.splitting`, for the rest.
    """

    def __init__(self, sample: SmoothedSample) -> None:
        self.sample, smoothings = sample, sample.smoothings
        strata, sums = sample.stages.stratum[sample.rows], np.zeros((len(sample.stages.first.start) - 1, 4))
        self.anchors = find_anchors(
            smoothings, sample.weights, strata, sums, sample.size_variance, sample.guess, sample.kernel.table
        )
        self.outline = outline_smoothings(smoothings)
        self.everything = np.ones(len(smoothings.p), np.bool_)
        self.normal = (self.anchors.normal > 0) & sample.smoothed & (not sample.exact)
        self.listed = self.split = ~self.everything
        self.work = len(sample.rows) + len(smoothings.centre) // 32
        if not self.normal.all():
            self._choose_exact_paths()

    def _choose_exact_paths(self) -> None:
        sample, first, start = self.sample, self.sample.smoothings.first[:-1], self.sample.smoothings.start
        domain, sizes = run_index(sample.smoothings.first), np.diff(start)
        population = np.add.reduceat(sample.weights, start[:-1]) + sizes
        small = population <= np.minimum(LISTED_COPIES * sizes, LISTED_AT_MOST)
        noisy = np.logical_or.reduceat(~self.normal & sample.smoothed, first) & small
        self.listed = ~self.normal & (noisy[domain] | ~sample.smoothed)
        self.split = ~self.normal & ~self.listed
        plain = np.logical_or.reduceat(self.listed, first)
        self.treatment = np.where(noisy, copies.SMOOTHED, np.where(plain, copies.UNSMOOTHED, copies.SKIP))
        self.work += int(population[noisy].sum() + SPLITTING_WORK * sizes[domain[self.split]].sum())

    def _restored(self, quantiles: Floats) -> Floats:
        first = self.sample.smoothings.first
        for d, restore in enumerate(self.sample.restore):
            quantiles[first[d] : first[d + 1]] = restore(quantiles[first[d] : first[d + 1]])
        return quantiles

    def _quantiles(
        self, counts: Counts, weights: Floats, noise: Noise, anchors: Anchors, wanted: Bools
    ) -> tuple[Floats, Floats]:
        largest = self.sample.kernel.largest(noise.values)
        return smoothed_quantiles(
            counts, weights, noise, largest, self.sample.smoothings, self.outline, anchors, wanted
        )

    def _resampled(self, replicates: Resamples, noise: Noise) -> tuple[Floats, Floats]:
        return self._quantiles(replicates.counts, replicates.weights, noise, self.anchors, self.everything)

    def _listed(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> Floats:
        smoothings = self.sample.smoothings
        counts, weights = copies.list_population(replicates, smoothings.start, self.treatment)
        start = copies.noise_offsets(counts, smoothings.start)
        if (self.treatment == copies.SMOOTHED).any():
            everyone = Noise(start, self.sample.kernel.noise(rng, start[-1]))
            copies.share_noise(replicates.counts, noise, counts, everyone, smoothings.start, self.treatment)
        else:
            everyone = Noise(start, np.zeros(start[-1]))
        anchors = self.anchors._replace(reach=self.anchors.drift, copy_weight=0 * self.anchors.copy_weight)
        return self._quantiles(counts, weights, everyone, anchors, self.listed)[0]

    def estimates(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> Floats:
        return self._restored(self._resampled(replicates, noise)[0])

    def both(self, replicates: Resamples, noise: Noise, rng: np.random.Generator) -> tuple[Floats, Floats]:
        smoothings, kernel = self.sample.smoothings, self.sample.kernel
        estimates, marked = self._resampled(replicates, noise)
        if self.normal.any():
            z = rng.standard_normal(marked.shape)
            parameters = normal_parameters(
                replicates, smoothings, self.outline, self.anchors, kernel.table.reach, marked, z
            )
        else:
            parameters = np.empty(marked.shape)
        if self.listed.any():
            parameters[self.listed] = self._listed(replicates, noise, rng)[self.listed]
        if self.split.any():
            from sppb.engine.splitting import split_parameters

            split_parameters(kernel.cdf, kernel.extent, replicates, noise, smoothings, self.split, parameters, rng)
        return self._restored(estimates), self._restored(parameters)
