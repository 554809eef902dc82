"""Why a figure has no standard error, or why that should not be trusted."""

import numpy as np

from sppb.estimands.estimator import Estimator
from sppb.estimands.quantiles import Quantiles
from sppb.imputation.cautions import imputation_cautions
from sppb.inference.figures import Figures
from sppb.inference.texts import ALL_EQUAL, UNMOVED, joined
from sppb.inference.wide_brackets import wide_brackets
from sppb.support.arrays import Floats
from sppb.support.columns import Objects, first_text, for_distinct, text_where
from sppb.variance.source import Source

FEWEST_BEYOND = 3  # Effective units on the far side of a quantile.
LARGEST_VALUE = 1e300
MOST_LOST = 0.05  # Share of resamples without an estimate.

UNDEFINED = "the statistic does not exist for these values"
TOO_LARGE = "some values are so large that arithmetic on them overflows; check whether they stand for missing ones"
UNVARYING = "the replicate weights do not vary within the domain, as when it lies inside one cluster"
FEW_BEYOND = f"fewer than {FEWEST_BEYOND} units (allowing for their weights) lie beyond the quantile"
LOST_REPLICATES = "{} of the replicates gave no estimate, as when the domain is empty; the others stand in for them"
LOST_RESAMPLES = "{:.0%} of the resamples gave no estimate, and were left out"


@np.errstate(divide="ignore", invalid="ignore")
def _units_beyond(quantiles: Quantiles) -> Floats:
    """For each quantile, how many rows of the weight that is usual in its tail would fill that tail.

    The usual weight is the weighted mean of the weights there. Where the rich are undersampled it is far above the
    whole sample's. The tail takes what it needs of the quantile's own tie, and at least one row's worth.
    """
    ranked, domain, p = quantiles.domains.ranked, quantiles.domain, quantiles.item
    value, tail = ranked.values[ranked.entry_at(domain, p)], np.minimum(p, 1 - p)
    counts = np.array([ranked.count_below(domain, value), ranked.count_through(domain, value), ranked.n[domain]])
    sums = np.array([ranked.share_of(domain, counts), ranked.before(ranked.squares, domain, counts)])
    beyond, in_tie = np.where(p <= 0.5, sums[:, 0], sums[:, 2] - sums[:, 1]), sums[:, 1] - sums[:, 0]
    shares, squares = beyond + in_tie * np.fmax((tail - beyond[0]) / in_tie[0], 1 / (counts[1] - counts[0]))
    return tail * shares / squares * (1 + 1e-9)


def _gravest(estimator: Estimator, figures: Figures, df: Floats, on_replicate_weights: bool) -> Objects:
    """The gravest thing that is wrong with each figure."""
    ranked, errors, is_quantile = estimator.domains.ranked, figures.errors, isinstance(estimator, Quantiles)
    warnings, has_warning = figures.warning.copy(), figures.warning.astype(bool)
    lost = np.where(np.isnan(errors.sizes) & has_warning, 0.0, errors.share_lost)
    if (has_lost := lost > (0 if on_replicate_weights else MOST_LOST)).any():
        counts = np.rint(lost[has_lost] * errors.count).astype(int)
        warnings[has_lost] = (
            for_distinct(LOST_REPLICATES.format, counts)
            if on_replicate_weights
            else for_distinct(LOST_RESAMPLES.format, lost[has_lost])
        )
    # Each of these outranks the ones before it.
    if isinstance(estimator, Quantiles):
        warnings[_units_beyond(estimator) < FEWEST_BEYOND] = FEW_BEYOND
    warnings[(errors.sizes == 0) & ~has_warning & (errors.share_lost == 0)] = UNMOVED
    warnings[(df < 1) & on_replicate_weights] = UNVARYING
    warnings[(np.maximum(-ranked.smallest, ranked.largest) > LARGEST_VALUE)[estimator.domain]] = TOO_LARGE
    warnings[estimator.is_constant & (is_quantile | (errors.sizes == 0))] = ALL_EQUAL
    warnings[estimator.domains.facts.is_census[estimator.domain]] = None
    return warnings


def checked(
    estimator: Estimator, figures: Figures, source: Source, is_linearised: bool, uncalibrated: int = 0
) -> Figures:
    """What a method found, with the degrees of freedom, the warnings, and the reason wherever there is no error."""
    (about, part), read, domain = estimator.about, estimator.domains, estimator.domain
    df = source.degrees_of_freedom(about)[part] if np.isnan(figures.df).any() else figures.df
    warnings = _gravest(estimator, figures, df, source.sampling.design is None)
    warnings = joined(wide_brackets(estimator, figures.estimate, figures.standard_error), warnings)
    warnings = joined(first_text(about.facts.caution[part], read.facts.caution[domain]), warnings)
    warnings = joined(
        source.caution(is_linearised, uncalibrated), joined(imputation_cautions(estimator, is_linearised), warnings)
    )
    exists = np.isfinite(figures.estimate)
    reasons = first_text(source.reasons(read)[domain], source.reasons(about)[part], text_where(~exists, UNDEFINED))
    figures = figures.changed(df=df, warning=warnings, estimate=np.where(exists, figures.estimate, np.nan))
    return figures.without_errors(reasons, keeping=("estimate", "method", "bandwidth", "diagnostics"))
