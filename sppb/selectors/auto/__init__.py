"""The default: a steadied error of the distribution function, times the slope of a fitted quantile curve."""

from sppb.contracts import Selector
from sppb.selectors.auto.finishing import finish
from sppb.selectors.auto.selecting import fit_scale, select

AUTO = Selector(
    "auto",
    select,
    scale=fit_scale,
    finish=finish,
    transform=True,
    preserve_variance=True,
    small_sample=True,
    description="The default: smooths along a curve fitted to the sample's quantiles",
)
