"""The errors of figures that are written as weighted totals of scores, with any imputation redone."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from sppb.contracts import Sampling
from sppb.estimands.distributions import Distribution
from sppb.estimands.scores import Ranked, Scores
from sppb.smoothing.slopes import FittedSlopes
from sppb.support.arrays import Floats, offsets
from sppb.variance.linearised.bins import width
from sppb.variance.linearised.formula import Formula
from sppb.variance.linearised.imputed_quantiles import Fit
from sppb.variance.linearised.imputed_scores import Census, WithImputation
from sppb.variance.linearised.totals import Totals
from sppb.variance.loadings import Loading, ScoredTerms, Unrelated
from sppb.variance.replicate_formula import Variance
from sppb.variance.sampling_error import SamplingError


class Scored(NamedTuple):
    """Some figures of a distribution as weighted totals, and further totals whose variances they need."""

    distribution: Distribution
    figures: Scores
    probes: Scores


class Assessed(NamedTuple):
    """The answer to one `Scored`.

    Attributes:
        errors: The error of each figure.
        variances: The variance of each probe.
        unscaled: Returns the figures' replicates as the source gave them, before its formula's factors.
    """

    errors: list[SamplingError]
    variances: Floats
    unscaled: Callable[[], Floats]


class FirstOrder:
    """One call's source of the errors of weighted totals. To an influence function it is the `NuisanceEstimator`.

    Attributes:
        weights: The final weights of the whole sample.
        imputation_fit: Returns a column's imputation, which is fitted once.
        biases: The term for the bias of imputed predictions, which is unrelated to any sampling error.
    """

    def __init__(
        self,
        totals: Totals,
        sampling: Sampling,
        weights: Floats,
        variance: Variance,
        n_replicates: int,
        census: Census | None = None,
        centring: Callable[[Scores], Scores] | None = None,
    ) -> None:
        self._totals, self._census, self._centring, self._count = totals, census, centring, n_replicates
        self.sampling, self.weights, self.variance = sampling, weights, variance
        self.imputation_fit, self.biases = cache(partial(Fit, weights=weights)), Unrelated(object())

    def slopes(self, ranked: Ranked) -> FittedSlopes:
        return FittedSlopes(ranked.values, ranked.weights, ranked.cumulative)

    def standard_error(self, scores: Scores) -> float:
        return float(np.nan_to_num(self._totals.assess([scores], []).standard_errors[0]))

    def with_imputation(self, scores: Iterable[tuple[Distribution, Scores]]) -> WithImputation:
        """The totals, with any imputation of these distributions redone."""
        imputed = {
            tally: distribution.domain.nonresponse
            for distribution, one in scores
            if distribution.domain.nonresponse and not distribution.is_distorted
            for tally in one
        }
        return WithImputation(self._totals, imputed, self.weights, self._census, self._centring)

    def replicates(self, figures: Sequence[Scores]) -> Floats:
        """Joint replicates of the errors of some totals, with no imputation redone."""
        return self._totals.assess(figures, []).draw()

    def assess(self, wanted: Sequence[Scored]) -> list[Assessed]:
        """All the figures of a call at once, so that they share the passes over the rows, and their replicates."""
        if not wanted:
            return []
        figures = [one.figures for one in wanted]
        totals = self.with_imputation((one.distribution, one.figures) for one in wanted)
        sizes, unscaled, variances = totals.assess(figures, [one.probes for one in wanted])
        scaled = cache(lambda: self.variance.scaled(unscaled()))
        if isinstance(self._totals, Formula):
            terms = ScoredTerms(totals, [(scores, k) for scores in figures for k in range(width(scores))])
            lost, loadings = [0.0] * len(sizes), [Loading({(terms, k): 1.0}) for k in range(len(sizes))]
        else:
            lost, loadings = np.isnan(scaled()).mean(axis=1).tolist(), []
        errors = [
            SamplingError(size, self._count, partial(_rows, scaled, k), lost[k], loadings[k] if loadings else None)
            for k, size in enumerate(sizes.tolist())
        ]
        spans = map(slice, (first := offsets(list(map(width, figures))).tolist()), first[1:])
        return [
            Assessed(errors[span], own, partial(_rows, unscaled, span))
            for span, own in zip(spans, variances, strict=True)
        ]


def _rows(draw: Callable[[], Floats], rows: int | slice) -> Floats:
    return draw()[rows]
