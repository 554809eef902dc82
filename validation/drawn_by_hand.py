"""The bias and the misses of a method, in samples that `sppb.study` cannot draw."""

import warnings

import numpy as np
from scipy import stats

import sppb

LEVELS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])


def quantiles(values, weights):
    order = np.argsort(values)
    return values[order][np.searchsorted(np.cumsum(weights[order]), LEVELS * weights.sum() * (1 + 1e-12))]


def samples(draw, count, rng):
    """For each of some draws the study values and the `Sample`, or None if its calibration was refused."""
    for _ in range(count):
        table, design = draw(rng)
        try:
            yield table["y"], sppb.Sample(table, **design)
        except sppb.InputError as error:
            if not str(error).startswith(("No factors", "No positive weights", "No sampled row")):
                raise
            yield None


def measure(options, population, draw):
    """A row of a table. `draw(rng)` gives a table with the column y, and the arguments of `Sample`."""
    warnings.simplefilter("ignore", sppb.UnreliableWarning)
    rng, truth = np.random.default_rng(options.seed), np.quantile(population, LEVELS, method="averaged_inverted_cdf")
    drawn = filter(None, samples(draw, options.truth, rng))
    squares = np.array([(quantiles(y, sample.weights) - truth) ** 2 for y, sample in drawn])
    method = {"bandwidth": options.bandwidth, "n_resamples": options.n_resamples, "workers": options.workers}
    drawn = filter(None, samples(draw, options.samples, rng))
    results = [sppb.quantile(sample, "y", LEVELS, rng=rng, **method) for _, sample in drawn]

    true_mse = squares.mean(axis=0)
    ratios = np.array([result.mse for result in results]) / true_mse
    misses = 100 * np.array([(result.low > truth) | (result.high < truth) for result in results])
    bias = 100 * (ratios.mean(axis=0) - 1)
    bias_error = 100 * np.hypot(stats.sem(ratios.mean(axis=1)), stats.sem((squares / true_mse).mean(axis=1)))
    return {
        "Bias %": f"{bias.mean():.1f} ({bias_error:.1f})",
        "Worst level": f"{bias[np.abs(bias).argmax()]:.1f}",
        "Miss %": f"{misses.mean():.1f} ({stats.sem(misses.mean(axis=1)):.1f})",
        "Most at a level": f"{misses.mean(axis=0).max():.1f}",
        "Refused %": f"{100 * (1 - len(squares) / options.truth):.1f}",
    }
