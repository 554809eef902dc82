"""The scores of a quantile regression's coefficients: H⁻¹ x (p − 1{residual < 0}).

H is the density of the residuals at the plane, by x x′. It is the noisy part in other methods, so it is smoothed on
the scale of normal scores, as a quantile's slope is. docs/regression.md has the steps.
"""

from typing import NamedTuple

import numpy as np

from sppb.engine.summaries import effective_size
from sppb.regression.fitting import Model
from sppb.support.arrays import Floats, Ints, over_runs, run_starts

SLOPE_WIDTH, MATRIX_WIDTH = 1.3, 2.0  # Of Gaussian weights in normal scores, times the effective size to the −1/5.
SCALE_STEPS, LARGEST_RESIDUAL = 3, 3.0  # The second is in multiples of a row's scale.
LEVERAGE_SERIES = (1 / 2, 3 / 8, 5 / 16)  # The first terms of (1 − h)^(−1/2) − 1.
ON_THE_PLANE = 1e-9  # A residual below this share of the terms that make it is 0.


class Scored(NamedTuple):
    """One plane, to first order.

    Attributes:
        influences: For each coefficient, its derivative with respect to each row's share of the weight.
        slope_variance: The variance of the logarithm of the fitted density.
        step: The distance between the values on which the plane can lie, if the outcome is rounded, and else 0.
    """

    influences: Floats
    slope_variance: float = 0.0
    step: float = 0.0


def _scales(z: Floats, sizes: Floats, shares: Floats) -> Floats:
    """The usual size of each row's residual, by gamma regression on sizes that are capped.

    It is linear in x, as it must be if the quantiles are.
    """
    scales = np.full(len(sizes), shares @ np.minimum(sizes, np.quantile(sizes, 0.99) or np.inf))
    for _ in range(SCALE_STEPS):
        weighted = z.T * (shares / scales**2)
        scales = z @ np.linalg.solve(weighted @ z, weighted @ np.minimum(sizes, LARGEST_RESIDUAL * scales))
        scales = np.maximum(scales, shares @ np.abs(scales) / LARGEST_RESIDUAL**2)
    return scales


def _normal_scores(values: Floats, shares: Floats) -> Floats:
    """Ties share the score of their middle."""
    from scipy.special import ndtri

    start = run_starts(values[order := values.argsort()])
    ties, scores = np.add.reduceat(shares[order], start[:-1]), np.empty(len(values))
    scores[order] = over_runs(ndtri(np.clip((ties.cumsum() - ties / 2) / ties.sum(), 1e-12, 1 - 1e-12)), start)
    return scores


def _gaussian(distances: Floats, width: float) -> Floats:
    """Weights that are wider than the gap between the scores on the two sides of 0, so that both count."""
    gap = min(distances[distances > width].min(initial=np.inf), -distances[distances < -width].max(initial=-np.inf))
    return np.exp(-((distances / (max(width, gap / 2) if gap < np.inf else width)) ** 2) / 2)


def _with_leverage(z: Floats, shares: Floats, signs: Floats, start: Ints) -> Floats:
    """A fit hides part of each cluster's own error. This puts it back, as Bell and McCaffrey (2002) do."""
    term, count = signs, len(start) - 1
    for coefficient in LEVERAGE_SERIES:
        if count == len(signs):
            term = term * shares * np.einsum("ij,ij->i", z, z)
        else:
            totals = np.add.reduceat(z * (shares * term)[:, np.newaxis], start[:-1])
            term = np.einsum("ij,ij->i", z, totals.repeat(np.diff(start), axis=0))
        signs = signs + coefficient * term
    return signs * np.sqrt(1 - 1 / count)  # The design's formula restores what the intercept hides.


def scored(model: Model, y: Floats, weights: Floats, coefficients: Floats, p: float, start: Ints) -> Scored:
    """The rows of cluster c run from `start[c]` to `start[c + 1]`."""
    from scipy.special import ndtri

    z, shares, (n, k) = model.z, weights / weights.sum(), model.z.shape
    residuals = y - model.x @ coefficients
    on_plane = np.abs(residuals) <= ON_THE_PLANE * (
        np.abs(y) + np.abs(model.x[:: n // 100 + 1]).max(axis=0) @ np.abs(coefficients)
    )
    if on_plane.all():
        return Scored(np.zeros((k, n)))
    residuals[on_plane] = 0.0

    # 1. Residuals on a common scale. The fit puts k rows on the plane, and those say nothing of the density there.
    tied = max(1 - k / max(np.count_nonzero(on_plane), 1), 1e-9)
    counted, scales = np.where(on_plane, tied, 1.0) * shares, _scales(z, np.abs(residuals), shares)
    counted, standard = counted / counted.sum(), residuals / scales
    distances, narrowing = _normal_scores(standard, counted) - (score := ndtri(p)), effective_size(weights) ** -0.2

    # 2. Their density at the plane, from the slope of a local parabola on the normal quantile plot.
    near = counted * _gaussian(distances, SLOPE_WIDTH * narrowing)
    powers = np.array([np.ones(n), distances, distances**2])
    slope = np.linalg.lstsq((powers * near) @ powers.T, (powers * near) @ standard, rcond=1e-10)[0][1]
    if not slope > 0:  # A spike bends the parabola back. A line cannot fall.
        slope = np.polyfit(distances, standard, 1, w=np.sqrt(near + 1e-12 * counted))[0]
    density = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi) / slope

    # 3. H, from the rows near the plane. Each term also gets one row's worth of all its rows, in case it has none near.
    near = _gaussian(distances, MATRIX_WIDTH * narrowing)
    near = counted * (near / (counted @ near) + np.minimum(np.einsum("ij,ij->i", z, z) * shares, 1.0)) / scales
    matrix = density * (z.T * near) @ z

    # 4. The scores. Rows on the plane share what brings their total to 0.
    signs = p - (residuals < 0) * 1.0
    if on_plane.any():
        signs[on_plane] = 0.0
        signs[on_plane] = -(shares @ signs) / shares[on_plane].sum()
    signs = _with_leverage(z, shares, np.clip(signs, p - 1, p), start)
    influences = (model.whitening @ np.linalg.inv(matrix)) @ (z.T * signs)
    influences -= (influences @ shares)[:, np.newaxis]
    step = float((counted * scales)[on_plane].sum() / density) if tied > 1e-9 else 0.0
    return Scored(
        influences,
        1 / effective_size(counted * np.abs(distances) * _gaussian(distances, SLOPE_WIDTH * narrowing)),
        step,
    )
