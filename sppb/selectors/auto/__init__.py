"""The default: a scale from a fitted quantile curve, a little noise on it, and a check against the data."""

from sppb.contracts import Selector
from sppb.selectors.auto.bandwidth import select
from sppb.selectors.auto.safeguard import finish
from sppb.selectors.auto.scale import fit_scale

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
