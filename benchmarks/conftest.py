"""Times each piece of work with pytest-benchmark, and ends with the ratios that docs/performance.md reports."""

import gc
from statistics import median
from timeit import timeit

import pytest
from workloads import (
    CROSSED,
    DESIGNS,
    EXTRA_BANDWIDTHS,
    EXTRAS,
    FILES,
    IN_A_SIMPLE_SAMPLE,
    INDICATORS,
    PLUGINS,
    SORTED,
    TABLES,
    THREADED,
)

SECONDS, MEGABYTES = {}, {}


def faster(title, name):
    """What is compared, its numerator and its denominator."""
    return title, f"{name} baseline", name


def slower(title, name):
    return title, name, f"{name} baseline"


BOTH = ("auto", "none")
RATIOS = [
    faster("svy's Woodruff / median, n = 1 million", "million"),
    *(faster(f"svy's Woodruff / households, {name}", f"households[{name}]") for name in INDICATORS),
    *(slower(f"{name} / deciles of the same domains", f"table[{name}]") for name in TABLES),
    faster("statsmodels' QuantReg / the fit", "regression_fit"),
    faster("statsmodels' QuantReg / a whole regression", "regression"),
    slower("a release of 20 tables / one reading and their calls", "release"),
    slower("raked / uncalibrated", "raked"),
    faster("svy / replicate weights, none", "replicated_unsmoothed"),
    faster("literal / fixed bandwidth, one thread", "fixed"),
    faster("literal / double bootstrap, one thread", "double"),
    *(slower(f"median / one sort, n = {n:,}", f"sort[{n}]") for n in SORTED),
    *(slower(f"N × 1,000, {d}", f"population[{d}]") for d in DESIGNS),
    slower("nine deciles / one, n = 20,000", "deciles"),
    *(faster(f"one thread / two, {work}", f"threads[{work}]") for work in THREADED),
    *(slower(f"{d} / systematic-pps, {b}", f"plugin[{d}-{b}]") for d in PLUGINS for b in BOTH),
    *(slower(f"with / without {extra}, {b}", f"extra[{extra}-{b}]") for extra in EXTRAS for b in EXTRA_BANDWIDTHS),
    *(
        slower(f"with / without {extra}, {b}, srswor, N = {k} n, by {by}", f"simple[{extra}-{b}-{k}-{by}]")
        for extra, b, k, by in IN_A_SIMPLE_SAMPLE
    ),
    *(slower(f"with / without hot deck, {d} domains, {k} classes", f"crossed[{d}-{k}]") for d, k in CROSSED),
    *(slower(f"read / Polars, {file}", f"reading[{file}]") for file in FILES),
    ("reading 10 × the rows", "read[2000000]", "read[200000]"),
    slower("the first command on a new install / svy's process", "first_run"),
]


@pytest.fixture
def timed(benchmark, request):
    """Time a function after one call to warm it up. `baseline_share` is the part of its work that the baseline does.

    A shared machine's speed drifts, so a `baseline` is timed between the rounds, and kept as "<name> baseline".
    """
    name = request.node.name.removeprefix("test_")

    def run(function, rounds=7, warm=True, baseline=None, baseline_share=1.0):
        times = []

        def between():
            if warm:
                baseline()
            times.append(timeit(baseline, "gc.enable()", number=1, globals={"gc": gc}))
            if warm:
                function()

        result = benchmark.pedantic(function, setup=baseline and between, rounds=rounds, warmup_rounds=int(warm))
        if benchmark.stats:
            SECONDS[name] = benchmark.stats.stats.median
            SECONDS.update({f"{name} baseline": median(times) / baseline_share} if times else {})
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
            terminalreporter.line(f"{name:<64}{a / b:8.2f}   ({a:.4g} s / {b:.4g} s)")
    for name, peak in MEGABYTES.items():
        terminalreporter.line(f"{'peak memory, ' + name:<64}{peak:8.0f} MB")
