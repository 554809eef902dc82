"""The selectors side by side on the paper's four populations, and the best fixed bandwidth.

    python validation/methods.py [SAMPLES]

The searches are slow, so they use 200 first-level resamples. So that the comparison is fair, every method does.
"""

import sys

import numpy as np

import sppb
from sppb.studies.outcome import outcomes_of

SETTINGS = {"sample_size": 100, "population_size": 1428, "p": [0.5, 0.75], "n_resamples": 200, "rng": 1}
SETTINGS |= {"truth_samples": 10_000, "workers": 1, "interval": "percentile"}
POPULATIONS = ["sym", "asym", "normal", "lognormal"]
RUNS = {
    **{name: {"bandwidth": name} for name in ("woodruff", "none", "plugin", "double-bootstrap", "coverage", "auto")},
    "double-bootstrap, transformed": {"bandwidth": "double-bootstrap", "transform": True, "preserve_variance": True},
}
MEASURES = ("bias_pct", "rrmse_pct", "percentile_two_tail_pct")


def main(samples=40):
    print("| Method | Bias % | RRMSE % | Miss % | Length over Woodruff's |\n" + "|---" * 5 + "|")
    lengths = {}
    for name, options in RUNS.items():
        table = sppb.study(POPULATIONS, samples=samples, **SETTINGS, **options).to_polars()
        lengths[name] = table["percentile_length"]
        figures = (f"{table[measure].mean():.1f} |" for measure in MEASURES)
        print(f"| {name} |", *figures, f"{(lengths[name] / lengths['woodruff']).mean():.2f} |", flush=True)
    best = []
    for outcome in outcomes_of(sppb.study(POPULATIONS, samples=samples, bandwidth="none", curve=True, **SETTINGS)):
        ratios = outcome.figures["curve"] / np.mean(outcome.figures["truth"] ** 2, axis=0)[:, np.newaxis]
        best.append(100 * np.sqrt(((ratios - 1) ** 2).mean(axis=0)).min(axis=1))
    print(f"| best fixed bandwidth of each cell | | {np.mean(best):.1f} | | |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
