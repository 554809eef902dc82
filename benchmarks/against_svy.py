"""Deciles by sppb and by svy, in processor time on one thread.

    python benchmarks/against_svy.py [SURVEYS_FOLDER] [--only casen silc] [--tables formula reading pause]

The table `formula` times sppb's default and svy's formula, each from the same table in memory, and so counts building
the design objects. Its last row is a whole command, by the clock on two cores. In the others both are built beforehand.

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
from pathlib import Path
from statistics import median

from processes import ONE_THREAD

os.environ.update(ONE_THREAD)

import baselines
import national
import surveys
import svy
import test_reading
from workloads import BOOTSTRAPS, DECILES, FILES

import sppb
from sppb.support.jit import Switch

ROUNDS, RESAMPLES = 4, 1000
NATIONAL = "2,400 domains"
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


def least_times(theirs, ours, rounds=ROUNDS):
    """Each of our calls runs three times after each of theirs. The first round also warms them up."""
    taken = [[seconds(theirs), *(min(seconds(one) for _ in range(3)) for one in ours)] for _ in range(rounds)]
    return [min(times) for times in zip(*taken, strict=True)]


def our_deciles(work, **options):
    sample = sppb.Sample(work.table, **work.design)
    return partial(sppb.quantile, sample, "y", DECILES, by=work.by, rng=1, workers=1, progress=False, **options)


def their_sample(work, units="id"):
    """svy's bootstrap needs a column that names single `units`, and its formula does not."""
    strata, clusters = work.design.get("strata"), work.design.get("clusters", units)
    lone = {"singleton": svy.Singleton("pool")} if strata else {}
    return svy.Sample(work.table, svy.Design(wgt="w", stratum=strata, psu=clusters, **lone))


def their_bootstrap(work, sample):
    replicated = sample.weighting.create_bs_wgts(n_reps=RESAMPLES)
    if "calibrate_to" in work.design:
        replicated = replicated.weighting.rake(controls=work.design["calibrate_to"])
    return replicated.estimation.quantile("y", p=DECILES, by=work.by, method="replication")


def their_formula(work):
    if "replicates" in work.design:
        return baselines.svy_replicated(work.table, DECILES, work.by, prefix="PWGTP")
    return their_sample(work, units=None).estimation.quantile("y", p=DECILES, by=work.by)


def whole_commands():
    """The faster of two runs by each package. sppb's first may compile."""
    with tempfile.TemporaryDirectory() as folder:
        national.two_million().write_parquet(file := Path(folder, "two.parquet"))
        runs = [[run(file, "area", DECILES) for run in (national.theirs, national.ours)] for _ in range(2)]
    return [min(own) for own in zip(*runs, strict=True)]


def formula_table(works):
    print("| Work | svy, ms | sppb, ms | Times as fast |\n" + "|---" * 4 + "|")
    Switch.patience, ratios = 0.0, {}  # Even a small sample runs as machine code.
    for name, work in works:
        rounds = 2 if name == NATIONAL else 2 * ROUNDS
        theirs, ours = least_times(partial(their_formula, work), [lambda work=work: our_deciles(work)()], rounds)
        ratios[name] = theirs / ours
        print(f"| {name} | {1000 * theirs:,.1f} | {1000 * ours:,.2f} | {ratios[name]:.1f} |", flush=True)
    if real := [ratio for name, ratio in ratios.items() if name in surveys.REAL]:
        print(f"| The real files, at the median and at worst | | | {median(real):.1f}, {min(real):.1f} |")
    if NATIONAL in ratios:
        both = whole_commands()
        cells = " | ".join(f"{1000 * one.seconds:,.0f}, in {one.gigabytes:.2f} GB" for one in both)
        print(f"| {NATIONAL} from Parquet, as a whole command | {cells} | {both[0].seconds / both[1].seconds:.1f} |")


def reading_table(works):
    """A million rows of CSV, against Polars."""
    print("| File | Polars, ms | sppb, ms | Times as long |\n" + "|---" * 4 + "|")
    for kind in FILES:
        with tempfile.TemporaryDirectory() as folder:
            ours, theirs = test_reading.readers(kind, Path(folder, "survey.csv"))
            theirs, ours = least_times(theirs, [ours], 2)
        print(f"| {kind} | {1000 * theirs:,.0f} | {1000 * ours:,.0f} | {ours / theirs:.1f} |", flush=True)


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


TABLES = {
    "formula": formula_table,
    "reading": reading_table,
    "bootstrap": bootstrap_table,
    "double": double_table,
    "pause": pause_table,
    "once": once,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--only", nargs="*")
    parser.add_argument("--tables", nargs="*", choices=TABLES, default=list(TABLES)[:-1])
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    real = {name: partial(surveys.real, asked.folder, name) for name in surveys.REAL if asked.folder}
    makers = real | surveys.MADE_UP | {NATIONAL: surveys.many_domains}
    made_up = {"formula": ["500 units", NATIONAL], "bootstrap": surveys.MADE_UP}
    for table in asked.tables:
        names = [*real, *made_up.get(table, ["500 units"])]
        TABLES[table]((name, makers[name]()) for name in asked.only or names)
        print()
