"""The bootstrap's standard errors over the linearised method's, and each against the truth."""

import numpy as np
from common import LEVELS, MISS, Cell, arguments, mean, print_table

import sppb
from sppb.studies.outcome import outcomes_of

SCENARIOS = {
    "Simple, n = 100": {"population_size": 5000, "sample_size": 100},
    "Simple, n = 1,000": {"population_size": 50_000, "sample_size": 1000},
    "5 strata, n = 300": {"population_size": 20_000, "sample_size": 300, "strata": 5},
    "Systematic PPS, n = 300": {"population_size": 20_000, "sample_size": 300, "design": "systematic-pps"},
    **{
        f"60 clusters of 20, icc {icc}": {"population_size": 20_000, "sample_size": 60, "clusters": 1000, "icc": icc}
        for icc in (0.0, 0.2, 0.6)
    },
}
METHODS = {"Linearised": "auto", "Bootstrap": "auto (bootstrap)"}


def row(options, described):
    cells, ratios = [], []
    for population in ("sym", "asym"):
        study = sppb.study(
            population,
            p=LEVELS,
            bandwidth="auto",
            method=["linearised", "bootstrap"],
            samples=options.samples,
            truth_samples=options.truth,
            n_resamples=options.n_resamples,
            interval="percentile",
            rng=options.seed,
            **described,
        )
        found = list(outcomes_of(study)[0].cells())
        for linear, drawn in zip(found[::2], found[1::2], strict=True):
            cells.append(Cell([linear, drawn], {"population": population}))
            ratios.append(np.sqrt(drawn.figures["mse"]).mean() / np.sqrt(linear.figures["mse"]).mean())
    columns = {"Bootstrap's SE over linearised": f"{np.mean(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"}
    for name, measure in {"bias %": "bias_pct", "RRMSE %": "rrmse_pct", "miss %": MISS}.items():
        for title, label in METHODS.items():
            columns[f"{title}: {name}"] = mean(cells, lambda cell, a=label, b=measure: cell.measure(a, b))
    return columns


if __name__ == "__main__":
    given = arguments(__doc__, 200, needs_data=False).parse_args()
    print_table("Design", {name: row(given, described) for name, described in SCENARIOS.items()})
