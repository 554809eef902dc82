"""Jointly normal replicates whose mean products are a given covariance, without Monte Carlo error."""

import numpy as np

from sppb.support.arrays import Floats

SINGULAR = 1e-12  # An eigenvalue below this share of the largest is rounding error.


def with_variances(errors: Floats, variances: Floats) -> Floats:
    """Each row scaled so that its mean square is its variance. A row of zeros stays one."""
    squares = np.einsum("ij,ij->i", errors, errors) / errors.shape[1]
    ratios = np.divide(variances, squares, out=np.zeros(len(squares)), where=squares > 0)
    return errors * np.sqrt(ratios)[:, np.newaxis]


def _square_root(covariance: Floats) -> Floats:
    """The symmetric root of the correlations, so that figures which are the same get the same replicates."""
    deviations = np.sqrt(covariance.diagonal())
    scale = np.divide(1, deviations, out=np.zeros(len(deviations)), where=deviations > 0)
    sizes, directions = np.linalg.eigh(covariance * scale * scale[:, np.newaxis])
    return directions * np.sqrt(np.where(sizes > SINGULAR * sizes[-1], sizes, 0.0)) @ directions.T


def balanced(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` draws, with a row for each figure.

    The variances are exact. So are the covariances, if there are at least twice as many draws as figures.
    """
    draws = rng.standard_normal((len(covariance), count))
    draws -= draws.sum(axis=1, keepdims=True) / count
    if len(covariance) > 1:
        mixing = _square_root(covariance)
        if 2 * len(covariance) <= count:
            mixing = mixing @ np.linalg.inv(np.linalg.cholesky(draws @ draws.T / count))
        draws = mixing @ draws
    return with_variances(draws, covariance.diagonal())


def rotated(errors: Floats, rng: np.random.Generator) -> Floats:
    """Replicates with the same mean products, each a mixture of them all and so nearly normal.

    The mixing is by random signs and the Hartley transform, which is a rotation.
    """
    spectrum = np.fft.fft(errors * rng.choice([-1.0, 1.0], errors.shape[1]), axis=1, norm="ortho")
    return spectrum.real - spectrum.imag
