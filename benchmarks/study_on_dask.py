"""One study on two threads and on two Dask workers of this machine: its time, and the memory of all its processes.

    python benchmarks/study_on_dask.py [ROWS]

The design is a function of this script, so each process must compile it. Starting the workers is not timed.
"""

import contextlib
import sys
import threading
import time

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster

import sppb


def draw(pi, rng):
    return np.flatnonzero(rng.random(len(pi)) < pi)


def over_processes(measure):
    total = 0.0
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        with contextlib.suppress(psutil.NoSuchProcess):
            total += measure(process)
    return total


def processor_seconds():
    return over_processes(lambda process: sum(process.cpu_times()[:2]))


def gigabytes():
    return over_processes(lambda process: process.memory_info().rss) / 1e9


def measured(name, rows, **how):
    design, memory, ended = sppb.Design("mine", draw, fixed_size=False), [], threading.Event()

    def watch():
        while not ended.wait(0.2):
            memory.append(gigabytes())

    options = {"bandwidth": "woodruff", "rng": 1, "progress": False} | how
    sppb.study("asym", design="poisson", samples=100, truth_samples=2, **options)  # Loads the compiled engine.
    threading.Thread(target=watch, daemon=True).start()
    idle, began, used = gigabytes(), time.perf_counter(), processor_seconds()
    large = {"population_size": rows, "design": ["srswor", design], "sample_size": [50, 100, 200]}
    study = sppb.study("asym", samples=100, truth_samples=100, **large, **options)
    seconds, used = time.perf_counter() - began, processor_seconds() - used
    ended.set()
    print(f"| {name} | {seconds:.1f} | {used:.1f} | {idle:.2f} | {max(memory, default=idle):.2f} |", flush=True)
    return [row["rrmse_pct"] for row in study.to_dicts()]


def main(rows=1_000_000):
    print("| | Seconds | Processor seconds | GB before | GB at most |\n" + "|---" * 5 + "|")
    on_threads = measured("Threads", rows, workers=2)
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})  # See docs/studies.md.
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert measured("Dask", rows, executor=client) == on_threads


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
