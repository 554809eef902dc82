"""Quantiles under `rule="smooth"`: a steadier estimate, its own standard error, and the default's interval."""

import numpy as np

from sppb.contracts import PATH
from sppb.engine.rules import SMOOTH
from sppb.engine.tuning import TUNING
from sppb.estimands.estimator import Estimator
from sppb.estimands.quantiles import Quantiles
from sppb.inference.figures import Figures
from sppb.methods.local_means import smoothing_of, uncrossed
from sppb.methods.quantiles import SteadiedQuantiles, scores_at_cuts
from sppb.smoothing.level_errors import FOLLOWED, PLACES, cuts_round
from sppb.smoothing.normal import normal_scores
from sppb.support.arrays import Floats, offsets
from sppb.variance.errors import Errors
from sppb.variance.source import Source


def _moved(figures: Figures, estimates: Floats) -> Figures:
    """The ends of the intervals stay where they are."""
    path = figures.path - np.outer(estimates - figures.estimate, np.abs(PATH))
    return figures.changed(estimate=estimates, path=path)


class SmoothedQuantiles(SteadiedQuantiles):
    """A `Linearisation`. Each figure follows a mean of the shares at the levels that it averages."""

    def __init__(self, quantiles: Quantiles, source: Source) -> None:
        super().__init__(quantiles, source)
        self._smoothing = own = smoothing_of(quantiles, self._slopes, source.sampling)
        ranked = quantiles.domains.ranked
        cuts = cuts_round(self._slopes.sorted, ranked.start, quantiles.domain, quantiles.item, own.spreads)
        of_each = own.weights[:, np.newaxis] / TUNING.cuts
        followed = np.hstack(
            [(1 - len(PLACES) * of_each).repeat(FOLLOWED, 1) / FOLLOWED, of_each.repeat(len(PLACES), 1)]
        )
        # A share moves its quantile by one over the normal density at its score.
        scores = normal_scores(ranked.share_of(quantiles.domain[:, np.newaxis], cuts))
        followed *= np.exp(scores**2 / 2)
        self.scores = scores_at_cuts(quantiles, np.hstack([cuts, self._cuts]), followed, cuts.shape[1])

    @np.errstate(all="ignore")
    def figures(self, errors: Errors, standard_errors: Floats) -> Figures:
        """Smoothing takes nothing from the variance that clusters add. An interval as short as the rest would miss."""
        raw, own = super().figures(errors, standard_errors), self._smoothing
        variance = np.maximum(self._levels(standard_errors).variance, own.independent)
        kept = np.where(own.weights > 0, np.sqrt(1 - own.saved * own.independent / variance), 1.0)
        figures = raw.changed(
            errors=raw.errors.times(kept), widening=raw.widening / kept, design_effect=raw.design_effect * kept**2
        )
        farthest = TUNING.window * np.nan_to_num(
            raw.standard_error
        )  # Strata or calibration may all but fix a quantile.
        return _moved(figures, raw.estimate + own.moves.clip(-farthest, farthest))


def is_smoothed(estimator: Estimator, rule: str) -> bool:
    return (
        rule == SMOOTH
        and isinstance(estimator, Quantiles)
        and estimator.may_be_smoothed
        and not estimator.domains.ranked.interpolates
    )


def in_order(found: dict[Estimator, Figures], rule: str) -> dict[Estimator, Figures]:
    """The figures of a call, in which no smoothed quantile has left the values or passed another."""
    of_domains: dict[int, list[Estimator]] = {}
    for one in filter(lambda one: is_smoothed(one, rule), found):
        of_domains.setdefault(id(one.domains), []).append(one)
    for together in of_domains.values():
        parts = [(one.domain, one.item, one.estimates, found[one].estimate) for one in together]
        domain, levels, raw, smoothed = map(np.concatenate, zip(*parts, strict=True))
        ranked = together[0].domains.ranked
        smoothed = np.where(np.isnan(smoothed), raw, smoothed).clip(ranked.smallest[domain], ranked.largest[domain])
        estimates = np.split(uncrossed(domain, levels, raw, smoothed), offsets(list(map(len, together)))[1:-1])
        for one, own in zip(together, estimates, strict=True):
            figures = _moved(found[one], np.where(np.isnan(found[one].estimate), np.nan, own))
            # Among ties an interval may end on the raw estimate. It is stretched to hold the smoothed one.
            found = found | {one: figures.changed(path=np.where(figures.path * PATH < 0, 0.0, figures.path))}
    return found
