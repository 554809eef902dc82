"""The errors of weighted totals under any design, from resamples of its pseudo-populations."""

from dataclasses import dataclass, replace

import numpy as np

from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.literal.copies import copies_of
from sppb.estimands.scores import Scores
from sppb.samples.design.stages import Stages
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, root_mean_squares
from sppb.support.blocks import Streams, run_blocks, split
from sppb.support.progress import Report
from sppb.variance.errors import Errors
from sppb.variance.normal_draws import rotated
from sppb.variance.settings import Settings

BLOCK_VALUES, BLOCK_REPLICATES = 2**18, 250
ROUNDING = 1e-9  # An error below this share of its terms' size is 0.


@dataclass(frozen=True, eq=False)
class ResampledTotals:
    """`Totals` with a row of replicates for each figure."""

    replicates: Floats
    streams: Streams

    def standard_errors(self, figures: Ints) -> Floats:
        return root_mean_squares(self.replicates[figures])

    def covariance_of(self, figures: Ints) -> Floats:
        return self.replicates[figures] @ self.replicates[figures].T / self.replicates.shape[1]

    def errors(self, figures: Ints) -> Errors:
        return Errors.of(rotated(self.replicates[figures], self.streams(0)))


def resampled_totals(
    stages: Stages, weights: Floats, settings: Settings, report: Report, scores: Scores
) -> ResampledTotals:
    """In each replicate, a resample's total less its pseudo-population's. The design itself draws the resample."""
    (coefficients, bins), count, unit = scores.matrices(len(weights)), settings.n_resamples, weights.mean()
    limits.check(max(coefficients.shape) * count, limits.STORED_VALUES, "totals to keep", "Lower `n_resamples=`.")
    resampler = Resampler(replace(stages, cells=None, cell=None), settings.exact)
    rows, most = resampler.rows(np.arange(len(weights))), BLOCK_VALUES // max(resampler.work, len(weights))
    sizes = split(count, min(max(most, 1), BLOCK_REPLICATES))

    def block(k: int, stop: object) -> Floats:
        rng = settings.streams(0, k)
        copies, counts, own = copies_of(resampler.resample(resampler.complete(sizes[k], rng), sizes[k], rng), rows)
        return bins @ (counts * own - copies).T

    totals = np.hstack(run_blocks(block, len(sizes), settings.workers, report)) / stages.weights.mean()
    replicates, magnitudes = (coefficients * unit) @ totals, abs(coefficients * unit) @ abs(bins).sum(axis=1)
    varies = np.abs(replicates).max(axis=1) > ROUNDING * magnitudes
    return ResampledTotals(replicates * varies[:, np.newaxis], settings.streams)
