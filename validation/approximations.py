"""Compare the engine's approximations with its exact paths, on samples at the edge of the rule that allows them.

    python validation/approximations.py [REPLICATES]

For each case the population is the smallest, in steps of 15%, at which the normal approximation is chosen. The last
cases are just too large for systematic sampling to list the copies.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import sppb
from sppb.estimands.basic import quantiles
from sppb.estimands.distributions import distributions_read
from sppb.options import check_options
from sppb.resampling.layout import lay_out
from sppb.resampling.quantiles import Quantiles
from sppb.resampling.source import Trial
from sppb.samples.domains import Domains
from sppb.samples.sample import survey_of

# Design, shape, n, p, bandwidth, and for systematic sampling a fixed weight.
CASES = [
    ("srswor", "skewed", 100, 0.5, 0.3, None),
    ("srswor", "skewed", 101, 0.75, 0.05, None),
    ("srswor", "skewed", 500, 0.5, 0.2, None),
    ("srswor", "skewed", 200, 0.98, 0.5, None),
    ("srswor", "skewed", 5, 0.5, 0.5, None),
    ("srswor", "tied", 100, 0.5, 0.1, None),
    ("srswor", "tied", 100, 0.3, 0.3, None),
    ("srswor", "gap", 100, 0.45, 0.5, None),
    ("poisson", "skewed", 100, 0.5, 0.3, None),
    ("poisson", "tied", 30, 0.1, 0.2, None),
    ("systematic-pps", "skewed", 100, 0.75, 0.3, None),
    ("systematic-pps", "skewed", 3, 0.5, 0.3, 12),
    ("systematic-pps", "skewed", 10, 0.5, 0.0, 12),
    ("systematic-pps", "skewed", 200, 0.5, 0.2, 6.5),
]


def make_sample(design, shape, n, weight):
    rng = np.random.default_rng(n)
    size = rng.lognormal(0, 0.6, n)
    y = size * rng.lognormal(0, 0.5, n)
    y = {"skewed": y, "tied": np.round(2 * y) / 2, "gap": y + 4 * (y > np.median(y))}[shape]
    pi = np.full(n, n / round(n * weight)) if design == "srswor" else np.minimum(size * np.mean(1 / size) / weight, 1)
    return sppb.Sample({"y": y, "pi": pi}, design=design, pi="pi")


def approximates(sample, p, h):
    survey = survey_of(sample)
    (distribution,) = distributions_read(quantiles(Domains(survey, "y").all, np.array([p])))
    trials = [Trial(distribution, p, sppb.Selection(h))]
    return Quantiles(lay_out(trials, survey.stages, check_options(bandwidth=h), on_scale=True)).normal.all()


def main(replicates=200_000):
    warnings.simplefilter("ignore", sppb.UnreliableWarning)
    print("| Design | Values | n | N | p | h | MSE, relative difference | Kolmogorov distance |\n" + "|---" * 8 + "|")
    for design, shape, n, p, h, weight in CASES:
        weights = [weight] if weight else 2 * 1.15 ** np.arange(80)
        samples = (make_sample(design, shape, n, w) for w in weights)
        sample = next(sample for sample in samples if weight or approximates(sample, p, h))
        fast, exact = (
            sppb.quantile(sample, "y", p, bandwidth=h, n_resamples=replicates, exact=k == 1, rng=k).errors
            for k in (0, 1)
        )
        error = np.sqrt((fast**2).var() + (exact**2).var()) / np.sqrt(replicates) / np.mean(exact**2)
        change = f"{np.mean(fast**2) / np.mean(exact**2) - 1:+.2%} ± {error:.2%}"
        distance = stats.ks_2samp(fast.round(9), exact.round(9), method="asymp").statistic
        print(
            f"| {design} | {shape} | {n} | {sample.weights.sum():,.0f} | {p} | {h} | {change} | {distance:.4f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
