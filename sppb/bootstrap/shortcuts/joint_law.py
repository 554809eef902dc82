"""A table of quantiles of many thousands of single units, drawn from their joint law without drawing any resample.

θ̂* is the expected quantile at a level that is off by the resample's error in the share of the weight below θ*. Those
errors are nearly normal, with Hájek's covariance. A Cornish–Fisher term gives each its skewness.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sppb.bootstrap.drawing.binding import KernelTable
from sppb.bootstrap.shortcuts.bins import binned, common_bins, expected_curves
from sppb.bootstrap.shortcuts.summed_noise import noise_covariance
from sppb.bootstrap.smoothing import SmoothedDomain
from sppb.bootstrap.trials import Draws
from sppb.engine.summaries import quantiles_at
from sppb.samples.design.stages import Stages, uncertain_units
from sppb.support.arrays import Floats, Ints, offsets, over_runs

# With fewer units or more figures, drawing the resamples takes less than three times as long.
FEWEST_UNITS, MOST_FIGURES = 5000, 100
# The law is accurate within these.
LARGEST_RATIO = 0.1  # Of Berry and Esseen: the sum of the rows' third absolute moments, over the cubed deviation.
LARGEST_FRACTION = 0.1  # The inclusion probability, on average over the squared weights.

REACH, POINTS = 5.5, 49  # A smoothed distribution function is tabulated over so many standard deviations on each side.
BLOCK = 2500  # Replicates.

IN_WORDS = (
    "No resample was drawn. The errors of the distribution function at the quantiles were drawn from their joint law, "
    "taken as normal with Hájek's (1964) covariance and a Cornish–Fisher correction for skewness."
)

Inverse = Callable[[Floats], Any]  # From levels to the quantiles there.


class _Domain(NamedTuple):
    """The rows of a domain in bins.

    Attributes:
        bins: The bin of each row.
        below: For each level and bin, the chance that a copy lies below θ*.
        inverses: Given the standard deviation of each level's error, the quantile function round it, or None.
    """

    bins: Ints
    below: Floats
    inverses: Callable[[Floats], list[Inverse] | None]


def _unsmoothed(domain: SmoothedDomain) -> _Domain:
    values, running = domain.smoothings.values, domain.shares.cumsum()
    cuts = running.searchsorted(domain.p)
    bins = over_runs(np.arange(len(cuts) + 1), np.concatenate([[0], np.sort(cuts), [len(values)]]))

    inverse = partial(quantiles_at, values, running)
    below = np.append(np.sort(cuts), len(values)) <= cuts[:, np.newaxis]
    return _Domain(bins, 1.0 * below, lambda deviations: [inverse] * len(cuts))


def _smoothed(domain: SmoothedDomain, stages: Stages, kernel: KernelTable) -> _Domain:
    bins, anchors = binned(domain, stages, kernel)

    def inverses(deviations: Floats) -> list[Inverse] | None:
        points, shares = expected_curves(domain.p, REACH * deviations, POINTS, bins, kernel)
        if not (points[:, 1] - points[:, 0] <= anchors.bandwidth / 2).all():  # The table would miss what noise does.
            return None
        return [partial(np.interp, xp=own, fp=at) for own, at in zip(shares, points, strict=True)]

    return _Domain(*common_bins(bins), inverses)


def _covariance(stages: Stages, domains: list[SmoothedDomain], parts: list[_Domain]) -> tuple[Floats, Floats, Floats]:
    """That of the errors in the shares, and for each share the sums of its rows' third moments, signed and absolute."""
    from scipy import linalg, sparse

    first = stages.first
    slack, factor = 1 - first.pi, 1 + first.corrected / np.maximum(uncertain_units(first) - 1, 1)
    variances, noise, third, absolute = slack * over_runs(factor, first.start), [], [], []
    for domain, (bins, below, _) in zip(domains, parts, strict=True):
        squares, p = domain.shares**2 * variances[stages.row_unit[domain.rows]], domain.p[:, np.newaxis]
        noise.append(noise_covariance(below, np.bincount(bins, squares, below.shape[1])))
        cubes = np.bincount(bins, squares * domain.shares, below.shape[1])
        third.append((below * (1 - p) ** 3 - (1 - below) * p**3) @ cubes)
        absolute.append((below * (1 - p) ** 3 + (1 - below) * p**3) @ cubes)

    # The units' scores are their shares in the bins, times the bins' expected terms.
    start = offsets([part.below.shape[1] for part in parts])
    places = (
        np.concatenate([stages.row_unit[domain.rows] for domain in domains]),
        np.concatenate([part.bins + start[d] for d, part in enumerate(parts)]),
    )
    shares = sparse.csr_array((np.concatenate([one.shares for one in domains]), places), (len(slack), start[-1]))
    terms = linalg.block_diag(*(part.below - one.p[:, np.newaxis] for one, part in zip(domains, parts, strict=True)))
    covariance = terms @ ((shares.T * variances) @ shares @ terms.T) + linalg.block_diag(*noise)
    if first.fixed_size:
        by_stratum = sparse.csr_array((slack, np.arange(len(slack)), first.start)) @ shares @ terms.T
        covariance -= (
            by_stratum.T * (factor / np.maximum(np.add.reduceat(slack, first.start[:-1]), 1e-300)) @ by_stratum
        )
    return covariance, np.concatenate(third), np.concatenate(absolute)


def _may_serve(stages: Stages, domains: list[SmoothedDomain]) -> bool:
    if not stages.design.high_entropy or stages.clustered or stages.cells is not None:
        return False
    if len(stages.first.pi) < FEWEST_UNITS or sum(len(domain.p) for domain in domains) > MOST_FIGURES:
        return False
    return all(
        not (domain.distribution.statistic or domain.distribution.nonresponse)
        and domain.is_smoothed.all() == domain.is_smoothed.any()
        and domain.weights.sum() <= LARGEST_FRACTION * (domain.weights @ domain.weights)
        for domain in domains
    )


class JointLaw(NamedTuple):
    """The law of the errors in the levels of a table's quantiles.

    Attributes:
        p: The level of each quantile.
        mixing: What makes their errors' normal scores from independent ones.
        deviation, skewness: Those of each error.
        inverses: The quantile function round each level.
    """

    p: Floats
    mixing: Floats
    deviation: Floats
    skewness: Floats
    inverses: list[Inverse]

    @staticmethod
    def of(stages: Stages, domains: list[SmoothedDomain], kernel: KernelTable) -> "JointLaw | None":
        """The law, if the rule allows it for all the figures."""
        if not _may_serve(stages, domains):
            return None
        parts = [_smoothed(one, stages, kernel) if one.is_smoothed.any() else _unsmoothed(one) for one in domains]
        covariance, third, absolute = _covariance(stages, domains, parts)
        deviation = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
        if not (absolute < LARGEST_RATIO * deviation**3).all():
            return None
        by_domain = [part.inverses(deviation[one.places.ravel()]) for one, part in zip(domains, parts, strict=True)]
        try:
            mixing = np.linalg.cholesky(covariance / np.outer(deviation, deviation) - 1e-9 * np.eye(len(deviation)))
        except np.linalg.LinAlgError:  # Some figures move as one, which only resamples show exactly.
            return None
        if None in by_domain:
            return None
        inverses = [inverse for own in by_domain for inverse in own or ()]
        return JointLaw(np.concatenate([one.p for one in domains]), mixing, deviation, third / deviation**3, inverses)

    def block(self, size: int, rng: np.random.Generator) -> Draws:
        """θ̂* and θ*, on the working scale."""
        z = self.mixing @ rng.standard_normal((len(self.p), size))
        z += self.skewness[:, np.newaxis] * (2 * z * z + 1) / 6
        levels = self.p[:, np.newaxis] + self.deviation[:, np.newaxis] * np.column_stack([np.zeros(len(z)), z])
        quantiles = np.array([inverse(own) for inverse, own in zip(self.inverses, levels, strict=True)])
        return Draws(quantiles[:, 1:], quantiles[:, :1].repeat(size, axis=1), 0)
