"""Atkinson's index: 1 less the power mean of order 1 − ε over the mean. The name may give the aversion ε."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from sppb.contracts import Indicator
from sppb.engine.ranked import Ranked
from sppb.estimands import statistics
from sppb.indicators.built_in import smooth
from sppb.indicators.long_tails import OfInequality, warning_of_long_tails
from sppb.support.arrays import Floats

NAME = re.compile(r"atkinson-(\d+(?:\.\d+)?)")


def _equivalent(aversion: float, ranked: Ranked) -> tuple[Floats, Floats]:
    """The power mean over the mean, and each row's influence on its logarithm, times the sum of the weights."""
    relative, order = ranked.values / ranked.spread(statistics.mean(ranked)), 1 - aversion
    terms = relative**order if order else np.log(relative)
    mean = statistics.mean(replace(ranked, values=terms))
    if order:
        return mean ** (1 / order), (terms / ranked.spread(mean) - 1) / order - (relative - 1)
    return np.exp(mean), terms - ranked.spread(mean) - (relative - 1)


def _atkinson(aversion: float, ranked: Ranked) -> Floats:
    return 1 - _equivalent(aversion, ranked)[0]


def _derivatives(aversion: float, ranked: Ranked) -> Floats:
    share, influences = _equivalent(aversion, ranked)
    return -ranked.spread(share / ranked.size) * influences


def _with_aversion(name: str, aversion: float) -> Indicator:
    return smooth(
        name,
        partial(_atkinson, aversion),
        partial(_derivatives, aversion),
        partial(warning_of_long_tails, zero_counts=aversion < 1),
        OfInequality,
        bounds=(0.0, 1.0),
        description="Atkinson's index with an aversion of 1, or with another as in atkinson-0.5",
        variant=_variant,
    )


def _variant(name: str) -> Indicator | None:
    return _with_aversion(name, float(match[1])) if (match := NAME.fullmatch(name)) else None


ATKINSON = _with_aversion("atkinson", 1.0)
