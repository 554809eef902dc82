"""Critical values."""

import math
from statistics import NormalDist


def student(df: float, confidence_level: float) -> float:
    """The half-width of a central interval of Student's t, with at least one degree of freedom."""
    if not math.isfinite(df):
        return -NormalDist().inv_cdf((1 - confidence_level) / 2)
    from scipy.special import stdtrit  # Only here, since it takes longer to import than a small analysis.

    return float(stdtrit(max(df, 1.0), (1 + confidence_level) / 2))
