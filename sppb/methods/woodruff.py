"""Woodruff's method (1952): an interval for the distribution function, read back through the sample's quantiles."""

import numpy as np

from sppb.engine.brackets import Brackets
from sppb.estimands.estimator import Estimator
from sppb.estimands.influences import unsampled_shares
from sppb.estimands.quantiles import Quantiles
from sppb.inference.figures import Figures
from sppb.methods.quantiles import scores_at_cuts
from sppb.support.arrays import Floats
from sppb.support.columns import objects, text_where
from sppb.support.critical_values import students
from sppb.support.errors import InputError
from sppb.variance.errors import Errors
from sppb.variance.settings import WOODRUFF, WOODRUFF_R
from sppb.variance.source import Source

OUTSIDE = "the interval for the distribution function leaves [0, 1], so R's method has no standard error; use woodruff"


class Woodruff:
    """A `Linearisation`. In R's form, the interval is centred on the share through the estimate, and not on p."""

    def __init__(self, quantiles: Estimator, source: Source) -> None:
        if not isinstance(quantiles, Quantiles):
            raise InputError(
                "Woodruff's method serves only quantiles and what is made of them. Choose another `bandwidth=`."
            )
        if quantiles.is_distorted.any():
            raise InputError(
                f"The bandwidth {source.settings.bandwidth!r} cannot measure the bias that mean, ratio or regression "
                "imputation gives to these figures. Leave out `bandwidth=`."
            )
        self._quantiles, self._source, ranked, domain = quantiles, source, quantiles.domains.ranked, quantiles.domain
        self._is_bracketed = isinstance(ranked.rule, Brackets)
        through = (
            quantiles.within_ties()[0][1] if self._is_bracketed else ranked.count_through(domain, quantiles.estimates)
        )
        # The share through the largest value is 1 in every replicate, so the replicates follow the one below it.
        followed = np.where(through < ranked.n[domain], through, ranked.count_below(domain, ranked.largest[domain]))
        self._through = through = followed if self._is_bracketed else through
        self.scores = scores_at_cuts(quantiles, np.column_stack([followed, through]), np.ones((1, 1)), 1)
        self.count = self.first_measured = len(quantiles)

    @np.errstate(all="ignore")
    def figures(self, errors: Errors, standard_errors: Floats) -> Figures:
        quantiles, source, count = self._quantiles, self._source, self.count
        domains, domain, ranked = quantiles.domains, quantiles.domain, quantiles.domains.ranked
        shares, of_shares = ranked.share_of(domain, self._through), standard_errors[:count]
        as_in_r, df = source.settings.bandwidth == WOODRUFF_R, source.degrees_of_freedom(domains, exactly=True)[domain]
        t = students(df, source.settings.confidence_level)
        levels = (shares if as_in_r and not self._is_bracketed else quantiles.item) + np.outer([-1, 1], t * of_shares)
        ends = ranked.quantiles(domain, np.clip(np.nan_to_num(levels), 0, 1))
        low, high = np.where(np.isnan(levels) | (as_in_r & (np.abs(levels - 0.5) > 0.5)), np.nan, ends)
        sizes = (high / 2 - low / 2) / t
        per_row = unsampled_shares(ranked, source.sampling) / np.maximum(ranked.n - 1, 1)
        simple = shares * (1 - shares) * per_row[domain]
        return Figures.of(
            count,
            estimate=quantiles.estimates,
            errors=errors.resized(sizes),
            method=WOODRUFF,
            bandwidth=0.0,
            warning=text_where(np.isnan(sizes), OUTSIDE),
            diagnostics=objects([{"scale": "ranks"}] * count),
            df=df,
            design_effect=np.where(simple > 0, of_shares**2 / simple, np.nan),
            of_quantiles=True,
            interval_df=np.where(df != 0, df, source.interval_df(domains)[domain]),
            low=low,
            high=high,
            has_ends=True,
        )
