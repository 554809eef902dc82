"""Whether smoothing helps each indicator: the default's smoothing against none, on the same samples.

python validation/indicators.py [SAMPLES]
"""

import dataclasses
import itertools
import sys
import warnings

import numpy as np

import sppb
from sppb.estimands.indicators import NAMES
from sppb.selectors import AUTO


def as_if_it_gains(step):
    return lambda problem: step(dataclasses.replace(problem, rests_on_quantiles=True))


METHODS = {
    "unsmoothed": {"bandwidth": "none", "small_sample": True},
    "smoothed": {
        "bandwidth": dataclasses.replace(AUTO, select=as_if_it_gains(AUTO.select), scale=as_if_it_gains(AUTO.scale))
    },
}
UNITS, SIZES, TRUTH_SAMPLES = 20_000, (200, 1000), 2000


def populations():
    rng = np.random.default_rng(0)
    yield rng.lognormal(10, 0.7, UNITS)
    yield rng.gamma(2.5, 10_000, UNITS)
    yield 25_000 * (1 / rng.random(UNITS) - 1) ** (-1 / 3.5)  # Log-logistic, with a Pareto tail.


def estimate(y, name, **options):
    return sppb.indicator(sppb.Sample({"y": y}, population_size=UNITS), "y", name, workers=1, **options)


def main(samples=100):
    warnings.simplefilter("ignore", sppb.UnreliableWarning)
    print("| Indicator | Method | Bias % | RRMSE % | Miss % |\n" + "|---" * 5 + "|")
    for name in NAMES:
        cells = {method: [] for method in METHODS}
        for y, n in itertools.product(populations(), SIZES):
            rng, quick = np.random.default_rng(n), {"bandwidth": "none", "n_resamples": 2}
            truth = estimate(y, name, **quick).estimate
            points = [estimate(rng.choice(y, n, replace=False), name, **quick).estimate for _ in range(TRUTH_SAMPLES)]
            mse, drawn = (
                np.mean((np.array(points) - truth) ** 2),
                [rng.choice(y, n, replace=False) for _ in range(samples)],
            )
            for method, options in METHODS.items():
                results = [estimate(values, name, n_resamples=400, rng=k, **options) for k, values in enumerate(drawn)]
                excess = np.array([result.mse for result in results]) / mse - 1
                missed = np.mean([not result.low <= truth <= result.high for result in results])
                cells[method].append([excess.mean(), np.sqrt(np.mean(excess**2)), missed])
        for method, figures in cells.items():
            print(
                f"| {name} | {method} |", *(f"{100 * figure:.1f} |" for figure in np.mean(figures, axis=0)), flush=True
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
