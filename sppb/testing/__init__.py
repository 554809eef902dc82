"""Conformance checks for plugins. `sppb plugins --check NAME` runs the same ones.

def test_my_design():
    sppb.testing.check_design("my-design")
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sppb.contracts import Design, Indicator, Kernel, Selector
from sppb.indicators.choosing import indicator_named
from sppb.registry import named, resolve
from sppb.support.errors import PluginError
from sppb.testing import designs, indicators, kernels, selectors
from sppb.testing.checking import Checks

__all__ = ["check_design", "check_indicator", "check_kernel", "check_selector"]

CHECKS: dict[type, Callable[[Any], Checks]] = {
    Design: designs.checks,
    Kernel: kernels.checks,
    Selector: selectors.checks,
    Indicator: indicators.checks,
}


class Finding(NamedTuple):
    check: str
    problem: str | None


def _run(plugin: Any) -> Iterator[Finding]:
    """Each check answers with what is wrong, or None. The later ones rely on the earlier, so a failure ends the run."""
    checks = next(checks for kind, checks in CHECKS.items() if isinstance(plugin, kind))
    for name, check in checks(plugin):
        try:
            problem = check()
        except PluginError as error:
            problem = str(error)
        except Exception as error:
            problem = f"It raised {type(error).__name__}: {error}. It must accept every valid input."
        yield Finding(name, problem)
        if problem:
            return


def findings(name: str) -> list[Finding]:
    """The outcome of each check, on every plugin of that name."""
    return [finding for plugin in named(name) for finding in _run(plugin)]


def fault_of(plugin: Any) -> str | None:
    """The first check that a plugin fails, with what to fix."""
    faults = (f"{plugin.name!r} fails the check {check!r}. {problem}" for check, problem in _run(plugin) if problem)
    return next(faults, None)


def _require(plugin: Any) -> None:
    __tracebackhide__ = True
    if fault := fault_of(plugin):
        raise AssertionError(fault)


def check_design(design: str | Design) -> None:
    """Raise an AssertionError that says what to fix, unless the design keeps its contract."""
    _require(resolve(Design, design))


def check_kernel(kernel: str | Kernel) -> None:
    """Raise an AssertionError that says what to fix, unless the kernel keeps its contract."""
    _require(resolve(Kernel, kernel))


def check_selector(selector: str | Selector) -> None:
    """Raise an AssertionError that says what to fix, unless the bandwidth selector keeps its contract."""
    _require(resolve(Selector, selector))


def check_indicator(indicator: str | Indicator) -> None:
    """Raise an AssertionError unless the indicator keeps its contract, and its influence is its derivative."""
    _require(indicator_named(indicator))
