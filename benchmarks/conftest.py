"""Times each piece of work with pytest-benchmark, and ends with the ratios that docs/performance.md reports."""

import gc
from statistics import median
from timeit import timeit

import pytest
from workloads import DESIGNS, EXTRAS, FILES, PLUGINS, THREADED

SECONDS, MEGABYTES = {}, {}

# What is compared, its numerator and its denominator.
RATIOS = [
    ("svy / default call, n = 500", "svy[srswor-500] baseline", "svy[srswor-500]"),
    *((f"svy / default call, {d}, n = 20,000", f"svy[{d}-20000] baseline", f"svy[{d}-20000]") for d in DESIGNS),
    ("literal / fixed bandwidth, one thread", "fixed baseline", "fixed"),
    ("literal / double bootstrap, one thread", "literal_double", "double[srswor-7142]"),
    *((f"N × 1,000, default, {d}", f"default[{d}-500-7142000]", f"default[{d}-500-7142]") for d in DESIGNS),
    *((f"N × 1,000, double bootstrap, {d}", f"double[{d}-7142000]", f"double[{d}-7142]") for d in DESIGNS),
    ("n × 10, from 2,000", "default[srswor-20000-20000000]", "default[srswor-2000-20000000]"),
    ("n × 10, from 20,000", "default[srswor-200000-20000000]", "default[srswor-20000-20000000]"),
    ("nine deciles / one, n = 500", "deciles[500-7142]", "default[srswor-500-7142]"),
    ("nine deciles / one, n = 20,000", "deciles[20000-20000000]", "default[srswor-20000-20000000]"),
    ("fifty domains / one, n = 20,000", "domains", "default[srswor-20000-20000000]"),
    *((f"one thread / two, {work}", f"threads[{work}] baseline", f"threads[{work}]") for work in THREADED),
    *((f"{d} / systematic-pps, n = 500", f"plugin[{d}]", "plugin[systematic-pps]") for d in PLUGINS),
    ("svy / sppb, household survey", "households baseline", "households"),
    *(
        (f"svy / sppb, replicate weights, {b}", f"replicated[{b}] baseline", f"replicated[{b}]")
        for b in ("auto", "none")
    ),
    ("demo / import numba", "demo", "demo baseline"),
    ("first run of the demo / import numba", "first_run", "demo baseline"),
    ("reading 10 × the rows", "read[2000000]", "read[200000]"),
    *((f"read / Polars, {file}", f"reading[{file}]", f"reading[{file}] baseline") for file in FILES),
    *(
        (f"with / without {extra}, {b}", f"extra[{extra}-{b}]", f"extra[{extra}-{b}] baseline")
        for extra in EXTRAS
        for b in ("auto", "none")
    ),
]


@pytest.fixture
def timed(benchmark, request):
    """Time a function after one call to warm it up. `share` says that it does only that part of the work.

    A shared machine's speed drifts, so a `baseline` is timed between the rounds, and kept as "<name> baseline".
    """
    name = request.node.name.removeprefix("test_")

    def run(function, rounds=7, share=1.0, warm=True, baseline=None):
        times = []

        def between():
            if warm:
                baseline()
            times.append(timeit(baseline, "gc.enable()", number=1, globals={"gc": gc}))
            if warm:
                function()

        result = benchmark.pedantic(function, setup=baseline and between, rounds=rounds, warmup_rounds=int(warm))
        if benchmark.stats:
            SECONDS[name] = benchmark.stats.stats.median / share
            SECONDS.update({f"{name} baseline": median(times)} if times else {})
        return result

    return run


@pytest.fixture
def megabytes():
    return MEGABYTES


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("ratios of median times")
    for name, top, bottom in RATIOS:
        if top in SECONDS and bottom in SECONDS:
            a, b = SECONDS[top], SECONDS[bottom]
            terminalreporter.line(f"{name:<50}{a / b:8.2f}   ({a:.4g} s / {b:.4g} s)")
    for name, peak in MEGABYTES.items():
        terminalreporter.line(f"{'peak memory, ' + name:<50}{peak:8.0f} MB")
