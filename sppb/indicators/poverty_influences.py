"""The influence functions of the indices of poverty, at lines that are a share of an estimated median."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.anchors import anchors_at, errors_where, jumps_of, nearest_count, response, ties_matter
from sppb.estimands.influences import Influences, StandardErrors, moments_of, moments_of_shares
from sppb.estimands.scores import Scores, share_scores, total_scores
from sppb.samples.domains import Domains
from sppb.smoothing.slopes import FittedSlopes
from sppb.support.arrays import Bools, Floats, Ints, one_per_group, run_starts
from sppb.support.blocks import once
from sppb.support.sorting import combine


class Lines(NamedTuple):
    """Some poverty lines.

    Attributes:
        setting, judged: For each, the rows whose median sets it, and those that are compared with it.
        poor_anyway: Which of the latter are poor whatever their value, if any.
        base: The domain that each is drawn in.
        values: The lines.
    """

    setting: Ranked
    judged: Ranked
    poor_anyway: Bools | None
    base: Ints
    values: Floats


class PovertyInfluences:
    """Each figure's rows fall into pieces: one under each line, and one of those there who are poor anyway.

    Only an index of shortfalls may have several.

    Args:
        drawn: The lines.
        share: That of the median.
        figure, count: The figure to which each of the judged entries belongs, and the number of figures.
        domains: Those that the lines are drawn from.
        standard_errors: Gives those of shares.
    """

    def __init__(
        self, drawn: Lines, share: float, figure: Ints, count: int, domains: Domains, standard_errors: StandardErrors
    ) -> None:
        lines, judged, self._share = drawn.setting, drawn.judged, share
        self._lines, self._count, self._domains, self._standard_errors = lines, count, domains, standard_errors
        poor_anyway = 0 * figure if drawn.poor_anyway is None else drawn.poor_anyway.astype(np.int64)
        piece = combine(figure, judged.domain, poor_anyway)
        figures = one_per_group(figure, piece)
        self._figure, self._line, self._is_poor = (
            one_per_group(one, piece)[figures < count] for one in (figure, judged.domain, poor_anyway > 0)
        )
        self._pieces = judged.regrouped(np.minimum(piece, len(self._line)), len(self._line))
        self._medians = medians = anchors_at(lines, 0.5, domains.nonresponse, standard_errors, (share, judged))
        self._values, self._moved = share * medians.value[self._line], share * medians.moved[self._line]
        self._below = self._pieces.count_below(self._pieces.each, self._values)

        # How each piece's line moves, relative to itself, with the share below the median.
        divisors = np.where(medians.value != 0, medians.value, 1.0)
        among_ties, rests = response(
            (medians.moved - medians.value[:, np.newaxis]) / divisors[:, np.newaxis], medians.error
        )
        smooth = -FittedSlopes(lines).at_levels(lines.each, np.full(len(lines), 0.5))[0] / divisors
        self._slopes, self._rests = np.where(medians.is_tied, among_ties, smooth)[self._line], rests[self._line]

    @once
    def _fitted(self) -> FittedSlopes:
        return FittedSlopes(self._pieces)

    def _of_lines(self, slopes: Floats) -> Scores:
        """Each piece's slope times the scores of the share below its median."""
        return self._medians.scores.take(self._line).times(slopes)

    def _response(self, power: int) -> tuple[Floats, Floats]:
        """The slope of each piece's index on the share below the median, and the standard deviation that ties leave."""
        pieces, each = self._pieces, self._pieces.each[:, np.newaxis]
        if power:
            relative, is_poor = pieces.values / pieces.spread(self._values), pieces.values < pieces.spread(self._values)
            growth = power * pieces.means(np.where(is_poor, (1 - relative) ** (power - 1) * relative, 0.0))
            return growth * self._slopes, growth * self._rests
        moves = pieces.share_of(each, pieces.count_below(each, self._moved)) - pieces.share_of(
            each, self._below[:, np.newaxis]
        )
        among_ties, rests = response(moves, self._medians.error[self._line])
        smooth = self._fitted.densities(pieces.each, self._values) * self._values * self._slopes
        return np.where(self._medians.is_tied[self._line], among_ties, smooth), rests

    def _share_scores(self, counts: Ints) -> Scores:
        return share_scores(self._pieces, self._pieces.each, counts, self._domains.nonresponse)

    def _jumps_of_rates(self, scores: Scores, slopes: Floats, shares: Floats | float) -> Callable[[Floats], Floats]:
        """Where ties matter, a rate moves by its linear term, and by any heap that its lines pass beyond that.

        Each piece has a slope on the share below its median, and some share of its figure's weight.
        """
        pieces, line, each, first = (
            self._pieces,
            self._line,
            self._pieces.each[:, np.newaxis],
            run_starts(self._figure)[:-1],
        )
        is_tied, of_lines = self._medians.is_tied[line], self._medians.error[line, np.newaxis]
        is_tied = np.logical_or.reduceat(is_tied, first)

        def jumps(multiples: Floats) -> Floats:
            own, errors = multiples[self._figure], errors_where(is_tied, scores, self._standard_errors)
            moved = self._share * self._lines.quantiles(line[:, np.newaxis], np.clip(0.5 + own * of_lines, 0, 1))
            moves = pieces.share_of(each, pieces.count_below(each, moved)) - pieces.share_of(
                each, self._below[:, np.newaxis]
            )
            beyond = np.add.reduceat(((moves + slopes[:, np.newaxis] * own * of_lines).T * shares).T, first)
            found = np.abs(multiples) * errors[:, np.newaxis] + np.maximum(np.sign(multiples) * beyond, 0.0)
            return np.where(is_tied[:, np.newaxis], found, np.nan)

        return jumps

    def of_rate(self) -> Influences:
        """The share below the line as it stands, and what the line's own error adds."""
        (slopes, rests), below = self._response(0), self._share_scores(self._below)
        moments = moments_of_shares(self._pieces, self._below, self._domains.survey)
        scores = below + self._of_lines(slopes)
        return Influences(scores, below, moments, remainder=rests, jumps=self._jumps_of_rates(scores, slopes, 1.0))

    def of_index(self, shortfalls: Callable[[Floats, Floats], Floats], power: int, indices: Floats) -> Influences:
        """The mean of the shortfalls at the lines as they stand, and what the error of each line adds."""
        pieces, figure, first = self._pieces, self._figure, run_starts(self._figure)
        whole = Ranked(pieces.start[first], pieces.rows, pieces.values, pieces.weights, pieces.rule)
        terms = np.where(pieces.spread(self._is_poor), 1.0, shortfalls(pieces.values, pieces.spread(self._values)))
        terms -= whole.spread(indices)
        main = total_scores(pieces, terms, self._domains.nonresponse).times(1 / whole.size[figure])
        (slopes, rests), shares = self._response(power), ~self._is_poor * pieces.size / whole.size[figure]
        scores = (main + self._of_lines(shares * slopes)).summed(figure, self._count)
        return Influences(
            scores,
            main.summed(figure, self._count),
            moments_of(whole, terms, 1 / whole.size, self._domains.survey),
            remainder=np.hypot.reduceat(np.abs(shares * rests), first[:-1]),
            jumps=None if power else self._jumps_of_rates(scores, slopes, shares),
        )

    def of_poor(self, as_gap: bool) -> Influences:
        """The median of the poor, which is the quantile at half the poverty rate, or how far it lies below the line."""
        pieces, each, line, rate = self._pieces, self._pieces.each, self._line, self.of_rate()
        has_poor, levels = self._below > 0, pieces.share_of(each, self._below) / 2
        medians = np.nan_to_num(pieces.only(pieces.values < pieces.spread(self._values)).quantiles_at([0.5])[:, 0])
        counts = nearest_count(pieces, each, levels, medians) * has_poor
        below, (slopes, variances) = self._share_scores(counts), self._fitted.at_levels(each, levels)
        scores, rests = below.times(-1.0) + rate.scores.times(0.5), np.divide(rate.remainder, 2)
        is_tied = has_poor & (self._medians.is_tied[line] | ties_matter(pieces, each, levels))
        errors = np.hypot(errors_where(is_tied, scores, self._standard_errors), rests)
        scores, rests, ratios = scores.times(slopes), rests * slopes, medians / self._values
        if as_gap:
            scores = scores.times(-1 / self._values) + self._of_lines(ratios * self._slopes)
            rests = np.hypot(rests / self._values, ratios * self._rests)

        def jumps(multiples: Floats) -> Floats:
            """For the gap, the larger of those that the poor's median and the line give it."""
            own = jumps_of(pieces, each, levels, errors, -multiples if as_gap else multiples)
            if as_gap:
                of_lines = jumps_of(self._lines, line, np.full(len(line), 0.5), self._medians.error[line], multiples)
                own = np.maximum(
                    np.abs(own.T / self._values), np.abs(of_lines.T * ratios / self._medians.value[line])
                ).T
            return np.where(is_tied[:, np.newaxis], own, np.nan)

        moments = moments_of_shares(pieces, counts, self._domains.survey)
        return Influences(scores, below, moments, False, rests, variances, jumps=jumps)
