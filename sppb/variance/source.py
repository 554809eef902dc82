"""What the methods ask of the source of a sample's errors: its design, or its replicate weights."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from sppb.bootstrap.trials import Draws, Trial
from sppb.contracts import Sampling
from sppb.samples.domain import Domain
from sppb.support.arrays import Floats
from sppb.variance.account import Account
from sppb.variance.linearised.first_order import FirstOrder
from sppb.variance.replicate_formula import Variance
from sppb.variance.settings import Settings


class Source(Protocol):
    """A design, or replicate weights. The trials of one distribution are passed together, in ascending order of level.

    Attributes:
        sampling: How the rows were drawn.
        settings: The options of the call.
        n_replicates: How many replicates it gives.
        variance: How they make a variance.
        interval: The kind of interval that the call gets.
        account: What it has done so far.
    """

    sampling: Sampling
    settings: Settings
    n_replicates: int
    variance: Variance
    interval: str
    account: Account

    def first_order(self, textbook: bool) -> FirstOrder:
        """The errors of weighted totals. With `textbook`, they are those of the usual formula, as in other software."""

    def replicates(self, trials: Sequence[Trial]) -> Draws:
        """Joint replicates of all the trials. Quantiles are on their working scale."""

    def tried(self, trials: Sequence[Trial]) -> Draws:
        """Other replicates, for a selector to try out. They need not be joint."""

    def nested(
        self,
        trials: Sequence[Trial],
        n_inner: int,
        summarise: Callable[[Floats, Floats], Floats],
        first_level: bool,
        smoothed: bool,
    ) -> Floats:
        """For each figure and replicate, `summarise(its error, the errors from bootstrapping it again)`."""

    def interval_df(self, domain: Domain) -> float:
        """The degrees of freedom that an interval in the domain allows for."""

    def degrees_of_freedom(self, domain: Domain, exactly: bool = False) -> float:
        """The design's degrees of freedom in the domain."""

    def cluster_name(self, table_row: int) -> str:
        """The cluster of one of the table's rows, in words."""

    def expect(self, domains: Sequence[Domain]) -> None:
        """Hear which domains a call is about, so that one pass over the data can serve them all."""

    def reasons(self, domains: Sequence[Domain]) -> Mapping[Domain, str]:
        """Those of some domains for which it has no variance, each with the reason."""

    def caution(self, is_linearised: bool, uncalibrated: int) -> str | None:
        """What is wrong with every figure of a method, if anything, given how many resamples missed a total."""
