"""Critical values."""

import functools
import math
from statistics import NormalDist

import numpy as np

from sppb.support.arrays import Floats

Level = float | Floats  # A confidence level, or one for each row.


def normal_slices(count: int) -> Floats:
    """Equally likely values of a standard normal variable, with its variance."""
    middles = np.array([NormalDist().inv_cdf((k + 0.5) / count) for k in range(count)])
    return middles / math.sqrt(np.mean(middles**2))


NORMAL_SLICES = normal_slices(32)


@functools.lru_cache(maxsize=1024)
def student(df: float, confidence_level: float) -> float:
    """The half-width of a central interval of Student's t, with at least one degree of freedom."""
    if not math.isfinite(df):
        return -NormalDist().inv_cdf((1 - confidence_level) / 2)
    from scipy.special import stdtrit

    return float(stdtrit(max(df, 1.0), (1 + confidence_level) / 2))


def students(df: Floats, confidence_level: Level) -> Floats:
    """`student` for each of some degrees of freedom."""
    is_one_level = not isinstance(confidence_level, np.ndarray)
    if is_one_level and len(df) and (df == df[0]).all():
        return np.full(len(df), student(float(df[0]), float(confidence_level)))
    from scipy.special import ndtri, stdtrit

    distinct, places = np.unique(df, return_inverse=True) if is_one_level else (df, slice(None))
    values = stdtrit(np.maximum(distinct, 1.0), (1 + confidence_level) / 2)
    return np.where(np.isfinite(distinct), values, -ndtri((1 - confidence_level) / 2))[places]
