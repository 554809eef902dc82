"""The errors of weighted totals under any design, from resamples of its pseudo-populations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.literal.copies import copies_of
from sppb.engine.covariance import add_totals
from sppb.estimands.scores import Scores
from sppb.samples.design.stages import Stages
from sppb.support import limits
from sppb.support.arrays import Floats, root_mean_squares
from sppb.support.blocks import run_blocks, split
from sppb.support.progress import Report
from sppb.variance.linearised.bins import Bins
from sppb.variance.linearised.calibration_residuals import Regression
from sppb.variance.linearised.normal_draws import rotated
from sppb.variance.linearised.totals import Assessment
from sppb.variance.settings import Settings

BLOCK_VALUES, BLOCK_REPLICATES = 2**18, 250
ROUNDING = 1e-9  # An error below this share of its terms' size is 0.


class ResampledTotals:
    """`Totals` that ask the design itself for each resample."""

    def __init__(
        self,
        stages: Stages,
        weights: Floats,
        corrected: bool,
        settings: Settings,
        report: Report,
        multiples: Floats | None = None,
    ) -> None:
        self.stages, self.weights, self.corrected = stages, weights, corrected
        self.settings, self.report, self.multiples = settings, report, multiples

    def _errors(self, bins: Bins) -> Floats:
        """For each bin and replicate, the resample's total less the pseudo-population's, in mean weights."""
        stages, settings, n_rows = self.stages, self.settings, len(self.weights)
        limits.check(bins.size * settings.n_resamples, limits.STORED_VALUES, "totals to keep", "Lower `n_resamples=`.")
        resampler = Resampler(replace(stages, cells=None, cell=None), settings.exact)
        rows, most = resampler.rows(np.arange(n_rows)), BLOCK_VALUES // max(resampler.work, n_rows)
        sizes = split(settings.n_resamples, min(max(most, 1), BLOCK_REPLICATES))

        def block(k: int, stop: object) -> Floats:
            rng, totals = settings.streams(0, k), np.zeros((sizes[k], bins.size))
            copies, counts, weights = copies_of(
                resampler.resample(resampler.complete(sizes[k], rng), sizes[k], rng), rows
            )
            add_totals(bins.numbers, bins.values, counts * weights - copies, totals)
            return totals

        return np.concatenate(run_blocks(block, len(sizes), settings.workers, self.report)).T / stages.weights.mean()

    def _calibrated(self, bins: Bins, errors: Floats) -> Floats:
        if self.stages.margins is None:
            return errors
        regression = Regression(bins, self.stages.margins, self.weights / self.weights.mean())
        of_margins = errors[bins.first_margin :]
        factor = regression.correction(of_margins @ of_margins.T / errors.shape[1]) if self.corrected else 1.0
        return regression.residuals(errors) * np.sqrt(factor)

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> Assessment:
        bins = Bins([*figures, *probes], len(self.weights), self.stages.margins, multiples=self.multiples)
        unit = self.weights.mean()
        totals = self._calibrated(bins, self._errors(bins)) * unit

        def errors(scores: Scores) -> Floats:
            found = bins.figures(scores, totals)
            size = sum(np.abs(table).max(axis=0) * unit * len(tally.rows) for tally, table in scores.items())
            return found * (np.abs(found).max(axis=1) > ROUNDING * size)[:, np.newaxis]

        joint = rotated(np.concatenate([errors(scores) for scores in figures]), self.settings.streams(0))
        variances = [np.mean(errors(scores) ** 2, axis=1) for scores in probes]
        return Assessment(root_mean_squares(joint), lambda: joint, variances)
