"""Compare the engine's approximations with its exact paths, on samples at the edge of the rule that allows them.

    python validation/approximations.py [REPLICATES]

For the normal approximation the population is the smallest, in steps of 15%, at which it is chosen. The cases with a
fixed weight are just too large for systematic sampling to list the copies. For the law of the ranks, one number of each
case is moved towards refusal, in steps of 5%, for as long as the rule allows.
"""

import sys
import warnings
from unittest import mock

import numpy as np
from scipy import stats

import sppb
from sppb.estimands.basic import quantiles
from sppb.estimands.distributions import distributions_read
from sppb.options import check_options
from sppb.samples.domains import Domains
from sppb.samples.sample import survey_of
from sppb.variance.bootstrap.by_rank import RankLaw
from sppb.variance.bootstrap.layout import lay_out
from sppb.variance.bootstrap.quantiles import Quantiles
from sppb.variance.bootstrap.trials import Trial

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

# The number to move and its factor, then the design, shape, n, p, bandwidth, mean weight and spread of the log sizes.
NUMBERS = ("design", "shape", "n", "p", "h", "weight", "spread")
RANK_CASES = [
    ("weight", 0.95, "srswor", "skewed", 100, 0.5, 0.3, 9, 0.6),
    ("weight", 0.95, "srswor", "skewed", 501, 0.75, 0.05, 4, 0.6),
    ("weight", 0.95, "poisson", "skewed", 150, 0.5, 0.1, 9, 0.4),
    ("weight", 0.95, "systematic-pps", "skewed", 150, 0.75, 0.2, 9, 0.6),
    ("n", 0.95, "srswor", "skewed", 100, 0.5, 0.3, 14, 0.6),
    ("n", 0.95, "srswor", "skewed", 400, 0.9, 0.3, 7, 0.6),
    ("n", 0.95, "poisson", "skewed", 150, 0.25, 0.2, 14, 0.4),
    ("n", 0.95, "systematic-pps", "skewed", 100, 0.5, 0.2, 14, 0.4),
    ("h", 0.95, "srswor", "skewed", 100, 0.5, 0.3, 4, 0.6),
    ("h", 0.95, "srswor", "tied", 100, 0.5, 0.5, 7, 0.6),
    ("h", 0.95, "srswor", "gap", 100, 0.45, 2.0, 7, 0.6),
    ("h", 0.95, "poisson", "tied", 150, 0.3, 0.5, 7, 0.6),
    ("spread", 1.05, "poisson", "skewed", 100, 0.5, 0.2, 14, 0.4),
    ("spread", 1.05, "systematic-pps", "skewed", 100, 0.75, 0.2, 14, 0.4),
]

# For the default's formula: the design, n and the mean weight.
FORMULA_CASES = [
    (design, n, weight)
    for design in ("srswor", "poisson", "systematic-pps", "sampford")
    for n, weight in [(12, 2.5), (12, 40), (40, 2.5), (40, 40), (150, 2.5)]
]


def make_sample(design, shape, n, weight, spread=0.6):
    rng = np.random.default_rng(n)
    size = rng.lognormal(0, spread, n)
    y = size ** (0.6 / spread) * rng.lognormal(0, 0.5, n)
    y = {"skewed": y, "tied": np.round(2 * y) / 2, "gap": y + 4 * (y > np.median(y))}[shape]
    pi = np.full(n, n / round(n * weight)) if design == "srswor" else np.minimum(size * np.mean(1 / size) / weight, 1)
    return sppb.Sample({"y": y, "pi": pi}, design=design, pi="pi")


def laid_out(sample, p, h):
    survey = survey_of(sample)
    (distribution,) = distributions_read(quantiles(Domains(survey, "y").all, np.array([p])))
    trials = [Trial(distribution, p, sppb.Selection(h))]
    return lay_out(trials, survey.stages, check_options(bandwidth=h), on_scale=True)


def edge_of_the_law(moved, factor, *numbers):
    """The last case that the rule allows, and its sample."""
    case, last = dict(zip(NUMBERS, numbers, strict=True)), None
    while True:
        sample = make_sample(case["design"], case["shape"], round(case["n"]), case["weight"], case["spread"])
        if not ((law := RankLaw.of(laid_out(sample, case["p"], case["h"]))) and law.allowed_for_sample().all()):
            return last
        last, case = (case, sample), case | {moved: case[moved] * factor}


def report(label, sample, p, h, fast_replicates, exact_replicates):
    fast = sppb.quantile(sample, "y", p, bandwidth=h, n_resamples=fast_replicates, rng=0).errors
    exact = sppb.quantile(sample, "y", p, bandwidth=h, n_resamples=exact_replicates, exact=True, rng=1).errors
    error = np.sqrt((fast**2).var() / len(fast) + (exact**2).var() / len(exact)) / np.mean(exact**2)
    change = f"{np.mean(fast**2) / np.mean(exact**2) - 1:+.2%} ± {error:.2%}"
    distance = stats.ks_2samp(fast.round(9), exact.round(9), method="asymp").statistic
    sizes = f"{len(sample.weights)} | {sample.weights.sum():,.0f}"
    h = h if isinstance(h, str) else f"{h:.2g}"
    print(f"| {label} | {sizes} | {p} | {h} | {change} | {distance:.4f} |", flush=True)


def of_the_formula(replicates):
    print("| Design | Values | n | N | p | h | MSE, relative difference | Kolmogorov distance |\n" + "|---" * 8 + "|")
    for design, n, weight in FORMULA_CASES:
        report(f"{design} | skewed", make_sample(design, "skewed", n, weight), 0.5, "auto", replicates, replicates)
    print()


def main(replicates=200_000):
    warnings.simplefilter("ignore", sppb.UnreliableWarning)
    of_the_formula(replicates)
    columns = "Design | Values | n | N | p | h | MSE, relative difference | Kolmogorov distance |\n"
    print("| Edge | " + columns + "|---" * 9 + "|")
    for moved, *rest in RANK_CASES:
        case, sample = edge_of_the_law(moved, *rest)
        label = f"{moved} | {case['design']} | {case['shape']}"
        report(label, sample, case["p"], case["h"], 10 * replicates, replicates)
    print("\n| " + columns + "|---" * 8 + "|")
    with mock.patch.object(RankLaw, "of", return_value=None):
        for design, shape, n, p, h, weight in CASES:
            weights = [weight] if weight else 2 * 1.15 ** np.arange(80)
            samples = (make_sample(design, shape, n, w) for w in weights)
            sample = next(one for one in samples if weight or Quantiles(laid_out(one, p, h)).normal.all())
            report(f"{design} | {shape}", sample, p, h, replicates, replicates)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
