"""The errors of weighted totals under a design of high entropy, whose resamples have a known covariance."""

from collections.abc import Callable, Collection, Sequence
from functools import cache, partial
from itertools import pairwise, zip_longest

import numpy as np

from sppb.engine.covariance import add_stage
from sppb.estimands.scores import Scores, Tally
from sppb.samples.design.stages import Stages, uncertain_units
from sppb.support import limits
from sppb.support.arrays import Floats, offsets, read_only
from sppb.support.blocks import MANY_ROWS, map_blocks
from sppb.variance.linearised.bins import Bins, count_bins, in_fewer_bins, tallies_of, width
from sppb.variance.linearised.calibration_residuals import Regression
from sppb.variance.linearised.normal_draws import balanced, with_variances
from sppb.variance.linearised.resampled_totals import ResampledTotals
from sppb.variance.linearised.shared_clusters import covariance_over_periods
from sppb.variance.linearised.totals import Assessment
from sppb.variance.settings import Settings

BINS_AT_ONCE = 800  # Their covariances then fit in the processor's cache.
OVERLAP = 2  # On average, a row is in at most this many tallies of a batch.
MOST_JOINT_BINS = 2_500  # Past this, a matrix of all the figures costs more than resampling them.
ROUNDING = 1e-12  # A variance below this share of its terms' size is 0.


class _Covariance:
    """The covariance of the bins of some scores, by Hájek's approximation at each stage.

    That is the textbook formula under simple random sampling, and Poisson sampling has its exact one.
    """

    def __init__(self, scores: Sequence[Scores], formula: "Formula") -> None:
        stages, weights, self._unit = formula.stages, formula.weights, formula.unit
        self._bins = bins = Bins(scores, len(weights), stages.margins, multiples=formula.multiples)
        half = np.zeros((bins.size, bins.size))
        for units, unit, chance in stages.levels():
            factors = np.ones(len(units.start) - 1)
            if formula.corrected and units.fixed_size:
                factors += 1 / np.maximum(uncertain_units(units) - 1, 1)
            pi, factors = read_only(units.pi), factors * chance
            if stages.overlap and units is stages.first:
                half += covariance_over_periods(bins, weights, unit, units, factors, stages.overlap) / 2
            else:
                add_stage(bins.numbers, bins.values, weights, unit, units.start, pi, factors, units.fixed_size, half)
        self._matrix = half + half.T
        if stages.margins is not None:
            regression, first = Regression(bins, stages.margins, weights), bins.first_margin
            factor = regression.correction(self._matrix[first:, first:]) if formula.allows_for_fit else 1.0
            self._matrix = factor * regression.residuals(regression.residuals(self._matrix).T)

    def _floor(self, scores: Scores) -> Floats | float:
        """What rounding can leave of a variance that is 0: a small share of that of one row with the largest score."""
        return ROUNDING * sum(
            (np.abs(table).max(axis=0) * self._unit) ** 2 * len(t.rows) for t, table in scores.items()
        )

    def variances(self, scores: Scores) -> Floats:
        span, found, scores = self._bins.span, np.zeros(1), dict(scores)
        for a, left in scores.items():
            for b, right in scores.items():
                found = found + (left * self._unit * (self._matrix[span(a), span(b)] @ (right * self._unit))).sum(
                    axis=0
                )
        return np.where(found > self._floor(scores), found, 0.0)

    def between(self, figures: Sequence[Scores]) -> Floats:
        """The covariance of all the figures."""
        variances = np.concatenate([self.variances(scores) for scores in figures])
        if len(variances) == 1:
            return variances[:, np.newaxis]
        with_bins = np.concatenate([self._bins.figures(scores, self._matrix) for scores in figures]).T * self._unit
        covariance = np.concatenate([self._bins.figures(scores, with_bins) for scores in figures]) * self._unit
        np.fill_diagonal(covariance, variances)
        return covariance


def _extent(tallies: Collection[Tally]) -> tuple[int, int]:
    """How many bins and rows they have."""
    return sum(tally.n_bins for tally in tallies), sum(len(tally.rows) for tally in tallies)


class Formula:
    """`Totals` by the design's formula. `resampled` correlates the replicates of a call that has very many figures."""

    def __init__(
        self,
        stages: Stages,
        weights: Floats,
        corrected: bool,
        textbook: bool,
        settings: Settings,
        resampled: ResampledTotals,
    ) -> None:
        self.multiples = resampled.multiples
        self.stages, self.corrected, self.allows_for_fit = stages, corrected, corrected and not textbook
        self.unit = float(weights.sum()) / len(weights)  # In these units no square of a weight overflows.
        self.weights = weights / self.unit
        self._settings, self._resampled = settings, resampled

    def _in_batches(
        self, groups: Sequence[Sequence[Scores]], read: Callable[[_Covariance, Sequence[Scores]], Floats]
    ) -> list[Floats]:
        """Read something of each group of figures off the covariance of its bins.

        Groups share a pass over the rows, until they overlap so much that their unwanted covariances cost more.
        """
        batches: list[list[Sequence[Scores]]] = []
        shared: set[Tally] = set()
        bins = rows = 0
        most_rows = max(OVERLAP * len(self.weights), MANY_ROWS)
        for group in groups:
            tallies = set(tallies_of(group))
            own_bins, own_rows = _extent(tallies - shared)
            if not batches or bins + own_bins > BINS_AT_ONCE or rows + own_rows > most_rows:
                batches.append([])
                shared, bins, rows, (own_bins, own_rows) = set(), 0, 0, _extent(tallies)
            batches[-1].append(group)
            shared |= tallies
            bins, rows = bins + own_bins, rows + own_rows

        def of_batch(batch: list[Sequence[Scores]]) -> list[Floats]:
            figures = [scores for group in batch for scores in group]
            figures = in_fewer_bins(figures) if count_bins(figures) > BINS_AT_ONCE else figures
            covariance, start = _Covariance(figures, self), offsets(list(map(len, batch)))
            return [read(covariance, figures[first:last]) for first, last in pairwise(start)]

        found = map_blocks(of_batch, batches, self._settings.workers, len(batches) * len(self.weights))
        return [one for some in found for one in some]

    def variances(self, probes: Sequence[Scores]) -> list[Floats]:
        return self._in_batches([[scores] for scores in probes], lambda covariance, one: covariance.variances(*one))

    def covariances(self, groups: Sequence[Sequence[Scores]]) -> list[Floats]:
        return self._in_batches(groups, _Covariance.between)

    def draw(self, figures: Sequence[Scores]) -> Floats:
        """Normal replicates that have the figures' covariance."""
        count = self._settings.n_resamples
        limits.check(sum(map(width, figures)) * count, limits.STORED_VALUES, "replicates", "Lower `n_resamples=`.")
        figures = in_fewer_bins(figures)
        if count_bins(figures) <= MOST_JOINT_BINS:
            return balanced(_Covariance(figures, self).between(figures), count, self._settings.streams(0))
        return with_variances(self._resampled.assess(figures, []).draw(), np.concatenate(self.variances(figures)))

    def assess(self, figures: Sequence[Scores], probes: Sequence[Scores]) -> Assessment:
        """Each figure stands beside its probe, so that the two share a pass over the rows."""
        groups = [[one for one in pair if one is not None] for pair in zip_longest(figures, probes)]
        found = self._in_batches(groups, lambda covariance, group: np.concatenate([*map(covariance.variances, group)]))
        own = [variances[: width(scores)] for variances, scores in zip(found, figures, strict=True)]
        of_probes = [variances[len(first) :] for variances, first in zip(found, own, strict=True)]
        return Assessment(np.sqrt(np.concatenate(own)), cache(partial(self.draw, figures)), of_probes[: len(probes)])
