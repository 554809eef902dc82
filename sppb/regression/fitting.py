"""The coefficients that give the least weighted check loss, exactly.

Newton's method on a smoothed loss comes close. Only the rows near that plane can then change sides, so the simplex
method needs no others (Portnoy and Koenker, 1997).
"""

import math
from typing import NamedTuple

import numpy as np

from sppb.engine.simplex import descend, fingerprints
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError

COLLINEAR = 1e-7  # A column is dropped if the earlier ones leave less than this share of its length, as in R.
JITTER = 1e-8  # Of the residuals' scale. It parts rows that lie on one plane.
NEWTON_STEPS, STEPS_AT_ONCE, MOST_ROUNDS = 4, 500, 10_000


def _triangle(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent_columns(matrix: Floats, weights: Floats) -> tuple[list[int], Floats]:
    """The columns that are not collinear with earlier ones, and the triangle R that makes them orthonormal."""
    scaled = matrix * np.sqrt(weights / weights.sum())[:, np.newaxis]
    products = scaled.T @ scaled
    lengths, kept = np.sqrt(products.diagonal()), list(range(matrix.shape[1]))
    try:
        triangle = np.linalg.cholesky(products).T
        if (triangle.diagonal() > math.sqrt(COLLINEAR) * lengths).all():
            return kept, triangle
    except np.linalg.LinAlgError:
        pass
    whole, kept = _triangle(scaled), []  # Slower, but it does not square the rounding errors.
    for j in range(len(lengths)):
        triangle = _triangle(whole[:, [*kept, j]])
        if len(kept) < len(triangle) and abs(triangle[len(kept), -1]) > COLLINEAR * lengths[j]:
            kept.append(j)
    return kept, _triangle(whole[:, kept])


class Plane(NamedTuple):
    """A fit: its coefficients, and whether each could be changed at no cost in loss."""

    coefficients: Floats
    is_free: np.ndarray


def _loss(residuals: Floats, weights: Floats, p: float) -> float:
    return float(weights @ (residuals * (p - (residuals < 0))))


def _near_the_fit(z: Floats, y: Floats, weights: Floats, p: float, start: Floats | None) -> Floats:
    """The residuals from a plane that is nearly the best. The columns of `z` are about orthonormal."""
    if start is None:
        # Far values would draw least squares away, so they are clipped first.
        start = (weights * np.clip(y, *np.quantile(y[:: len(y) // 1000 + 1], [0.01, 0.99]))) @ z
        start += np.quantile((y - z @ start)[:: len(y) // 1000 + 1], p) * (weights @ z)
    residuals = y - z @ start
    loss, share = _loss(residuals, weights, p), min(p, 1 - p)
    for _ in range(NEWTON_STEPS):
        if not (width := np.quantile(np.abs(residuals[:: len(y) // 1000 + 1]), share)) > 0:
            break
        near = np.flatnonzero(np.abs(residuals) < width)
        band, mass = z[near], weights[near].sum()
        # A tenth of the curvature is taken as even, since some terms may have no row in the band.
        curvature = ((band.T * weights[near]) @ band + 0.1 * mass * np.eye(z.shape[1])) / (2.2 * width)
        pull = (weights * (p - 0.5 + np.clip(residuals / (2 * width), -0.5, 0.5))) @ z
        move = z @ np.linalg.solve(curvature, pull) if mass > 0 else 0.0
        for tried in (residuals - move / shrink for shrink in (1, 4)):
            if (lower := _loss(tried, weights, p)) < loss:
                residuals, loss = tried, lower
                break
        share /= 2
    return residuals


def _best_basis(z: Floats, residuals: Floats, weights: Floats, p: float) -> tuple[Ints, Floats, Floats]:
    """The rows that the best plane passes through, all the residuals from it, and the pull of the other rows."""
    n, k = z.shape
    basis, edges, size = np.full(k, -1), np.eye(k), int(1.2 * math.sqrt(n * k)) + 6 * k
    reach, is_near = np.sqrt(np.einsum("ij,ij->i", z, z)) + 1e-300, np.zeros(n, np.bool_)
    for _ in range(MOST_ROUNDS):
        is_near[np.argpartition(np.abs(residuals) / reach, min(size, n - 1))[: size + 1]] = True
        near, signs = np.flatnonzero(is_near), weights * (p - (residuals < 0))
        signs[basis[basis >= 0]] = 0.0
        pull, own, moved = signs @ z, np.where(basis < 0, -1, near.searchsorted(basis)), edges.copy()
        outcome = descend(z[near], residuals[near], weights[near], p, pull, own, moved, k + STEPS_AT_ONCE)
        if outcome < 0 and len(near) < n:
            size *= 2
            continue
        if outcome < 0:
            break
        basis = near[own]
        edges = np.linalg.inv(z[basis]).T.copy()
        before, residuals = residuals, residuals - z @ (residuals[basis] @ edges)
        crossed = ((before < 0) != (residuals < 0)) & ~is_near
        if outcome > 0 and not crossed.any():
            return basis, residuals, edges @ pull
        is_near |= crossed
    raise InputError("The regression did not converge. Leave out any terms that nearly repeat others.")


class Model:
    """A model matrix whose columns are independent, ready to be fitted with any values and weights.

    Attributes:
        x: The matrix.
        whitening: What turns it into `z`.
        z: The same model, with columns that are orthonormal under the sample's weights.
    """

    def __init__(self, x: Floats, triangle: Floats) -> None:
        self.x, self.whitening = np.ascontiguousarray(x), np.linalg.inv(triangle)
        self.x += 0.0  # So −0 has the fingerprint of 0.
        self.z, self._triangle = self.x @ self.whitening, triangle
        self._marks = fingerprints(self.x.view(np.uint64), np.zeros(len(x), np.uint64))

    def fit(
        self, rows: Ints, y: Floats, weights: Floats, levels: Floats, starts: list[Plane] | None = None
    ) -> list[Plane] | None:
        """The plane at each level through some of the rows, which may repeat. None if they do not determine one.

        Equal rows are merged, and all are put in the order of their fingerprints, so that of the file has no effect.
        """
        marks = fingerprints((y + 0.0).view(np.uint64).reshape(-1, 1), self._marks[rows])
        order = np.flatnonzero(weights > 0)
        order = order[marks[order].argsort()]
        first = np.flatnonzero(np.append(True, marks[order][1:] != marks[order][:-1]))
        weights, order = np.add.reduceat(weights[order], first), order[first]
        rows, y, weights, noise = rows[order], y[order], weights / weights.sum(), (marks[order] % 2**40) / 2**40 - 0.5
        z = self.z[rows]
        if starts and np.linalg.eigvalsh((z.T * weights) @ z)[0] < COLLINEAR**2 * 1e3:
            return None
        planes = []
        for k, p in enumerate(levels.tolist()):
            start = self._triangle @ starts[k].coefficients if starts else None
            residuals = _near_the_fit(z, y, weights, p, start)
            sizes = np.abs(residuals[:: len(y) // 1000 + 1])
            scale = max(np.median(sizes), 1e-4 * np.median(np.abs(y[:1000]))) or np.abs(residuals).mean() or 1.0
            basis, residuals, pulls = _best_basis(z, residuals + JITTER * scale * noise, weights, p)
            coefficients = np.linalg.solve(self.x[rows[basis]], y[basis]) + 0.0
            is_flat = weights[basis] * np.where(pulls > 0, 1 - p, p) - np.abs(pulls) < 1e-7 * weights[basis]
            flat = (np.linalg.inv(z[basis]) * np.sign(pulls))[:, is_flat & (not starts)]
            planes.append(Plane(coefficients, self._free_terms(z, residuals / scale, basis, flat)))
        return planes

    def _free_terms(self, z: Floats, residuals: Floats, basis: Ints, flat: Floats) -> np.ndarray:
        """The terms that change along any edge on which the loss is flat, and that no other row blocks at once."""
        is_free, touching = (
            np.zeros(z.shape[1], np.bool_),
            np.setdiff1d(np.flatnonzero(np.abs(residuals) < 100 * JITTER), basis),
        )
        for edge in flat.T:
            if not (z[touching] @ edge * np.sign(residuals[touching]) > 1e-9).any():
                changes = np.abs(self.whitening @ edge) / np.linalg.norm(self.whitening, axis=1)
                is_free |= changes > 1e-7 * changes.max()
        return is_free
