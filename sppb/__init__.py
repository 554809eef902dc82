"""Stable standard errors for survey quantiles, by the smoothed pseudo-population bootstrap.

sample = sppb.Sample(schools, strata="stype", population_size="fpc")
print(sppb.quantile(sample, "api00", [0.25, 0.5, 0.75], rng=1))
"""

from sppb.api import bootstrap, quantile
from sppb.contracts import Design, Kernel, Problem, Selection, Selector
from sppb.errors import InputError, LimitError, PluginError, SppbError, SppbWarning, UnreliableWarning
from sppb.hookspecs import hookimpl
from sppb.registry import register
from sppb.result import Result
from sppb.sample import Sample
from sppb.selectors import Coverage, DoubleBootstrap
from sppb.version import __version__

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
    "UnreliableWarning",
    "__version__",
    "bootstrap",
    "hookimpl",
    "quantile",
    "register",
]
