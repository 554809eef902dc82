"""How far linear interpolation within a bracket may err. No standard error shows that."""

import numpy as np

from sppb.engine.brackets import Brackets
from sppb.estimands.estimator import Estimator
from sppb.support.arrays import Floats
from sppb.support.columns import Objects, text_where

TOO_WIDE = "the bracket is so wide that interpolating within it may err by more than the standard error"


def _monotone_cubic(x: Floats, y: Floats, point: Floats) -> Floats:
    """Between the middle two of four rows of knots. Where one of those is infinite, it is the line beyond the other."""
    lower, middle, upper = np.where(np.isfinite(secants := np.diff(y, axis=0) / np.diff(x, axis=0)), secants, np.nan)
    first, second = (2 / (1 / middle + 1 / np.where(np.isnan(beside), middle, beside)) for beside in (lower, upper))
    t = (point - x[1]) / (x[2] - x[1])
    cubic = y[1] + (point - x[1]) * (middle + (1 - t) * ((1 - t) * (first - middle) - t * (second - middle)))
    line = np.where(np.isnan(upper), y[1] + lower * (point - x[1]), y[2] + upper * (point - x[2]))
    return np.where(np.isnan(cubic), line, cubic)


@np.errstate(all="ignore")
def wide_brackets(estimator: Estimator, estimates: Floats, standard_errors: Floats) -> Objects:
    """A caution for each quantile whose distance from a smoother one exceeds its standard error.

    The smoother one lies on a monotone cubic of the logarithm of the bounds against the logit of the shares below them.
    """
    (domains, domain), p = estimator.about, estimator.levels
    if not isinstance(brackets := (ranked := domains.ranked).rule, Brackets):
        return np.empty(len(p), object)
    entry, first = ranked.entry_at(domain, p), ranked.start[domain]
    own = ranked.tie_at(domain, entry)
    before, after = first + np.maximum(own[0] - 1, 0), first + np.minimum(own[1], ranked.n[domain] - 1)
    shares = ranked.share_of(
        domain, np.array([ranked.tie_at(domain, before)[0], *own, ranked.tie_at(domain, after)[1]])
    )
    k = brackets.of_middles(ranked.values[[before, entry, after]])
    bounds = np.array([*brackets.lows[k[:2]], *brackets.highs[k[1:]]])
    has_logs = bounds[1] >= 0
    smooth = _monotone_cubic(
        np.log(shares / (1 - shares)), np.where(has_logs, np.log(bounds), bounds), np.log(p / (1 - p))
    )
    distances = np.abs(np.clip(np.where(has_logs, np.exp(smooth), smooth), bounds[1], bounds[2]) - estimates)
    return text_where(np.where(np.isnan(distances), (bounds[2] - bounds[1]) / 2, distances) > standard_errors, TOO_WIDE)
