"""The indicators of spread and inequality that agencies publish, and the names of them all."""

import re
from functools import partial

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.estimands.records import Estimand, Heading, Reading, Statistic
from sppb.samples.domains import Domain
from sppb.support.arrays import Floats, Ints, sorted_shares
from sppb.support.errors import InputError, unknown_name

NAMES = ("iqr", "p90/p10", "poverty-threshold", "poverty-rate", "quintile-share-ratio", "gini")
RATIO = re.compile(r"p(\d\d?(?:\.\d+)?)/p(\d\d?(?:\.\d+)?)")


def gini(values: Floats, weights: Floats, rows: Ints) -> float:
    """Half the mean absolute difference, over the mean."""
    values, shares = sorted_shares(values, weights)
    mean = (shares * values).sum()
    below_less_above = 2 * shares.cumsum() - shares - 1
    spread = (shares * (values - values[0]) * below_less_above).sum()
    return float(spread / mean) if mean > 0 else np.nan


def quintile_share_ratio(rule: str, values: Floats, weights: Floats, rows: Ints) -> float:
    """The total above the fourth quintile, over the total at or below the first."""
    values, shares = sorted_shares(values, weights)
    first, fourth = values.searchsorted(quantiles_by_rule(values, shares, [0.2, 0.8], rule), side="right")
    bottom, top = (shares * values)[:first].sum(), (shares * values)[fourth:].sum()
    return float(top / bottom) if bottom > 0 and fourth < len(values) else np.nan


# What negative values do to each statistic of all the values.
NEGATIVE = {
    "gini": (
        "some values are negative, so the Gini coefficient can exceed 1, does not exist unless the mean is positive, "
        "and cannot be compared with one of values that are all positive"
    ),
    "quintile-share-ratio": (
        "some values are negative and cancel others in the bottom fifth's total, so the ratio can be huge, and does "
        "not exist unless that total is positive"
    ),
}


def check_name(name: object) -> str:
    name = str(name).lower()
    if match := RATIO.fullmatch(name):
        if float(match[1]) == float(match[2]) or 0 in (float(match[1]), float(match[2])):
            raise InputError(f"The ratio {name!r} needs two different percentiles above 0, as in 'p90/p10'.")
    elif name not in NAMES:
        raise InputError(unknown_name("indicator", name, NAMES))
    return name


def spread(domain: Domain, name: str, rule: str) -> Estimand:
    """Any indicator that is not one of poverty."""
    heading = Heading.of(domain, name)
    if name in NEGATIVE:
        statistic = Statistic(gini if name == "gini" else partial(quintile_share_ratio, rule))
        negative = (domain.values < 0).any()
        return Estimand(heading, (Reading(domain, statistic=statistic),), caution=NEGATIVE[name] if negative else None)
    if match := RATIO.fullmatch(name):
        return Estimand(heading, tuple(Reading(domain, float(level) / 100) for level in match.groups()), np.divide)
    return Estimand(heading, (Reading(domain, 0.75), Reading(domain, 0.25)), np.subtract)
