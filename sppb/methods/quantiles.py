"""The default for a quantile: a steadied error of the distribution function, times a fitted slope."""

import math
from typing import NamedTuple

import numpy as np

from sppb.contracts import PATH
from sppb.engine.tuning import TUNING
from sppb.estimands.influences import unsampled_shares
from sppb.estimands.quantiles import Quantiles
from sppb.estimands.scores import Scores, share_scores
from sppb.inference.figures import Figures
from sppb.methods.allowances import clusters_of, degrees_of_freedom, widening
from sppb.smoothing.level_errors import FOLLOWED, cuts_round, level_variances
from sppb.smoothing.slopes import FittedSlopes
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.columns import first_text, objects, text_where
from sppb.support.critical_values import NORMAL_SLICES, students
from sppb.variance.errors import Errors
from sppb.variance.settings import LINEARISED
from sppb.variance.source import Source

SPIKE = 0.05  # A tie is worth a warning if it holds this share of the weight, and the level's error is small beside it.
IN_A_SPIKE = "the quantile lies in or beside a spike of tied values, so trust the interval and not the standard error"


def scores_at_cuts(quantiles: Quantiles, cuts: Ints, followed: Floats, unmeasured: int = 0) -> Scores:
    """Those of the share that each quantile follows, of the share below each cut, and of each domain's relative size.

    A quantile follows a mean of the shares above the first few of its row of cuts. `followed` has a row of its weights.
    The shares below the first `unmeasured` cuts of each row are left out.
    """
    ranked, (count, width) = quantiles.domains.ranked, cuts.shape
    shares = share_scores(ranked, quantiles.domain.repeat(width), cuts.ravel(), quantiles.domains.nonresponse)
    weights = np.zeros(cuts.shape)
    weights[:, : followed.shape[1]] = -followed
    above = shares.only(shares.figure % width < followed.shape[1]).times(weights.ravel())
    above = above.summed(np.arange(cuts.size) // width, count)
    if unmeasured:
        shares = shares.take((np.arange(cuts.size) % width >= unmeasured).nonzero()[0])
    return Scores.stack([above, shares, shares.bins[0].scores(1 / ranked.size, shares.bins[0].domains[1:] - 1)])


class _Levels(NamedTuple):
    """The variance of each level: by the design, of independent rows, and of a simple random sample.

    `of_sizes` is the relative variance of each domain's size.
    """

    variance: Floats
    independent: Floats
    simple: Floats
    of_sizes: Floats


class SteadiedQuantiles:
    """A `Linearisation`."""

    def __init__(self, quantiles: Quantiles, source: Source) -> None:
        self._quantiles, self._source, ranked, sampling = quantiles, source, quantiles.domains.ranked, source.sampling
        self._slopes = FittedSlopes(ranked)
        if sampling.clustered or sampling.design is None:
            # The rank of replicate weights is known only after the pass over them, so their number stands in for it.
            df = source.interval_df(quantiles.domains) if sampling.design else source.n_replicates - 1
            spreads = TUNING.pooling / np.sqrt(np.maximum(np.minimum(df, ranked.n), 1))
        else:
            spreads = TUNING.nearby / np.sqrt(ranked.effective_size)
        self._cuts = cuts_round(
            self._slopes.sorted, ranked.start, quantiles.domain, quantiles.item, spreads[quantiles.domain]
        )
        followed = np.full((1, FOLLOWED), 1 / FOLLOWED)
        if ranked.interpolates:  # The quantile follows the shares on the two sides of its tie.
            counts, parts = quantiles.within_ties()
            is_inside = (counts > 0) & (counts < ranked.n[quantiles.domain])
            self._cuts[:, :FOLLOWED] = np.where(is_inside, counts, np.where(is_inside[::-1], counts[::-1], counts[1])).T
            followed = (is_inside * [1 - parts, parts]).T
        self.scores = scores_at_cuts(quantiles, self._cuts, followed)
        self.count, self.first_measured = len(quantiles), len(quantiles) * (not ranked.interpolates)

    def _moves(self, shifts: Floats) -> Floats:
        """How far each quantile moves, by the user's own rule, as its level moves by a row of `shifts`."""
        quantiles = self._quantiles
        levels = (quantiles.item[:, np.newaxis] + shifts).clip(0, 1)
        return (
            quantiles.domains.ranked.quantiles(quantiles.domain[:, np.newaxis], levels)
            - quantiles.estimates[:, np.newaxis]
        )

    def _paths(self, level_errors: Floats, standard_errors: Floats, most: Floats, is_tied: Bools) -> Floats:
        """An interval reaches at `most` some multiple of the standard error.

        Each end lies halfway between that and Woodruff's end, but holds Woodruff's at nearly the same reach. Among
        ties it is Woodruff's.
        """
        reach = most[:, np.newaxis] * PATH
        shifts = reach * level_errors[:, np.newaxis]
        both = self._moves(np.concatenate([shifts, TUNING.held * shifts], axis=1))
        moves, held = both[:, : len(PATH)], both[:, len(PATH) :]
        halfway = moves / 2 + reach / 2 * standard_errors[:, np.newaxis]
        steadied = np.where(reach > 0, np.maximum(halfway, held), np.minimum(halfway, held))
        return np.where(shifts == 0, 0.0, np.where(is_tied[:, np.newaxis], moves, steadied))

    def _between_ties(self) -> tuple[Floats, Floats]:
        """For a rule that interpolates across a tie, the share of each level's variance that its quantile lacks.

        It follows the mean of the shares on the tie's two sides, weighted by 1 − λ and λ. With f the tie's share of
        the weight, that has a variance of p(1 − p) − λ(1 − λ)f for each row. It comes with f.
        """
        p, (below, through) = self._quantiles.item, self._quantiles.ties()
        return (p - below) * (through - p) / np.maximum(through - below, 1e-300) / (p * (1 - p)), through - below

    def _levels(self, standard_errors: Floats) -> _Levels:
        """Residuals from an estimated share are too small, so divide by 1 − min(CV² of the domain's size, 1/n)."""
        quantiles, source, cuts = self._quantiles, self._source, self._cuts
        domain, p, ranked = quantiles.domain, quantiles.item, quantiles.domains.ranked
        of_followed, of_shares, of_sizes = np.split(standard_errors**2, [-cuts.size - len(ranked), -len(ranked)])
        of_shares = of_shares.reshape(cuts.shape)
        variance, independent = level_variances(self._slopes.sorted, ranked.start, domain, p, cuts, of_shares)
        unbiased = 1 / (1 - np.minimum(np.minimum(of_sizes, 1 / ranked.effective_size), TUNING.most_leverage)[domain])
        variance *= unbiased
        simple = (unsampled_shares(ranked, source.sampling) / np.maximum(ranked.n - 1, 1))[domain] * p * (1 - p)
        if ranked.interpolates:
            # Across a wide tie, the mean of the shares on its two sides is steady enough as it is.
            lacking, width = self._between_ties()
            is_wide = width >= TUNING.contradicts * np.sqrt(variance)
            variance = np.where(is_wide, of_followed * unbiased, variance - lacking * np.minimum(variance, independent))
            independent, simple = (1 - lacking) * independent, (1 - lacking) * simple
        return _Levels(variance, independent, simple, of_sizes)

    @np.errstate(all="ignore")
    def figures(self, errors: Errors, standard_errors: Floats) -> Figures:
        quantiles, source = self._quantiles, self._source
        domains, domain, p, ranked = quantiles.domains, quantiles.domain, quantiles.item, quantiles.domains.ranked

        # 1. The variance of the level.
        variance, independent, simple, of_sizes = self._levels(standard_errors)
        level_errors, interpolates = np.sqrt(variance), ranked.interpolates

        # 2. From the level to the value.
        sizes, bandwidths, _, observed_weights, ties = self._slopes.quantiles(domain, p, level_errors)
        is_tied, varies = ties >= TUNING.heap * level_errors, ~quantiles.is_constant
        if interpolates:  # Among ties the quantile then follows a line between them, whose slope is known.
            units = self._slopes.units[domain]
            moves = self._moves(np.outer(level_errors, NORMAL_SLICES)) / units[:, np.newaxis]
            sizes = np.where(is_tied, moves.std(axis=1) * units, sizes)
        jumps = varies & ~(interpolates & (sizes > 0))
        ends_on_ties = jumps & is_tied & (level_errors > 0)

        # 3. The interval, which does not cross zero unless the values do.
        clusters, design_df = clusters_of(source, domains, of_sizes).take(domain), source.interval_df(domains)[domain]
        df = degrees_of_freedom(design_df, clusters)
        factors = widening(source, design_df, clusters, np.sqrt(np.where(variance > 0, independent / variance, 0.0)))
        is_in_a_spike = jumps & (ties >= np.maximum(SPIKE, TUNING.contradicts * level_errors))
        ends_observed = ends_on_ties & (source.interval in ("percentile", "t"))
        diagnosed = ranked.effective_size[domain], ties, ends_observed, observed_weights > 0.5
        diagnostics = [
            {"scale": "normal scores", "effective_size": n, "tied_share": tie, "ends_observed": ends, "woodruff": own}
            for n, tie, ends, own in zip(*(column.tolist() for column in diagnosed), strict=True)
        ]
        return Figures.of(
            len(p),
            estimate=quantiles.estimates,
            errors=errors.resized(np.where(np.isnan(errors.sizes), np.nan, sizes)),
            method=LINEARISED,
            bandwidth=bandwidths,
            warning=first_text(text_where(is_in_a_spike, IN_A_SPIKE), clusters.warning),
            diagnostics=objects(diagnostics),
            design_effect=np.where(varies & (simple > 0), variance / simple, np.nan),
            of_quantiles=True,
            interval=source.interval,
            interval_df=np.where(varies, df, design_df),
            widening=np.where(varies, factors, 1.0),
            path=self._paths(level_errors, sizes, factors * students(df, source.settings.confidence_level), is_tied),
            has_path=varies,
            is_ragged=varies & ~ends_on_ties,
            least=np.where(varies & (ranked.smallest >= 0)[domain], 0.0, -math.inf),
            most=np.where(varies & (ranked.largest <= 0)[domain], 0.0, math.inf),
        )
