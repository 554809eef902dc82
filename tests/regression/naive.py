"""Quantile regression by a general linear programme, and its scores row by row, as docs/regression.md has them."""

import numpy as np
from scipy import optimize, stats


def loss(x, y, w, p, coefficients):
    return sum(weight * r * (p - (r < 0)) for weight, r in zip(w, y - x @ coefficients, strict=True))


def fit(x, y, w, p):
    """The multipliers of the dual programme."""
    solved = optimize.linprog(-y, A_eq=x.T, b_eq=(1 - p) * (w @ x), bounds=[(0, one) for one in w], method="highs-ds")
    return -solved.eqlin.marginals


def scales_of(x, sizes, s):
    scales = np.full(len(s), s @ np.minimum(sizes, np.quantile(sizes, 0.99)))
    for _ in range(3):
        root = np.sqrt(s) / scales
        scales = x @ np.linalg.lstsq(x * root[:, None], np.minimum(sizes, 3 * scales) * root)[0]
        scales = np.maximum(scales, s @ np.abs(scales) / 9)
    return scales


def scores(x, y, w, p, clusters):
    """Each row's part in the error of each coefficient, for an outcome without ties."""
    s, residuals = w / w.sum(), y - x @ fit(x, y, w, p)
    off = np.abs(residuals) > 1e-7
    scales = scales_of(x, np.abs(residuals) * off, s)
    counted, u = s * off / (s @ off), residuals / scales
    distances = stats.norm.ppf([counted[u < one].sum() + counted[u == one].sum() / 2 for one in u]) - stats.norm.ppf(p)
    narrowing = (s @ s) ** 0.2

    def near(width):
        return counted * np.exp(-((distances / width / narrowing) ** 2) / 2)

    slope = np.polyfit(distances[off], u[off], 2, w=np.sqrt(near(1.3)[off]))[1]
    hat = x @ np.linalg.inv((x.T * s) @ x) @ (x.T * s)
    parts = (near(2) / near(2).sum() + counted * hat.diagonal()) / scales
    density = stats.norm.pdf(stats.norm.ppf(p)) / slope
    h = density * sum(part * np.outer(row, row) for part, row in zip(parts, x, strict=True))

    signs = (p - (residuals < 0)) * off
    signs[~off] = np.clip(-(s @ signs) / s[~off].sum(), p - 1, p)
    within = hat * (clusters[:, None] == clusters)
    series = np.eye(len(s)) + within / 2 + 3 / 8 * within @ within + 5 / 16 * within @ within @ within
    influences = np.linalg.solve(h, x.T * (series @ signs)).T * np.sqrt(1 - 1 / len(set(clusters)))
    return (influences - s @ influences) * s[:, None]
