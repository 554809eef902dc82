"""The paper's simple-sample cells under two readings of its double bootstrap, beside its published figures."""

import argparse
from dataclasses import replace

import numpy as np

import sppb
from sppb.studies.paper import COMPARED, beside_published, paper_scenarios
from sppb.studies.running import run_study

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=60)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--sample-size", type=int, nargs="+", default=[100, 500])
    given = parser.parse_args()
    for n in given.sample_size:
        only = {"design": ["srswor"], "bandwidth": ["double-bootstrap"], "n": [n]}
        sizes = {"samples": given.samples, "double_samples": given.samples, "truth_samples": 10_000}
        printed = paper_scenarios(1, 1, **sizes, grid_points=25, n_inner=50, keywords={"n_resamples": 300}, only=only)
        for unsmoothed in (False, True):
            scenarios = []
            for one in printed:
                search = sppb.DoubleBootstrap(one.methods[0].bandwidth.grid, unsmoothed=unsmoothed)
                scenarios.append(replace(one, methods=[one.methods[0]._replace(bandwidth=search)]))
            rows = beside_published(run_study(scenarios, 1, workers=given.workers).to_dicts())
            for name in COMPARED:
                ours, theirs = (np.nanmean([row[key] for row in rows]) for key in (name, f"paper_{name}"))
                print(f"n = {n}, unsmoothed = {unsmoothed}, {name}: {ours:.1f}, the paper's {theirs:.1f}", flush=True)
