"""What ten times the size costs under the default, in processor time on one thread and in peak memory. Linux only.

    python benchmarks/growth.py [--only rows domains labels periods panel scattered]

Each size has a process of its own, which may take 3 GB. Its time is the least of three calls, and includes building
the sample. Its peak includes Python, the libraries and the table.
"""

import argparse
import os
import resource
import sys
import time
import warnings
from pathlib import Path
from subprocess import CalledProcessError
from timeit import repeat

import numpy as np
import polars as pl
from processes import ONE_THREAD, measured
from workloads import DECILES

import sppb

MOST_BYTES = 3 * 10**9
QUIETLY = {"workers": 1, "progress": False}


def deciles(sample):
    return sppb.quantile(sample(), "y", DECILES, by="label", **QUIETLY)


def proportions(sample):
    return sppb.proportion(sample(), "label", **QUIETLY)


def group_means(sample):
    return sppb.indicator(sample(period="label"), "y", "mean", by=sppb.ntiles("y", 10), **QUIETLY)


def group_means_of_rows(sample):
    return group_means(lambda **more: sample(clusters=None, **more))


def group_means_of_a_panel(sample):
    return group_means(lambda **more: sample(strata="fixed_stratum", clusters="fixed", **more))


# What is estimated, what the labels stand for, and the numbers of rows and of labels at each of the two sizes.
WORK = {
    "rows": (deciles, "Deciles", "domains", [(200_000, 10), (2_000_000, 10)]),
    "domains": (deciles, "Deciles", "domains", [(40_000, 200), (400_000, 2000)]),
    "labels": (proportions, "A proportion", "labels", [(40_000, 40), (400_000, 400)]),
    "periods": (group_means_of_rows, "Means of ten quantile groups", "periods", [(24_000, 12), (240_000, 120)]),
    "panel": (group_means_of_a_panel, "The same, in a panel", "periods", [(24_000, 12), (240_000, 120)]),
    "scattered": (group_means, "The same, in clusters that come and go", "periods", [(24_000, 12), (240_000, 120)]),
}


def people(rows, labels):
    """Clusters of 25 rows in 100 strata. The labels cross the clusters."""
    rng, cluster = np.random.default_rng(0), np.arange(rows) // 25
    table = {"y": rng.lognormal(10, 0.7, rows), "w": rng.uniform(200, 800, rows)}
    fixed = rng.integers(100, size=rows)  # Every label has these clusters.
    table |= {"fixed": fixed, "fixed_stratum": fixed % 10}
    return pl.DataFrame(
        table | {"cluster": cluster, "stratum": cluster % 100, "label": rng.integers(labels, size=rows)}
    )


def least_time(name, rows, labels):
    """This runs in the process whose memory is measured."""
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    warnings.simplefilter("ignore")
    table, estimate = people(rows, labels), WORK[name][0]

    def sample(**more):
        return sppb.Sample(table, **{"weights": "w", "strata": "stratum", "clusters": "cluster"} | more)

    return min(repeat(lambda: estimate(sample), "gc.enable()", timer=time.process_time, repeat=3, number=1))


def cost(name, rows, labels):
    """Seconds and gigabytes, or None if the memory runs out."""
    code = (
        f"sys.path.append({str(Path(__file__).parent)!r}); import growth; print(growth.least_time{name, rows, labels})"
    )
    try:
        done = measured(code, environment=os.environ | ONE_THREAD)
    except CalledProcessError as error:
        if "MemoryError" in error.stderr or "memory allocation" in error.stderr:
            return None
        sys.exit(error.stderr)
    return float(done.output), done.gigabytes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=WORK, default=list(WORK))
    names = parser.parse_args().only
    print("| Work | Rows | ms | Peak GB | Times as long |\n" + "|---" * 5 + "|")
    for name in names:
        _, title, labelled, sizes = WORK[name]
        cost(name, *sizes[0])  # It compiles, which takes memory too.
        costs = [cost(name, *size) for size in sizes]
        ratios = ["", f"{costs[1][0] / costs[0][0]:.1f}" if all(costs) else ""]
        for (rows, labels), own, ratio in zip(sizes, costs, ratios, strict=True):
            cells = f"{1000 * own[0]:,.0f} | {own[1]:.2f}" if own else "| Out of memory"
            print(f"| {title}, {labels:,} {labelled} | {rows:,} | {cells} | {ratio} |", flush=True)
