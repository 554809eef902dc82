"""Deciles by sppb and by svy, in processor time on one thread, with both design objects built.

    python benchmarks/against_svy.py [SURVEYS_FOLDER] [--only casen business] [--tables bootstrap double pause]

Without the folder of real surveys, only the made-up samples are timed. The two packages take turns, and each is given
its least time, since a shared machine only ever slows a run down.
"""

import argparse
import cProfile
import os
import pstats
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

os.environ.update(dict.fromkeys(["POLARS_MAX_THREADS", "RAYON_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"))

import surveys
import svy
from workloads import BOOTSTRAPS, DECILES

import sppb

ROUNDS, RESAMPLES = 4, 1000
COMPILED = {
    "drawing": ("_close_slots", "complete_first_stage", "resample_first_stage"),
    "sums over rows": ("_add_rows", "_bin_moments"),
    "finding the quantiles": ("find_roots", "_walk", "_fill_anchors"),
    "literal noise": ("_gather", "list_resamples", "list_populations", "quantiles_of", "draw", "scores_of"),
    "calibrating": ("calibrate_replicates",),
}


def seconds(function):
    began = time.process_time()
    function()
    return time.process_time() - began


def least_times(theirs, ours):
    """Each of our calls runs three times after each of theirs. The first round also warms them up."""
    rounds = [[seconds(theirs), *(min(seconds(one) for _ in range(3)) for one in ours)] for _ in range(ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def our_deciles(work, **options):
    sample = sppb.Sample(work.table, **work.design)
    return partial(sppb.quantile, sample, "y", DECILES, by=work.by, rng=1, workers=1, progress=False, **options)


def their_sample(work):
    strata, clusters = work.design.get("strata"), work.design.get("clusters", "id")
    lone = {"singleton": svy.Singleton("pool")} if strata else {}
    return svy.Sample(work.table, svy.Design(wgt="w", stratum=strata, psu=clusters, **lone))


def their_bootstrap(work, sample):
    replicated = sample.weighting.create_bs_wgts(n_reps=RESAMPLES)
    if "calibrate_to" in work.design:
        replicated = replicated.weighting.rake(controls=work.design["calibrate_to"])
    return replicated.estimation.quantile("y", p=DECILES, by=work.by, method="replication")


def bounds(call):
    """The two largest parts of a call's time."""
    profile, whole = cProfile.Profile(), min(seconds(call) for _ in range(3))
    profile.runcall(call)
    spent = {name: own for (_, _, name), (_, _, own, _, _) in pstats.Stats(profile).stats.items()}
    parts = {part: sum(spent.get(name, 0) for name in names) for part, names in COMPILED.items()}
    parts["Python and NumPy"] = whole - sum(parts.values())
    return ", ".join(f"{part} {parts[part] / whole:.0%}" for part in sorted(parts, key=parts.get)[:-3:-1])


def bootstrap_table(works):
    print('| Work | svy, ms | `method="bootstrap"`, ms | Times as fast | `plugin` | `none` | What bounds the first |')
    print("|---" * 7 + "|")
    for name, work in works:
        ours = [our_deciles(work, **BOOTSTRAPS[form]) for form in ("auto", "plugin", "none")]
        theirs, *times = least_times(partial(their_bootstrap, work, their_sample(work)), ours)
        ratios = " | ".join(f"{theirs / own:.3g}" for own in times)
        print(f"| {name} | {1000 * theirs:,.0f} | {1000 * times[0]:.3g} | {ratios} | {bounds(ours[0])} |", flush=True)


def double_table(works):
    """One pass over the first grid, extrapolated from 32 first-level resamples."""
    print("| Work | Double bootstrap, s | Over svy's single bootstrap |\n|---|---|---|")
    sppb.selectors.search.MOST_EXTENSIONS = 0
    for name, work in works:
        ours = [our_deciles(work, bandwidth="double-bootstrap", n_resamples=size) for size in (8, 40)]
        theirs, few, more = least_times(partial(their_bootstrap, work, their_sample(work)), ours)
        whole = few + (more - few) * (RESAMPLES - 8) / 32
        print(f"| {name} | {whole:.3g} | {whole / theirs:.3g} |", flush=True)


def pause_table(works):
    """The first bootstrap of a process with no compiled code, less that of a process that finds it on disk."""
    print("| Work | Pause, s |\n|---|---|")
    for name, _ in works:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, *sys.argv, "--only", name, "--tables", "once"]
            run = partial(subprocess.run, command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, capture_output=True)
            first, second = (float(run(check=True).stdout) for _ in range(2))
        print(f"| {name} | {first - second:.1f} |", flush=True)


def once(works):
    print(sum(seconds(our_deciles(work, method="bootstrap")) for _, work in works))


TABLES = {"bootstrap": bootstrap_table, "double": double_table, "pause": pause_table, "once": once}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--only", nargs="*")
    parser.add_argument("--tables", nargs="*", choices=TABLES, default=["bootstrap", "double", "pause"])
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    real = {name: partial(surveys.real, asked.folder, name) for name in surveys.REAL if asked.folder}
    for table in asked.tables:
        names = [*real, *surveys.MADE_UP] if table == "bootstrap" else [*real, "500 units"]
        TABLES[table]((name, (real | surveys.MADE_UP)[name]()) for name in asked.only or names)
        print()
