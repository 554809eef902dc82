"""All registered kernels, ranked for the default and for the double bootstrap, and each at its own best bandwidth.

    python validation/kernels.py [--output FOLDER] [--samples 200] [--only heaped]

The figures are means over the median and the third quartile. The double bootstrap finds its own grid. It is slow, so
every method has 200 resamples, and it has 20 at the second level.
"""

import argparse
from pathlib import Path

import numpy as np
from common import wanted
from populations import MADE_UP

import sppb
from sppb.studies.reports import kernel_report


def cases():
    """The name of each case, its population, and how it is sampled."""
    yield "skewed", "lognormal", {"population_size": 1428, "sample_size": 100}
    recalled = {"y": MADE_UP["income-recalled"][2](np.random.default_rng(1))}
    yield "heaped", recalled, {"column": "y", "population_size": 1428, "sample_size": 100}
    yield "clustered", "lognormal", {"clusters": 400, "icc": 0.2, "population_size": 2000, "sample_size": 30}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--only", nargs="+", default=[], help="skewed, heaped or clustered")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--output", type=Path, help="a folder to save progress in, and resume from")
    options = parser.parse_args()
    if options.output:
        options.output.mkdir(parents=True, exist_ok=True)
    for name, population, described in (case for case in cases() if wanted(options, case[0])):
        study = sppb.study(
            population,
            p=[0.5, 0.75],
            bandwidth=["auto", sppb.DoubleBootstrap(n_inner=20)],
            rank_kernels=True,
            samples=options.samples,
            truth_samples=10_000,
            n_resamples=200,
            interval="percentile",
            rng=1,
            workers=options.workers,
            output=options.output and options.output / f"{name}.jsonl",
            **described,
        )
        print(f"## {name.capitalize()}\n\n{kernel_report(study)}\n", flush=True)


if __name__ == "__main__":
    main()
