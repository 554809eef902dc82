"""Joint inference keeps its level in repeated samples of 60 clusters. comparisons.py has the whole grid."""

from argparse import Namespace

import comparisons
import numpy as np
import pytest
from helpers import Z


@pytest.mark.parametrize(
    ("check", "samples", "replicates", "least", "most"),
    [
        ("tests", 2000, None, 0.035, 0.065),
        ("tests", 2000, "jkn", 0.035, 0.065),
        ("bands", 600, None, 0.03, 0.07),
        ("indicators", 2000, None, 0.0, 0.075),
    ],
)
def test_lognormal_incomes(check, samples, replicates, least, most):
    options = Namespace(only=["lognormal"], data=None, samples=samples, seed=1, replicates=replicates, bandwidth="auto")
    ((_, population),) = comparisons.populations(options)
    found = comparisons.outcomes([comparisons.CHECKS[check](population)], population, 60, options)
    found.pop("Warned", None)
    for name, misses in found.items():
        below, above = (Z * np.sqrt(rate * (1 - rate) / len(misses)) for rate in (least, most))
        assert least - below <= np.mean(misses) <= most + above, name
