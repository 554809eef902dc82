"""The variance of the distribution function, steadied by a model of how it changes from level to level.

Its size at a level F is taken relative to F(1 − F), so that it is 1/n everywhere under simple random sampling.
"""

import math

import numpy as np

from sppb.smoothing.normal import normal_score
from sppb.support.arrays import Floats, Ints
from sppb.support.jit import compiled, lean_helper

GRID = np.linspace(-2.0, 2.0, 17)  # The normal scores at which every quantile of a domain looks.
NEARBY = 5  # It looks at this many more round itself, placed by the kernel.
FADING = 0.18  # Under a normal model, what the clusters add or the strata save fades as exp(−0.18 z²) into the tails.
POOLING = 10.0  # The levels pooled lie within this many normal scores, over the root of the degrees of freedom.
WIDEST = 2.0
DOUBT = 0.3  # The design effect's trend is halved where its square is this share of a variance's relative variance.
TRUSTED = 2.0  # The pooled variance stays within this many standard deviations of the one found nearby.

# A profile has these rows, and a column for each cut: the one at p, those nearby, and those on the grid.
LEVEL, RELATIVE, INDEPENDENT = range(3)


@compiled
def profile_of(cumulative: Floats, squares: Floats, cuts: Ints, variances: Floats) -> Floats:
    """The level of each cut, its relative variance, and the one that independent rows with these weights would give.

    `squares` holds the running sum of what each row adds to that.
    """
    profile = np.empty((3, len(cuts)))
    for k in range(len(cuts)):
        level, below = cumulative[cuts[k] - 1] / cumulative[-1], squares[cuts[k] - 1]
        per_variance = 1 / (level * (1 - level)) if 0 < level < 1 else 0.0
        profile[LEVEL, k], profile[RELATIVE, k] = level, variances[k] * per_variance
        profile[INDEPENDENT, k] = (below * (1 - level) ** 2 + (squares[-1] - below) * level**2) * per_variance
    return profile


@lean_helper
def _relative_at(profile: Floats, level: float) -> float:
    """A straight line between the nearest cuts on either side, which come in no order."""
    lower = upper = -1
    for k in range(profile.shape[1]):
        if profile[LEVEL, k] <= level and (lower < 0 or profile[LEVEL, k] > profile[LEVEL, lower]):
            lower = k
        if profile[LEVEL, k] > level and (upper < 0 or profile[LEVEL, k] < profile[LEVEL, upper]):
            upper = k
    if lower < 0 or upper < 0:
        return profile[RELATIVE, max(lower, upper)]
    share = (level - profile[LEVEL, lower]) / (profile[LEVEL, upper] - profile[LEVEL, lower])
    return profile[RELATIVE, lower] * (1 - share) + profile[RELATIVE, upper] * share


@compiled
def nearby_variance(profile: Floats, size: float) -> tuple[float, float, float]:
    """The mean relative variance round p, and the least and the most share that it is there of the independent one.

    The kernel was placed for an effective sample `size`. Where strata make the error smaller, it is drawn in to match.
    """
    mean, narrowing, centre = 0.0, 1.0, profile[LEVEL, 0]
    for _ in range(4):
        mean = 0.0
        for k in range(1, 1 + NEARBY):
            mean += _relative_at(profile, centre + narrowing * (profile[LEVEL, k] - centre)) / NEARBY
        narrowing = min(math.sqrt(mean * size), 1.0)
    least, most = np.inf, 0.0
    for k in range(1, 1 + NEARBY):
        share = profile[RELATIVE, k] / max(profile[INDEPENDENT, k], 1e-300)
        least, most = min(least, share), max(most, share)
    return mean, least, most


@compiled
def central_variance(profile: Floats) -> tuple[float, float]:
    """The mean relative variance over the grid, and the mean there of exp(−0.18 z²)."""
    total = fading = mass = 0.0
    for k in range(1 + NEARBY, profile.shape[1]):
        score = normal_score(profile[LEVEL, k])
        weight = math.exp(-score * score / 4)
        total += weight * profile[RELATIVE, k]
        fading, mass = fading + weight * math.exp(-FADING * score * score), mass + weight
    return total / mass, fading / mass


@lean_helper
def _design_effect(score: float, mean_effect: float, mean_fading: float) -> float:
    """The factor by which clusters and strata are expected to multiply the variance at a normal score."""
    strength = math.exp(-FADING * score * score) / mean_fading
    return 1 + (mean_effect - 1) * strength if mean_effect >= 1 else mean_effect**strength


@lean_helper
def _excess_at(profile: Floats, here: float, width: float, df: float, mean_effect: float, mean_fading: float) -> float:
    """The variance over what the model expects of it, at a normal score.

    It is the mean over the cuts within about `width`, moved along their trend as far as that stands out from the noise.
    Clusters often matter more on one side, as where the rich live apart.
    """
    mass = distances = squares = excesses = products = 0.0
    for k in range(1, profile.shape[1]):
        score = normal_score(profile[LEVEL, k])
        distance = score - here
        weight = math.exp(-min((distance / width) ** 2 / 2, 200.0) - score * score / 4)
        expected = profile[INDEPENDENT, k] * _design_effect(score, mean_effect, mean_fading)
        excess = profile[RELATIVE, k] / max(expected, 1e-100)
        mass, distances, squares = mass + weight, distances + weight * distance, squares + weight * distance**2
        excesses, products = excesses + weight * excess, products + weight * excess * distance
    mean, offset = excesses / mass, distances / mass
    spread = squares / mass - offset**2
    if not (mean > 0 and spread > 1e-6):
        return mean
    trend = (products / excesses - offset) / spread
    trend *= trend**2 / (trend**2 + DOUBT * 2 / df + 1e-12)
    return mean * math.exp(min(max(-trend * offset, -1.0), 1.0))


@compiled
def pooled_variance(
    profile: Floats, p: float, nearby: float, rows: float, df: float, mean_effect: float, mean_fading: float
) -> float:
    """The relative variance at p: the independent one there, times a design effect that is pooled over the levels."""
    # Few clusters make the variance noisy everywhere, and few rows in a tail.
    noise = math.sqrt(2 / df + (1 - 2 * p) ** 2 / (rows * p * (1 - p)))
    here, width = normal_score(p), min(POOLING * noise / math.sqrt(2), WIDEST)
    independent = 0.0
    for k in range(1, 1 + NEARBY):
        independent += profile[INDEPENDENT, k] / NEARBY
    expected = independent * _design_effect(here, mean_effect, mean_fading)
    pooled = expected * _excess_at(profile, here, width, df, mean_effect, mean_fading)
    slack = math.exp(min(TRUSTED * noise, 20.0))
    return min(max(pooled, nearby / slack), nearby * slack)
