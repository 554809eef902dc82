"""Replicates to first order: each figure becomes a weighted total of scores, and a source gives the totals' errors."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import groupby

import numpy as np

from sppb.contracts import Sampling
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Influence, Ranked, Scores, added, in_range
from sppb.samples.single_imputation import Nonresponse
from sppb.smoothing.slopes import CurveSlopes
from sppb.support.arrays import Floats, offsets
from sppb.variance.linearised.bins import width
from sppb.variance.linearised.formula import Formula
from sppb.variance.linearised.imputed_quantiles import DistortedQuantiles, Fit
from sppb.variance.linearised.imputed_scores import Census, WithImputation
from sppb.variance.linearised.loadings import Loading, ScoredTerms, Unrelated, sum_of
from sppb.variance.linearised.score_moments import by_row, independent_variance, simple_variance, unit_totals
from sppb.variance.source import Draws, Shape, Totals, Trial, Variance

LEAST_KEPT = 0.6  # Taking the noise out of an estimated bias leaves at least this share of the MSE.


def _of_quantiles(ranked: Ranked, trials: list[Trial]) -> tuple[Scores, Scores, list[slice]]:
    """The scores of the share that each quantile follows, those of all its cuts, and where its own are among them.

    After those of the cuts come the scores of the domain's size, relative to its estimate.
    """
    first = offsets([len(trial.selection.cuts) for trial in trials])
    ((tally, table),) = ranked.share_scores(np.concatenate([trial.selection.cuts for trial in trials])).items()
    with_size = np.column_stack([table, np.full(len(table), 1 / ranked.total_weight)])
    return {tally: table[:, first[:-1]]}, {tally: with_size}, list(map(slice, first[:-1].tolist(), first[1:].tolist()))


def _resized(errors: Floats, size: float, wanted: float) -> Floats:
    return errors * (wanted / size) if size > 0 else errors


class Linearisation:
    """One call's way from trials to replicates. To influence functions it is their `Aids`.

    With `recompute`, the statistics that rest on no slope take their errors from that, and not from their scores.
    """

    def __init__(
        self,
        totals: Totals,
        sampling: Sampling,
        weights: Floats,
        variance: Variance,
        recompute: Callable[[list[Trial]], Floats] | None = None,
        census: Census | None = None,
    ) -> None:
        self.totals, self.sampling, self.weights = totals, sampling, weights
        self.variance, self.recompute, self.census = variance, recompute, census
        self._fits, self._biases = cache(self._fit), Unrelated(object())

    def _fit(self, nonresponse: Nonresponse) -> Fit:
        return Fit(nonresponse, self.weights)

    def _with_imputation(self, scores: Iterable[tuple[Distribution, Scores]]) -> WithImputation:
        """The totals, with any imputation of these distributions redone."""
        imputed = {
            tally: distribution.domain.nonresponse
            for distribution, one in scores
            if distribution.domain.nonresponse and not distribution.is_distorted
            for tally in one
        }
        return WithImputation(self.totals, imputed, self.weights, self.census)

    def slopes(self, ranked: Ranked) -> CurveSlopes:
        population = self.sampling.population(ranked.weights)
        return CurveSlopes(ranked.values, ranked.weights, ranked.cumulative, population)

    def standard_error(self, scores: Scores) -> float:
        return math.sqrt(np.nan_to_num(self.totals.assess([scores], [scores])[1][0][0]))

    def _influences(self, distribution: Distribution) -> list[Influence]:
        assert distribution.statistic is not None
        assert distribution.statistic.influence is not None
        with np.errstate(all="ignore"):
            return list(map(in_range, distribution.statistic.influence(distribution.ranked, self)))

    def _of_trials(self, distribution: Distribution, trials: list[Trial]) -> list[Influence]:
        """The figures of a statistic, or of quantiles that imputed predictions distort."""
        if distribution.statistic:
            return self._influences(distribution) * len(trials)
        assert distribution.domain.nonresponse is not None
        fit, slopes = self._fits(distribution.domain.nonresponse), self.slopes(distribution.ranked)
        return DistortedQuantiles(distribution, fit, slopes, self.sampling).influences([t.p or 0.5 for t in trials])

    def _shape(self, influence: Influence, main_variance: float) -> Shape:
        if not influence.main:
            return Shape()
        described = by_row(influence.main, self.weights), self.sampling
        units, simple = unit_totals(*described), simple_variance(*described, self.weights)
        may_be_luck = main_variance > 0 and (self.sampling.clustered or self.sampling.design is None)
        return Shape(
            design_effect=main_variance / simple if simple > 0 else math.nan,
            skewness=units.skewness if influence.skewed else 0.0,
            df=units.df,
            leverage=units.leverage,
            independent=independent_variance(*described) / main_variance if may_be_luck else 0.0,
            is_ratio=influence.is_ratio,
            slope_variance=influence.slope_variance,
            jumps=influence.jumps,
        )

    def _size(self, errors: Floats) -> float:
        return float(self.variance.standard_errors(errors[np.newaxis])[0])

    def _completed(
        self, influence: Influence, errors: Floats, main_variance: float, term: Loading | None
    ) -> tuple[Floats, Shape]:
        """The errors of a statistic's figure and its shape, from the errors and the loading of its scores."""
        shape = self._shape(influence, main_variance)._replace(is_linearised=True, loading=term)
        if influence.remainder or influence.bias:
            of_scores = self._size(errors)
            size = math.hypot(of_scores, influence.remainder)
            errors = _resized(errors, of_scores, size)
        if influence.bias:
            # The square of an estimated bias is too large by its variance. The interval keeps that.
            whole = size**2 + influence.bias**2
            mse = max(whole - influence.bias_variance, LEAST_KEPT * whole)
            shift = math.copysign(math.sqrt(max(mse - size**2, 0.0)), influence.bias)
            shifted = errors + shift * self.variance.unit_shift(len(errors))
            errors = _resized(shifted, self._size(shifted), math.sqrt(mse))
            loading = sum_of([(size, term), (shift, Loading({(self._biases, 0): 1.0}))], math.hypot(size, shift))
            shape = shape._replace(leverage=shape.leverage * whole / mse if mse > 0 else 1.0, loading=loading)
        return errors * influence.unit, shape

    def _recomputed(self, trials: list[Trial]) -> list[tuple[Floats, Shape]]:
        assert self.recompute is not None
        errors = self.recompute(trials)
        found = [(t.distribution, influence) for t in trials for influence in self._influences(t.distribution)]
        influences = [influence for _, influence in found]
        imputation = self._with_imputation((distribution, influence.scores) for distribution, influence in found)
        additions = [imputation.additions(influence.scores) for influence in influences]
        if any(additions):
            # A tally of the domain's weights comes first, since it says what scale the replicates are on.
            additions = [
                added((0.0, one.ranked.share_scores(np.zeros(1, int)))) | more
                for (one, _), more in zip(found, additions, strict=True)
            ]
            errors = errors + self.totals.assess(additions, [])[0] * [[influence.unit] for influence in influences]
        sizes = self.variance.standard_errors(errors)
        return [
            (row, self._shape(influence, (size / influence.unit) ** 2))
            for row, influence, size in zip(errors, influences, sizes, strict=True)
        ]

    def _from_scores(self, trials: list[Trial]) -> list[tuple[Floats, Shape]]:
        figures: list[Scores] = []
        probes: list[Scores] = []
        owners: list[Distribution] = []
        origins: list[tuple[int, Influence | slice]] = []  # For each figure, its probe and what it wants of that.
        for distribution, group in groupby(trials, lambda trial: trial.distribution):
            if distribution.statistic is None and not distribution.is_distorted:
                followed, cuts, spans = _of_quantiles(distribution.ranked, list(group))
                origins += [(len(probes), span) for span in spans]
                figures.append(followed)
                probes.append(cuts)
                owners.append(distribution)
                continue
            for influence in self._of_trials(distribution, list(group)):
                origins.append((len(probes), influence))
                figures.append(influence.scores)
                probes.append(influence.main)
                owners.append(distribution)
        totals = self._with_imputation(zip(owners, figures, strict=True))
        errors, variances = totals.assess(figures, probes)
        terms = ScoredTerms(totals, [(scores, k) for scores in figures for k in range(width(scores))])

        def loading(term: int, sign: float) -> Loading | None:
            return Loading({(terms, term): sign}) if isinstance(self.totals, Formula) else None

        found = []
        for k, (row, (probe, origin)) in enumerate(zip(errors, origins, strict=True)):
            if isinstance(origin, slice):  # More weight below a quantile lowers it.
                shape = Shape(variances[probe][origin], float(variances[probe][-1]))
                found.append((-row, shape._replace(is_linearised=True, loading=loading(k, -1.0))))
            else:
                found.append(self._completed(origin, row, float(variances[probe][0]), loading(k, 1.0)))
        return found

    def replicates(self, trials: Sequence[Trial]) -> Draws:
        """The errors of the statistics, and of the quantiles' levels, as replicates whose θ* is 0."""

        def is_recomputed(trial: Trial) -> bool:
            statistic = trial.distribution.statistic
            return bool(self.recompute and statistic and not statistic.rests_on_quantiles)

        recomputed, scored = [t for t in trials if is_recomputed(t)], [t for t in trials if not is_recomputed(t)]
        found = {
            True: iter(self._recomputed(recomputed) if recomputed else ()),
            False: iter(self._from_scores(scored) if scored else ()),
        }
        rows, shapes = zip(*(next(found[is_recomputed(t)]) for t in trials for _ in range(t.width)), strict=True)
        errors = np.array(rows)
        return Draws(errors, np.broadcast_to(0.0, errors.shape), 0, shapes)
