"""`sppb compile`: compile now all that later runs could need, by making each kind of call on a made-up sample."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import typer

import sppb
from sppb.bootstrap.drawing.binding import draw_from_frame
from sppb.cli.printing import tell
from sppb.indicators import sppb_indicators
from sppb.registry import names, registry, resolve
from sppb.support.jit import Switch

ROWS, REPLICATES = 240, 8
FEW: dict[str, Any] = {"n_resamples": 8, "rng": 1, "progress": False}

Step = tuple[str, Callable[[], Any]]


def _table() -> dict[str, Any]:
    rng, row = np.random.default_rng(1), np.arange(ROWS)
    table: dict[str, Any] = {
        "y": rng.lognormal(0, 0.5, ROWS),
        "x": rng.uniform(1, 2, ROWS),
        "w": rng.uniform(5, 15, ROWS),
    }
    table |= {"row": row, "cluster": row // 4, "stratum": row // 120, "group": row % 2}
    table["heaped"] = np.round(table["y"])
    for r in range(REPLICATES):
        table[f"double{r}"] = table["w"] * rng.choice([0.5, 1.5], ROWS)
        table[f"single{r}"] = table[f"double{r}"].astype(np.float32)
        table[f"whole{r}"] = np.rint(table[f"double{r}"]).astype(np.int64)
    return table


def _resample(sample: sppb.Sample, **options: Any) -> None:
    """A quantile by the default, and by the paper's algorithms with and without their approximations."""
    for method in ({}, {"bandwidth": 0.2}, {"bandwidth": 0.2, "exact": True}, {"bandwidth": 0.2, "target": "variance"}):
        sppb.quantile(sample, "y", **FEW, **options, **method)


def _mean(values: Any, weights: Any) -> float:
    return float(values @ weights / weights.sum())


def _figures(sample: sppb.Sample, designed: bool = True) -> None:
    """Every kind of figure. Replicate weights allow fewer methods than a sample whose design is known."""
    for bandwidth in ("auto", "none", 0.2) if designed else ("auto", "none"):
        options: dict[str, Any] = {**FEW, "bandwidth": bandwidth}
        sppb.quantile(sample, ["y", "heaped"], [0.25, 0.5], by="group", **options)
        sppb.indicator(sample, "y", sppb_indicators(), by="group", between="x > 1.5", **options)
        sppb.bootstrap(sample, "y", _mean, **options)
    sppb.quantile(sample, "y", bandwidth="woodruff-r", **FEW)
    sppb.quantile(sample, "y", rule="smooth", **FEW)
    if designed:
        sppb.quantile(sample, "y", exact=True, **FEW)
        sppb.quantile(sample, ["y", "heaped"], [0.25, 0.5], method="bootstrap", **FEW)
        sample.replicate_weights(REPLICATES, rng=1)


def _calibration(table: dict[str, Any]) -> None:
    totals = {"group": {0: 1150, 1: 1250}, "x": 3600}
    for method, bounds in (("linear", None), ("raking", None), ("logit", (0.2, 5)), ("truncated", (0.2, 5))):
        _figures(sppb.Sample(table, weights="w", calibrate_to=totals, calibration=method, bounds=bounds))


def _clusters(table: dict[str, Any]) -> None:
    _figures(sppb.Sample(table, strata="stratum", clusters="cluster", weights="w"))
    _figures(staged := sppb.Sample(table, clusters=["cluster", "row"], population_size=[300, 9]))
    sppb.quantile(staged, "y", bandwidth=sppb.DoubleBootstrap([0.5, 1], 2), **FEW)  # Its second level is resampled.


def _imputation(table: dict[str, Any]) -> None:
    for method, auxiliary in (("hot-deck", None), ("ratio", "x"), ("regression", "x")):
        imputed = sppb.Imputed("y", flag="group", method=method, auxiliary=auxiliary)
        for bandwidth in ("auto", 0.2):
            sppb.quantile(sppb.Sample(table, population_size=2_500, imputed=imputed), "y", bandwidth=bandwidth, **FEW)


def _replicate_weights(table: dict[str, Any]) -> None:
    for columns in ("double*", "single*", "whole*"):
        replicates = sppb.ReplicateWeights(columns, "bootstrap")
        _figures(sppb.Sample(table, weights="w", replicates=replicates), designed=False)


def _large_table() -> None:
    """Only many units have a joint law, and only very large bins are summed in double precision."""
    sample = sppb.Sample({"y": np.random.default_rng(1).normal(size=200_000).round()}, population_size=1e8)
    for target in ("mse", "variance"):
        sppb.quantile(sample, "y", [0.25, 0.75], bandwidth=0.5, target=target, **FEW)


def _design(table: dict[str, Any], name: str) -> None:
    design = resolve(sppb.Design, name)
    _resample(sppb.Sample(table, population_size=2_500, design=name, design_columns=["x"] * design.uses_columns))
    draw_from_frame(design, np.full(4, 0.5), np.eye(4), np.random.default_rng(1))


def _steps() -> Iterator[Step]:
    table = _table()
    simple = sppb.Sample(table, population_size=40_000)
    yield "quantiles, indicators and other statistics", partial(_figures, simple)
    yield "the quantile curve", partial(sppb.quantile_curve, simple, "y", rng=1, progress=False)
    yield "quantile regression", partial(sppb.quantile_regression, simple, "y ~ x", progress=False)
    yield "large samples", _large_table
    yield "the transformed scale", partial(_resample, simple, transform=True)
    yield "clusters", partial(_clusters, table)
    yield "calibration", partial(_calibration, table)
    yield "imputed values", partial(_imputation, table)
    yield "replicate weights", partial(_replicate_weights, table)
    for name in names(sppb.Design):
        yield f"the design {name!r}", partial(_design, table, name)
    for name in names(sppb.Kernel):
        yield f"the kernel {name!r}", partial(_resample, simple, kernel=name)
    for name in names(sppb.Selector):
        yield f"the selector {name!r}", partial(sppb.quantile, simple, "y", bandwidth=name, **FEW)


def compile() -> None:
    """Compile everything now, installed plugins included, so that no later run pauses.

    \b
    The machine code is for this kind of processor. For a container image that will run on others:
      ENV NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/var/cache/numba
      RUN sppb compile && chown -R USER /var/cache/numba
    """
    from sppb.support.compiler import can_cache

    Switch.patience = 0.0
    if not can_cache(_table):
        raise sppb.InputError("There is nowhere to keep compiled code. Set NUMBA_CACHE_DIR to a writable folder.")
    faults = [str(failure) for failure in registry().failures]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sppb.SppbWarning)
        for what, step in _steps():
            try:
                step()
            except sppb.SppbError as error:
                faults.append(f"Could not compile {what}. {error}")
    for fault in faults:
        tell(f"Error: {fault}")
    if faults:
        raise typer.Exit(1)
    print("Everything is compiled.")
