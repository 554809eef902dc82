"""Compare the bootstrap's shortcuts with `exact=True`, and the default's formula with resampled totals.

    python validation/approximations.py [--surveys FOLDER] [--replicates 20000] [--only heaps law]

A row has the ratio of the two MSEs, over all the figures of one kind of case. A figure is "off" by how far its ratio
lies from 1, less three Monte Carlo errors. Differences are those of neighbouring levels and of neighbouring domains.
"""

import argparse
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

import sppb

LEVELS = [0.01, 0.05, 0.1, 0.25, 0.5, 0.55, 0.75, 0.9, 0.99]
INNER = [0.05, 0.1, 0.5, 0.52, 0.9]
SMOOTHED = [{"bandwidth": "plugin"}, {"method": "bootstrap"}]


def table_of(n, shape="skewed", spread=0.0):
    """Values, weights with some spread of their logarithms, two domains, three strata, and clusters of six rows."""
    rng, cluster = np.random.default_rng(n), np.arange(n) // 6
    y = rng.lognormal(0, 0.7, n) * rng.lognormal(0, 0.3, n)[cluster]
    y = {"skewed": y, "heaps": np.round(2 * y) / 2, "gap": y + 6 * (y > np.quantile(y, 0.48))}[shape]
    return {"y": y, "w": rng.lognormal(0, spread, n), "d": rng.integers(2, size=n), "s": cluster % 3, "c": cluster}


def simple(n, fraction, shape="skewed"):
    return sppb.Sample(table_of(n, shape), population_size=round(n / fraction) if fraction else np.inf)


def clustered(n, shape="skewed", spread=0.7, **described):
    return sppb.Sample(table_of(n, shape, spread), weights="w", strata="s", clusters="c", **described)


def unequal(n, design, weight, shape="skewed"):
    table = table_of(n, shape, 0.4)
    return sppb.Sample(table | {"pi": np.minimum(1 / table["w"] / weight, 1)}, pi="pi", strata="s", design=design)


def with_heavy_rows(n):
    table = table_of(n, spread=0.3)
    table["w"][:: n // 4] = n / 50
    return sppb.Sample(table, weights="w", clusters="c")


def made_up_cases():
    """Each has a kind, a sample, and the options of its call."""
    for options in [*SMOOTHED, {"bandwidth": 0.03}]:
        for n in (60, 200, 1000):
            yield "small domains", clustered(n), options | {"by": "d"}
            yield "small domains", simple(n, 0), options
            yield "heaps", clustered(n, "heaps"), options | {"by": "d"}
            yield "heaps", simple(n, 0.15, "heaps"), options
            yield "a gap", simple(n + 1, 0.15, "gap"), options
            yield "large fractions", unequal(n, "systematic-pps", 3), options | {"by": "d"}
            for fraction in (0.3, 0.5, 0.8):
                yield "large fractions", simple(n, fraction), options
        yield "heavy rows", with_heavy_rows(2000), options
        counts = {"d": {0: 300, 1: 320}}
        yield "calibration and weight_by", clustered(600, calibrate_to=counts), options | {"by": "s", "weight_by": "w"}
        staged = table_of(600) | {"row": np.arange(600)}
        yield "two stages", sppb.Sample(staged, clusters=["c", "row"], population_size=[250, 15]), options
        yield "Algorithm 2", simple(300, 0.1), options | {"target": "variance"}
    for options in [*SMOOTHED, {"bandwidth": "none"}]:
        for shape in ("skewed", "heaps"):
            yield "law", simple(5000, 0.09, shape), options | {"p": INNER}
            yield "law", unequal(8000, "poisson", 11, shape), options | {"p": INNER[1:], "by": "d", "overall": True}
    for design in ("srswor", "poisson", "systematic-pps"):
        for n, weight in [(12, 2.5), (40, 40), (150, 2.5)]:
            sample = simple(n, 1 / weight) if design == "srswor" else unequal(n, design, weight)
            yield "formula", sample, {"p": [0.25, 0.5]}


def real_cases(folder):
    sys.path.insert(0, str(Path(__file__).parent.parent / "benchmarks"))
    import surveys

    for name in surveys.REAL:
        work = surveys.real(folder, name)
        for options in SMOOTHED:
            yield name, sppb.Sample(work.table, **work.design), options | {"by": work.by}


def squared_errors(sample, options, replicates, **more):
    """Those of the figures, and of the differences of neighbouring levels and domains, with a row for each."""
    options = {"p": LEVELS, "n_resamples": replicates, "progress": False} | options | more
    errors = sppb.quantile(sample, "y", **options).errors.reshape(-1, len(options["p"]), replicates)
    differences = [np.diff(errors, axis=axis).reshape(-1, replicates) for axis in (1, 0)]
    return errors.reshape(-1, replicates) ** 2, np.concatenate(differences) ** 2


def ratios(sample, options, replicates):
    """For the figures, and then the differences: their MSEs over the exact ones, and the Monte Carlo errors."""
    fast = squared_errors(sample, options, 3 * replicates, rng=1)
    exact = squared_errors(sample, options, replicates, rng=2, exact=True)
    for ours, theirs in zip(fast, exact, strict=True):
        # Where under 1 replicate in 100 moves at all, the Monte Carlo error cannot be told.
        known = (theirs > 0).mean(axis=1) > 0.01
        mses = [np.nanmean(one[known], axis=1) for one in (ours, theirs)]
        variance = sum(np.nanvar(one[known], axis=1) / one.shape[1] for one in (ours, theirs))
        yield mses[0] / mses[1], np.sqrt(variance) / mses[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys")
    parser.add_argument("--replicates", type=int, default=20_000)
    parser.add_argument("--only", nargs="*")
    asked, found = parser.parse_args(), defaultdict(list)
    warnings.simplefilter("ignore")
    for kind, sample, options in [*made_up_cases(), *(real_cases(asked.surveys) if asked.surveys else ())]:
        if not asked.only or kind in asked.only:
            found[kind].append(list(ratios(sample, options, asked.replicates)))
    print("| Cases |" + " Figures | Mean ratio | Worst, % off |" + " Differences | Mean ratio | Worst, % off |")
    print("|---" * 7 + "|")
    for kind, cases in found.items():
        cells = []
        for part in zip(*cases, strict=True):
            ratio, error = (np.concatenate(one) for one in zip(*part, strict=True))
            cells += [f"{len(ratio)}", f"{ratio.mean():.3f}", f"{100 * max((abs(ratio - 1) - 3 * error).max(), 0):.1f}"]
        print("|", " | ".join([kind, *cells]), "|")


if __name__ == "__main__":
    main()
