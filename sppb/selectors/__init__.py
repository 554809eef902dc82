"""The built-in bandwidth selectors."""

from sppb.contracts import Selector
from sppb.hookspecs import hookimpl
from sppb.selectors.auto import AUTO
from sppb.selectors.coverage import Coverage
from sppb.selectors.double_bootstrap import DoubleBootstrap
from sppb.selectors.fixed import NONE
from sppb.selectors.plugin import PLUGIN
from sppb.selectors.search import GridSearch

__all__ = ["Coverage", "DoubleBootstrap", "GridSearch"]


@hookimpl
def sppb_selectors() -> list[Selector]:
    return [AUTO, NONE, PLUGIN, DoubleBootstrap(), Coverage()]
