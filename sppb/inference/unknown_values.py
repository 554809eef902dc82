"""Figures that rest on values which are not known: in an open bracket, or below a limit of detection."""

import numpy as np

from sppb.estimands.estimator import Estimator
from sppb.inference.figures import Estimates, Figures
from sppb.samples.cuts import ROUNDING
from sppb.samples.detection_limits import is_below
from sppb.support.arrays import Floats
from sppb.support.columns import Objects, first_text, for_distinct, text_where

MOST_BELOW_LIMIT = 0.4  # With more, the CDC gives no geometric mean.
TOO_MANY_BELOW = f"over {MOST_BELOW_LIMIT:.0%} of the values are below the limit of detection"
BELOW, ABOVE = "< {:,.12g}", "{:,.12g} or more"


def bounds_in_words(figures: Figures, side: Floats) -> Objects:
    """Such as "< 0.1" where the side is −1, and "250,000 or more" where it is 1."""
    texts = np.empty(len(side), object)
    texts[side < 0] = for_distinct(BELOW.format, figures.floor[side < 0])
    texts[side > 0] = for_distinct(ABOVE.format, figures.ceiling[side > 0])
    return texts


def _in_words(what: str, figures: Figures, side: Floats, is_of_detection: Floats) -> Objects:
    def reason(bound: str | None, below_limit: bool) -> str | None:
        return bound and f"{what} is {bound}, {'the limit of detection' if below_limit else 'in an open bracket'}"

    return for_distinct(reason, bounds_in_words(figures, side), is_of_detection & (side < 0))


@np.errstate(invalid="ignore")
def without_unknown(estimator: Estimator, figures: Figures) -> Figures:
    """A quantile that lies among such values gets no number. Nor does any other figure that many of them enter."""
    (domains, domain), p = estimator.about, estimator.levels
    facts, ranked, exists = domains.facts, domains.ranked, np.isfinite(figures.estimate)
    if not (np.isfinite(facts.floor) | np.isfinite(facts.ceiling)).any():
        return figures
    if np.isnan(p).all():
        return figures.without_errors(
            text_where(exists & (facts.below_limit[domain] > MOST_BELOW_LIMIT), TOO_MANY_BELOW)
        )
    floor, ceiling = facts.floor[domain], facts.ceiling[domain]
    below, above = (
        ranked.means(is_below(ranked.values, ranked.spread(facts.floor))),
        ranked.means(ranked.values > ranked.spread(facts.ceiling)),
    )
    is_low = is_below(figures.estimate, floor) | ((p <= below[domain] + ROUNDING) & (below[domain] > 0))
    is_high = (p > 1 - above[domain] + ROUNDING) | (figures.estimate > ceiling)
    side = np.select([~exists, is_low, is_high], [0.0, -1.0, 1.0])
    figures = figures.changed(floor=floor, ceiling=ceiling, side=side)
    reasons = _in_words("the quantile", figures, side, facts.below_limit[domain] >= 0)
    return figures.without_errors(reasons, keeping=("floor", "ceiling", "side"))


def without_unknown_ends(rows: Estimates) -> Estimates:
    """An end of an interval that lies among such values gets no number either."""
    figures = rows.figures
    if not (np.isfinite(figures.floor) | np.isfinite(figures.ceiling)).any():
        return rows
    low = np.where(is_below(figures.low, figures.floor), np.nan, figures.low)
    return rows._replace(
        figures=figures.changed(low=low, high=np.where(figures.high > figures.ceiling, np.nan, figures.high))
    )


def sides_of(figures: Figures, part: str) -> Floats:
    """For the "estimate", "low" or "high": −1 where it is known only to be below the floor, and 1 above the ceiling."""
    if part == "estimate":
        return figures.side
    sign, bound = (-1.0, figures.floor) if part == "low" else (1.0, figures.ceiling)
    return sign * (figures.has_error & np.isnan(getattr(figures, part)) & np.isfinite(bound))


def as_shown(figures: Figures, part: str, numbers: Floats) -> Objects:
    """The numbers of a column of a table, with words in place of those that are not known."""
    if part not in ("estimate", "low", "high"):
        return numbers.astype(object)
    return np.where((side := sides_of(figures, part)) == 0, numbers, bounds_in_words(figures, side))


def reasons_of(rows: Estimates) -> Objects:
    """Why each estimate, its standard error or an end of its interval is NaN."""
    figures, found = rows.figures, [rows.figures.reason]
    for part, name in [("low", "lower"), ("high", "upper")]:
        if (side := sides_of(figures, part)).any():
            is_of_detection = rows.headings.details.get("below_limit", side) >= 0
            found.append(_in_words(f"the interval's {name} end", figures, side, is_of_detection))
    return first_text(*found)
