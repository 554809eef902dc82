"""The settings of a run."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

from sppb.contracts import Kernel, Selector
from sppb.support.blocks import Streams
from sppb.support.progress import Report

LINEARISED, BOOTSTRAP, WOODRUFF, DIRECT = METHODS = ("linearised", "bootstrap", "woodruff", "direct")
WOODRUFF_R = "woodruff-r"  # As `bandwidth=`, this and "woodruff" name Woodruff's method, in R's form and in his own.


_below_zero = cache(lambda: Streams.below(0))


@dataclass(frozen=True)
class Settings:
    """The options that `sppb.quantile` documents, checked and resolved.

    `streams` are the generators below `seed`, which is None if the user's own generator drove the run. Where the user
    gave no seed and no figure depends on one, `if_nothing_is_random` has the seed 0, so that such runs are all alike.
    `bandwidth` is the name of the selector, or of Woodruff's method, which needs none.
    `given` names the options that the user did not leave at their defaults.
    """

    method: str
    bandwidth: str
    selector: Selector
    kernel: Kernel
    n_resamples: int
    interval: str
    confidence_level: float
    target: str
    seed: int | None
    streams: Streams
    workers: int
    progress: bool | Report | None
    exact: bool
    transform: bool
    preserve_variance: bool
    small_sample: bool | None
    rule: str
    given: tuple[str, ...]

    def if_nothing_is_random(self) -> Self:
        return replace(self, seed=0, streams=_below_zero()) if "rng" not in self.given else self
