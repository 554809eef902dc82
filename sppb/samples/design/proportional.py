"""Inclusion probabilities in proportion to size."""

import numpy as np

from sppb.support.arrays import Floats


def proportional(size: Floats, n: int) -> Floats:
    """Inclusion probabilities that follow `size` and add up to `n`, capped at 1."""
    capped = np.zeros(len(size), np.bool_)
    while not capped.all():
        pi = np.where(capped, 1.0, (n - capped.sum()) * size / size[~capped].sum())
        if pi.max() <= 1:
            return pi
        capped |= pi >= 1
    return np.ones(len(size))
