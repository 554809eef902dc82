"""Bootstrap factors of one stage's units: never negative, 1 on average, and with the design's variance for a total.

Each function gives an array of units by replicates.
"""

import math

import numpy as np

from sppb.bootstrap.drawing.resampler import Resampler
from sppb.samples.design.stages import Stages, Units
from sppb.support.arrays import Floats, over_runs
from sppb.support.blocks import split

CELLS_AT_ONCE = 2**20
ROUNDING = 1e-8  # A factor below this is 0. Sampling with replacement leaves such traces of its vast population.


def _stratum_deviations(slack: Floats, count: int, rng: np.random.Generator) -> Floats:
    """The factors less 1, in a stratum whose units have `slack` = 1 − π, above 0. Their covariance is Hájek's.

    With equal probabilities these are Rao, Wu and Yue's (1992): n − 1 draws with replacement, rescaled.
    """
    n, total = len(slack), slack.sum()
    shares, variance = slack / total, total * n / (n - 1)
    # More draws would be rescaled so far that a unit left out fell below 0.
    if draws := min(n - 1, math.floor(1 / (variance * shares.max() ** 2) + ROUNDING)):
        return (rng.multinomial(draws, shares, count) - draws * shares) * math.sqrt(variance / draws)
    # One unit holds most of the slack. So draw one, seldom that one, and move weight to or from it at random.
    spread = shares * (1 - shares) ** 2
    drawn = rng.choice(n, count, p=spread / spread.sum())
    step = rng.choice([-1, 1], count) * math.sqrt(variance * spread.sum()) / (1 - shares[drawn])
    return (np.eye(n)[drawn] - shares) * step[:, np.newaxis]


def by_formula(stage: Units, count: int, rng: np.random.Generator) -> Floats:
    """For a design of high entropy. The factors have exactly the covariance of the formula for its variance."""
    slack = 1 - stage.pi
    if not stage.fixed_size:
        factors = 1 + np.sqrt(slack)[:, np.newaxis] * (rng.poisson(1, (len(slack), count)) - 1)
    else:
        factors = np.ones((len(slack), count))
        for first, end in zip(stage.start[:-1], stage.start[1:], strict=True):
            if len(uncertain := first + slack[first:end].nonzero()[0]) > 1:
                factors[uncertain] += _stratum_deviations(slack[uncertain], count, rng).T
    factors[factors < ROUNDING] = 0.0
    return factors


def _keeping_size(deviations: Floats, stage: Units) -> Floats:
    """The same, rescaled so that the factors of a stratum's uncertain units add up to their number."""
    uncertain = (stage.pi < 1)[:, np.newaxis]
    units, surplus = (np.add.reduceat(part, stage.start[:-1], dtype=np.float64) for part in (uncertain, deviations))
    ratio = np.divide(units, units + surplus, out=np.ones(surplus.shape), where=units + surplus > 0)
    return np.where(uncertain, (1 + deviations) * ratio.repeat(np.diff(stage.start), axis=0) - 1, 0.0)


def by_resampling(stages: Stages, count: int, rng: np.random.Generator) -> Floats:
    """For the first stage of any design, from its own resamples of pseudo-populations.

    A resample errs by its weight on a unit less the unit's copies. Added to the sample's weight, that could be
    negative, since the number of copies may be rounded up. So the factor is their ratio, brought to the same variance.
    """
    stage, resampler = stages.first, Resampler(stages.corrected())
    whole, extra = np.divmod(1 / stage.pi, 1)
    widening = np.sqrt(((1 - extra) / whole + extra / (whole + 1)) / stage.pi)  # What dividing by the copies does.
    blocks, wanted = [], np.zeros(len(stage.pi))
    for size in split(count, max(CELLS_AT_ONCE // len(stage.pi), 1)):
        copies, counts, weights = resampler.by_unit(resampler.first_stage(resampler.complete(size, rng), size, rng))
        wanted += ((counts * weights - copies) ** 2).sum(axis=1) * stage.pi**2
        deviations = (counts * weights / copies - 1) / widening[:, np.newaxis]
        blocks.append(_keeping_size(deviations, stage) if stage.fixed_size else deviations)
    deviations, starts = np.hstack(blocks), stage.start[:-1]
    if stage.fixed_size:  # Keeping the size changes the variance of a small stratum by some per cent.
        wanted, found = (np.add.reduceat(squares, starts) for squares in (wanted, (deviations**2).sum(axis=1)))
        room = 1 / np.maximum(-np.minimum.reduceat(deviations.min(axis=1), starts), ROUNDING)
        scale = np.minimum(np.sqrt(wanted / np.maximum(found, ROUNDING)), room)
        deviations *= over_runs(scale, stage.start)[:, np.newaxis]
    return np.where(deviations > ROUNDING - 1, 1 + deviations, 0.0)
