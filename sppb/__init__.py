"""Stable standard errors for survey quantiles, by the smoothed pseudo-population bootstrap.

sample = sppb.Sample(schools, strata="stype", population_size="fpc")
print(sppb.quantile(sample, "api00", [0.25, 0.5, 0.75], rng=1))
"""

import importlib
from typing import TYPE_CHECKING, Any

from sppb.api import bootstrap, indicator, proportion, quantile, quantile_curve, quantile_regression, ratio
from sppb.contracts import (
    Design,
    Indicator,
    Kernel,
    Problem,
    Resampler,
    Sampling,
    Scale,
    Selection,
    Selector,
)
from sppb.hookspecs import hookimpl
from sppb.public_sample import Sample
from sppb.registry import register
from sppb.results.changes import change
from sppb.results.result import Result
from sppb.samples.calibration.known_quantiles import Quantiles
from sppb.samples.cuts import cut, ntiles
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.single_imputation import Imputed
from sppb.selectors import Coverage, DoubleBootstrap
from sppb.support.errors import InputError, LimitError, PluginError, SppbError, SppbWarning, UnreliableWarning
from sppb.version import __version__

if TYPE_CHECKING:
    from sppb.files import read
    from sppb.jobs.release.running import Release, run
    from sppb.studies.outcome import Study
    from sppb.studies.study import study

# These are imported on first use, so that a plain estimate starts quickly.
_LAZY = {"read": "files", "study": "studies.study", "Study": "studies.outcome"}
_LAZY |= dict.fromkeys(("run", "Release"), "jobs.release.running")


def __getattr__(name: str) -> Any:
    if name == "testing":
        return importlib.import_module("sppb.testing")
    if name not in _LAZY:
        raise AttributeError(f"module 'sppb' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sppb.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__


__all__ = [
    "Coverage",
    "Design",
    "DoubleBootstrap",
    "Imputed",
    "Indicator",
    "InputError",
    "Kernel",
    "LimitError",
    "PluginError",
    "Problem",
    "Quantiles",
    "Release",
    "ReplicateWeights",
    "Resampler",
    "Result",
    "Sample",
    "Sampling",
    "Scale",
    "Selection",
    "Selector",
    "SppbError",
    "SppbWarning",
    "Study",
    "UnreliableWarning",
    "__version__",
    "bootstrap",
    "change",
    "cut",
    "hookimpl",
    "indicator",
    "ntiles",
    "proportion",
    "quantile",
    "quantile_curve",
    "quantile_regression",
    "ratio",
    "read",
    "register",
    "run",
    "study",
]
