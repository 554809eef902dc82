"""An imputation, fitted again class by class to the respondents of each resample and of each pseudo-population.

A smoothed value is `value + spread · ε`. A hot deck copies both parts, and a prediction is linear in the donors'
values. So the values and the noise are imputed side by side, once, and serve every bandwidth.
"""

from typing import NamedTuple

import numpy as np

from sppb.bootstrap.literal.points import Points
from sppb.engine.bits import new_key, uniform
from sppb.support.arrays import EPSILON, REDUNDANT, Floats, Ints
from sppb.support.jit import compiled, helper, summing_helper


class Classes(NamedTuple):
    """The donors of an imputation, or its recipients, class by class.

    Attributes:
        start: Where each class begins.
        columns: The column of each in the resamples.
        values: Its value.
        predictors: A row for each coefficient of the prediction. A hot deck has none.
        instruments: Like `predictors`: what the weighted residuals are made orthogonal to.
        scales: The size of its residual, relative to others in its class.
    """

    start: Ints
    columns: Ints
    values: Floats
    predictors: Floats
    instruments: Floats
    scales: Floats


class Imputation(NamedTuple):
    """Among the columns of some resamples. The donors of a class are in the order of their standardised residuals.

    Attributes:
        donors, recipients: See their record.
        first, last: Recipient `i` draws from the donors `first[i]` to `last[i]` of its class.
    """

    donors: Classes
    recipients: Classes
    first: Ints
    last: Ints


class Fit(NamedTuple):
    """Room for the imputation of one class in one replicate. All but the last have an item for each of its donors.

    Attributes:
        weights: The weight of all its copies.
        noise: Their mean noise.
        residuals: Its standardised residual.
        running: The weight before it.
        guide: Of as many equal parts of the weight, the donor that holds the start of each.
        equations: The normal equations, then their right-hand sides for the values and for the noise.
    """

    weights: Floats
    noise: Floats
    residuals: Floats
    running: Floats
    guide: Ints
    equations: Floats


@helper
def _room(donors: Classes) -> Fit:
    size, count = len(donors.columns) + 1, len(donors.predictors)
    weights, noise, residuals, running = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    return Fit(weights, noise, residuals, running, np.empty(size, np.int64), np.empty((count, count + 2)))


@helper
def _prepare_draws(fit: Fit, size: int) -> None:
    """Fill in `running` and `guide`, so that a donor is found in a step or two (Chen and Asau, 1974)."""
    running, guide = fit.running, fit.guide
    running[0] = 0.0
    for j in range(size):
        running[j + 1], guide[j] = running[j] + fit.weights[j], 0
    parts = size / running[size]
    for j in range(size):
        guide[np.uint64(min(int(running[j + 1] * parts) + 1, size))] = j + 1
    for g in range(1, size):
        guide[g] = max(guide[g], guide[g - 1])


@helper
def _draw(fit: Fit, size: int, low: float, high: float, level: float) -> tuple[np.uint64, float]:
    """The donor at a level in [0, 1) between two running weights, and the part of its own weight that lies below."""
    target, one = min(low + level * (high - low), high * (1 - EPSILON)), np.uint64(1)
    j = np.uint64(fit.guide[np.uint64(min(int(target * (size / fit.running[size])), size - 1))])
    j += np.uint64(fit.running[j + one] <= target)  # The first step is taken without a branch.
    while fit.running[j + one] <= target:
        j += one
    return j, target - fit.running[j]


@summing_helper
def _product(weights: Floats, first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += weights[j] * first[j] * second[j]
    return total


@helper
def _regress(donors: Classes, c: int, fit: Fit) -> None:
    """Put the coefficients in place of the right-hand sides. A predictor that repeats the earlier ones gets 0."""
    equations, count, own = fit.equations, len(fit.equations), slice(donors.start[c], donors.start[c + 1])
    for a in range(count):
        instrument, row = donors.instruments[a][own], equations[a]
        for b in range(count):
            row[b] = _product(fit.weights, instrument, donors.predictors[b][own])
        row[count] = _product(fit.weights, instrument, donors.values[own])
        row[count + 1] = _product(fit.weights, instrument, fit.noise)
        # Gauss and Jordan's elimination, a row at a time.
        squares = row[a]
        for b in range(a):
            for k in range(a, count + 2):
                row[k] -= row[b] * equations[b, k]
        inverse = 1 / row[a] if row[a] > REDUNDANT * squares else 0.0
        for k in range(a + 1, count + 2):
            row[k] *= inverse
            for b in range(a):
                equations[b, k] -= equations[b, a] * row[k]


@helper
def _predict(rows: Classes, i: int, fit: Fit) -> tuple[float, float]:
    """The value and the noise, after `_regress`. A hot deck has no predictors, and predicts 0."""
    value, noise, count = 0.0, 0.0, len(fit.equations)
    for a in range(count):
        value += rows.predictors[a, i] * fit.equations[a, count]
        noise += rows.predictors[a, i] * fit.equations[a, count + 1]
    return value, noise


@helper
def _weigh(columns: Ints, start: Ints, weights: Floats, running_noise: Floats, fit: Fit) -> float:
    """Fill in the weights and the noise of some donors in a resample. Returns their total weight."""
    total = 0.0
    for j in range(len(columns)):
        i = np.uint64(columns[j])
        first, last = start[i], start[i + np.uint64(1)]
        fit.weights[j] = (last - first) * weights[i]
        fit.noise[j] = (running_noise[np.uint64(last)] - running_noise[np.uint64(first)]) / max(last - first, 1)
        total += fit.weights[j]
    return total


@helper
def _copy_donors(imputation: Imputation, c: int, fit: Fit, start: Ints, points: Points, key: np.uint64) -> None:
    """Each copy of a recipient takes the value and the noise of a copy of a donor."""
    donors, recipients = imputation.donors, imputation.recipients
    columns = donors.columns[donors.start[c] : donors.start[c + 1]]
    _prepare_draws(fit, len(columns))
    for i in range(recipients.start[c], recipients.start[c + 1]):
        low, high = fit.running[imputation.first[i]], fit.running[imputation.last[i]]
        if low == high:
            continue
        for k in range(start[recipients.columns[i]], start[recipients.columns[i] + 1]):
            j, through = _draw(fit, len(columns), low, high, uniform(key, k))
            first, last = start[columns[j]], start[columns[j] + 1]
            source = min(first + int(through / fit.weights[j] * (last - first)), last - 1)
            points.values[k], points.noise[k] = points.values[source], points.noise[source]


@helper
def _predict_copies(recipients: Classes, c: int, fit: Fit, start: Ints, points: Points) -> None:
    for i in range(recipients.start[c], recipients.start[c + 1]):
        value, noise = _predict(recipients, i, fit)
        for k in range(start[recipients.columns[i]], start[recipients.columns[i] + 1]):
            points.values[k], points.noise[k] = value, noise


@compiled
def impute_resamples(imputation: Imputation, weights: Floats, points: Points, rng: np.random.Generator) -> None:
    """Impute the recipients' points in place. Those without a resampled donor keep their values.

    `weights` are those of the `Resamples`.
    """
    donors = imputation.donors
    fit, key, running_noise = _room(donors), new_key(rng), np.empty(len(points.noise) + 1)
    running_noise[0] = 0.0
    for k in range(len(points.noise)):
        running_noise[k + 1] = running_noise[k] + points.noise[k]
    for r in range(len(weights)):
        start = points.start[r * weights.shape[1] :]
        for c in range(len(donors.start) - 1):
            columns = donors.columns[donors.start[c] : donors.start[c + 1]]
            if _weigh(columns, start, weights[r], running_noise, fit) <= 0:
                continue
            if len(fit.equations):
                _regress(donors, c, fit)
                _predict_copies(imputation.recipients, c, fit, start, points)
            else:
                _copy_donors(imputation, c, fit, start, points, key)


@helper
def _standardise(donors: Classes, c: int, fit: Fit, total: float) -> None:
    """Fill in the residuals over their scales. They are centred, unless they are a hot deck's values."""
    first, size, mean = donors.start[c], donors.start[c + 1] - donors.start[c], 0.0
    for j in range(size):
        residual, scale = donors.values[first + j] - _predict(donors, first + j, fit)[0], donors.scales[first + j]
        fit.residuals[j] = residual / scale if scale > 0 else 0.0
        mean += fit.weights[j] * fit.residuals[j]
    if len(fit.equations):
        for j in range(size):
            fit.residuals[j] -= mean / total


@helper
def _add_residuals(imputation: Imputation, c: int, fit: Fit, start: Ints, levels: Floats, points: Points) -> None:
    recipients, size = imputation.recipients, imputation.donors.start[c + 1] - imputation.donors.start[c]
    _prepare_draws(fit, size)
    for i in range(recipients.start[c], recipients.start[c + 1]):
        low, high = fit.running[imputation.first[i]], fit.running[imputation.last[i]]
        if low == high:
            continue
        prediction, column = _predict(recipients, i, fit)[0], recipients.columns[i]
        for k in range(np.uint64(start[column]), np.uint64(start[column + 1])):
            donor, _ = _draw(fit, size, low, high, levels[k])
            points.values[k] = prediction + recipients.scales[i] * fit.residuals[donor]


@compiled
def draw_true_values(imputation: Imputation, weights: Floats, levels: Floats, points: Points) -> None:
    """Give each of the recipients' points its prediction, plus the residual of the donor at its level.

    `weights` are the donors', with a row for each pseudo-population.
    """
    donors, n_columns = imputation.donors, (len(points.start) - 1) // len(weights)
    fit = _room(donors)
    for r in range(len(weights)):
        for c in range(len(donors.start) - 1):
            total = 0.0
            for j in range(donors.start[c + 1] - donors.start[c]):
                fit.weights[j], fit.noise[j] = weights[r, donors.start[c] + j], 0.0
                total += fit.weights[j]
            if total > 1e-200:
                _regress(donors, c, fit)
                _standardise(donors, c, fit, total)
                _add_residuals(imputation, c, fit, points.start[r * n_columns :], levels, points)
