"""What sppb is timed against: the literal algorithm, fairly compiled, and the svy package."""

import numba
import numpy as np


@numba.njit(cache=True)
def select(values, k):
    """Hoare's quickselect, in place."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[(low + high) // 2], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if k <= j:
            high = j
        elif k >= i:
            low = i
        else:
            break
    return values[k]


@numba.njit(cache=True)
def median(values):
    half = len(values) // 2
    upper = select(values, half)
    return upper if len(values) % 2 else (values[:half].max() + upper) / 2


@numba.njit(cache=True)
def srswor(size, population, rng):
    order = np.arange(population)
    for i in range(size):
        j = i + int(rng.random() * (population - i))
        order[i], order[j] = order[j], order[i]
    return order[:size]


@numba.njit(cache=True)
def replicate(samples, bandwidths, population, rng):
    """One replicate of Algorithm 1 for each row of `samples`, with shared draws. Returns the errors and resamples."""
    n = samples.shape[1]
    origin = np.concatenate((np.repeat(np.arange(n), population // n), srswor(population % n, n, rng)))
    noise, drawn = rng.standard_normal(population), srswor(n, population, rng)
    errors, resamples, smoothed = np.empty(len(samples)), np.empty_like(samples), np.empty(population)
    for k in range(len(samples)):
        for i in range(population):
            smoothed[i] = samples[k, origin[i]] + bandwidths[k] * noise[i]
        resample = smoothed[drawn]
        resamples[k] = resample
        errors[k] = median(resample) - median(smoothed)
    return errors, resamples


@numba.njit(cache=True)
def literal(samples, bandwidths, population, outer, inner, rng):
    """The MSE and the double bootstrap's risk at each bandwidth. With `inner=0` it is Algorithm 1 alone."""
    mse, second = np.zeros(len(samples)), np.zeros((outer, len(samples)))
    for b in range(outer):
        errors, resamples = replicate(samples, bandwidths, population, rng)
        mse += errors**2 / outer
        for _ in range(inner):
            second[b] += replicate(resamples, bandwidths, population, rng)[0] ** 2 / inner
    return mse, ((second - mse) ** 2).sum(axis=0) / outer


def svy_woodruff(table, p=None, by=None, **design):
    import svy

    sample = svy.Sample(table, svy.Design(wgt="w", **design))
    return sample.estimation.median("y") if p is None else sample.estimation.quantile("y", p=p, by=by)


def svy_replicated(table, p, by="region", prefix="rep"):
    import svy

    sample = svy.Sample(table, svy.Design(wgt="w", rep_wgts=svy.SdrWgts(prefix=prefix, n_reps=80)))
    return sample.estimation.quantile("y", p=p, by=by, method="replication")
