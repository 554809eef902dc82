"""The errors of weighted totals under supplied replicate weights: the one variance routine for those."""

from collections.abc import Callable

import numpy as np

from sppb.engine.supplied import AT_ONCE, Terms, accumulate, layers_of, replicates_of, variances_of
from sppb.estimands.scores import Packed, Scores
from sppb.samples.passes import Wanted
from sppb.samples.survey import ReplicatedSurvey
from sppb.support.arrays import Floats, Ints, offsets, over_runs, read_only, run_index
from sppb.variance.errors import Errors
from sppb.variance.replicate_formula import Variance

ROUNDING = 1e-13  # A share's error below this is 0.


def _in_layers(bins: Packed, survey: ReplicatedSurvey) -> tuple[Wanted, Floats]:
    """What a pass over the table should sum, and those sums under the main weights. Bin 0 is for unwanted rows."""
    rows, values, size = bins.rows, bins.values if len(bins.values) else None, survey.supplied.size
    if survey.multiples is not None:
        values = survey.multiples[rows] * (1.0 if values is None else values)
    number = over_runs(np.arange(1, len(bins.start), dtype=np.uint32), bins.start)
    main = np.bincount(
        number, survey.weights[rows] if values is None else survey.weights[rows] * values, len(bins.start)
    )
    rows = rows if survey.in_table_order else survey.table_rows[rows]
    layer = layers_of(read_only(rows, np.int64), size)
    numbers = np.zeros((layer.max(initial=0) + 1, size), np.uint32)
    amounts, places = np.ones((len(numbers), 0 if values is None else size)), (layer if len(numbers) > 1 else 0, rows)
    numbers[places] = number
    if values is not None:
        amounts[places] = values
    return Wanted(numbers, amounts, len(bins.start), np.empty(0, np.int64)), main


class SuppliedTotals:
    """`Totals`, from one pass over the replicate weights. With `textbook`, a share's error is the usual formula's.

    The main weights may be on another scale than the replicates, and on a different one in each domain. So the bins of
    a domain's weights are put on the scale of its main weights, and a bin of values on that of its figure's first such.
    """

    def __init__(
        self,
        scores: Scores,
        survey: ReplicatedSurvey,
        variance: Variance,
        sums: Callable[[Wanted], Floats],
        textbook: bool,
    ) -> None:
        bins, self._variance, self._count = scores.packed(), variance, len(survey.supplied.factors)
        (wanted, main), self._factors = _in_layers(bins, survey), survey.supplied.factors
        self._totals, self._main = sums(wanted), main[np.newaxis, :, np.newaxis].repeat(AT_ONCE, axis=2)
        for totals in (self._totals, self._main):
            accumulate(totals, bins.chains + 1)
        self._main = self._main[0, :, 0].copy()

        # The domain whose scale each coefficient takes. The last number stands for none.
        domains = np.concatenate(
            [[0], *(one.domains[1:] + first for one, first in zip(scores.bins, scores.first_bins, strict=False))]
        )
        own = run_index(domains)[scores.bin]
        of_weights = scores.of_each_bin([one.values is None for one in scores.bins])[scores.bin]
        of_figure, backwards = np.full(scores.count, len(domains) - 1), of_weights.nonzero()[0][::-1]
        of_figure[scores.figure[backwards]] = own[backwards]
        scales, sizes = self._relative_sizes(bins.chains[1:], bins.chains.searchsorted(domains[:-1]), textbook)

        self._units, order = (
            scores.largest() * np.append(np.abs(sizes), 1.0)[of_figure],
            scores.figure.argsort(kind="stable"),
        )
        self._units[self._units == 0] = 1.0
        scale, coefficient = (
            np.where(of_weights, own, of_figure[scores.figure]),
            scores.coefficient / self._units[scores.figure],
        )
        start = offsets(np.bincount(scores.figure, minlength=scores.count))
        own_bin, own_scale = (scores.bin[order] + 1).astype(np.uint32), scale[order].astype(np.uint32)
        self._terms = Terms(self._totals, self._main, scales, start, own_bin, own_scale, coefficient[order])

    @np.errstate(divide="ignore", invalid="ignore")
    def _relative_sizes(self, last_bins: Ints, first_chains: Ints, textbook: bool) -> tuple[Floats, Floats]:
        """What to multiply each domain's replicates by, and its size under the main weights.

        A share's error is taken to first order, since deleting a large cluster would magnify what is left, and so all
        the replicates are divided by their mean size. The textbook's is exact, which dividing each by its own gives.
        So is that of a domain that can be empty.
        """
        main = np.add.reduceat(self._main[last_bins], first_chains)
        sizes = np.add.reduceat(self._totals[:, last_bins], first_chains, axis=1) / main[:, np.newaxis]
        each = sizes.transpose(1, 0, 2).reshape(len(main), -1)[:, : self._count]
        is_exact, means = textbook | ~(each.min(axis=1, keepdims=True) > 0), each.mean(axis=1, keepdims=True)
        scales = 1 / np.where(is_exact, np.where(sizes > 0, sizes, np.nan), means)
        return np.concatenate([scales, np.ones((len(scales), 1, AT_ONCE))], axis=1), main

    def totals(self, figures: Ints) -> Floats:
        """The totals themselves, under each replicate's weights as they stand."""
        as_they_stand = self._terms._replace(main=0 * self._main, scales=np.ones(self._terms.scales.shape))
        return replicates_of(as_they_stand, figures)[:, : self._count] * self._units[figures, np.newaxis]

    def replicates(self, figures: Ints) -> Floats:
        """Their errors, before the factors of the variance formula."""
        errors = replicates_of(self._terms, figures)[:, : self._count]
        errors[np.abs(errors) < ROUNDING] = 0.0
        return errors * self._units[figures, np.newaxis]

    def errors(self, figures: Ints) -> Errors:
        return Errors.of(self._variance.scaled(self.replicates(figures)))

    def standard_errors(self, figures: Ints) -> Floats:
        """They are 0 where no replicate has the figure."""
        variances = variances_of(self._terms, figures, self._factors, self._variance.about_mean)
        return np.sqrt(np.where(variances > self._count * ROUNDING**2, variances, 0.0)) * self._units[figures]
