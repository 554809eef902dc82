"""What the methods ask of the source of a sample's errors: its design, or its replicate weights."""

from collections.abc import Callable, Sequence
from typing import Protocol

from sppb.bootstrap.trials import Draws, Trial
from sppb.contracts import Sampling
from sppb.estimands.scores import Scores
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import Objects
from sppb.variance.account import Account
from sppb.variance.replicate_formula import Variance
from sppb.variance.settings import Settings
from sppb.variance.totals import Totals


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

    def totals(self, scores: Scores, textbook: bool) -> Totals:
        """The errors of weighted totals, with any imputation redone. The `textbook`'s are as in other software."""

    def standard_errors(self, scores: Scores) -> Floats:
        """Those of weighted totals, with imputed values taken as observed."""

    def on_scale_of(self, domains: Domains, domain: Ints, scores: Scores) -> Scores:
        """The same scores, made known as those of figures in some domains, whose weights may have their own scale."""

    def tried(self, trials: Sequence[Trial]) -> Draws:
        """Replicates for a selector to try out. They need not be joint. Quantiles are on their working scale."""

    def nested(
        self,
        trials: Sequence[Trial],
        n_inner: int,
        summarise: Callable[[Floats, Floats], Floats],
        first_level: bool,
        smoothed: bool,
    ) -> Floats:
        """For each figure and replicate, `summarise(its error, the errors from bootstrapping it again)`."""

    def interval_df(self, domains: Domains) -> Floats:
        """The degrees of freedom that an interval in each domain allows for."""

    def degrees_of_freedom(self, domains: Domains, exactly: bool = False) -> Floats:
        """The design's degrees of freedom in each domain."""

    def expect(self, domains: Sequence[Domains]) -> None:
        """Hear which domains a call is about, so that one pass over the data can serve them all."""

    def reasons(self, domains: Domains) -> Objects:
        """Why it has no variance in each domain, if so."""

    def caution(self, is_linearised: bool, uncalibrated: int) -> str | None:
        """What is wrong with every figure of a method, if anything, given how many resamples missed a total."""
