"""Stable standard errors for survey quantiles, by the smoothed pseudo-population bootstrap.

sample = sppb.Sample(schools, strata="stype", population_size="fpc")
print(sppb.quantile(sample, "api00", [0.25, 0.5, 0.75], rng=1))
"""

import importlib
from typing import TYPE_CHECKING, Any

from sppb.api import bootstrap, quantile
from sppb.contracts import Design, Kernel, Problem, Selection, Selector
from sppb.errors import InputError, LimitError, PluginError, SppbError, SppbWarning, UnreliableWarning
from sppb.hookspecs import hookimpl
from sppb.registry import register
from sppb.result import Result
from sppb.sample import Sample
from sppb.selectors import Coverage, DoubleBootstrap
from sppb.version import __version__

if TYPE_CHECKING:
    from sppb.files import read
    from sppb.indicators import indicator
    from sppb.studies.api import study
    from sppb.studies.outcome import Study

# These are imported on first use, so that a plain estimate starts quickly.
_LAZY = {"read": "files", "indicator": "indicators", "study": "studies.api", "Study": "studies.outcome"}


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
    "InputError",
    "Kernel",
    "LimitError",
    "PluginError",
    "Problem",
    "Result",
    "Sample",
    "Selection",
    "Selector",
    "SppbError",
    "SppbWarning",
    "Study",
    "UnreliableWarning",
    "__version__",
    "bootstrap",
    "hookimpl",
    "indicator",
    "quantile",
    "read",
    "register",
    "study",
]
