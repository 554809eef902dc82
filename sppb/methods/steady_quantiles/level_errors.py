"""The default's standard error of the distribution function, which is that of a quantile's level."""

import math
from typing import NamedTuple

from sppb.estimands.distributions import Distribution
from sppb.methods.scoring import Shares
from sppb.methods.steady_quantiles.cluster_residuals import Factors, residual_factors
from sppb.methods.steady_quantiles.pooled_levels import central_variance, nearby_variance, pooled_variance, profile_of
from sppb.methods.weight_spread import TOO_FEW_DEGREES, UNEVEN, Spread, hidden_spread, independent_rows, spread_of
from sppb.support.arrays import Floats, read_only
from sppb.variance.source import Source

FEWEST_DEGREES = 8.0  # Of freedom, that uneven clusters are taken to leave an interval.
POOLING_GAIN = 1.5  # Pooling the levels multiplies the degrees of freedom by about this.
CAUTION = 0.3  # Few clusters make the slope noisy too, which biases its square upward by about this over their df.
DOMINANT = 3.0  # A cluster's share of the weight is excessive beyond this many times the next largest.
DISCOUNT = 1.5  # The steady error loses this many times that excess, as a share of itself.

# A quantile is at a bound if the design leaves less than this share of the variance, and that changes by this factor.
PINNED, STEEP = 0.25, 1.5

AT_A_BOUND = (
    "the quantile lies near the bound of a stratum or a calibration class that is defined by nearly the same "
    "variable, where its variance changes abruptly, so trust the interval and not the standard error"
)


class LevelError(NamedTuple):
    """The error of the distribution function at one level.

    Attributes:
        steady: Its standard error, for the quantile's.
        cautious: One that is seldom too small, for the interval.
        design_effect: Its variance over that of a simple random sample of as many rows.
        warning: What the design does to them, if anything.
    """

    steady: float
    cautious: float
    design_effect: float
    warning: str | None


class LevelErrors:
    """Those of one domain, given any one of its quantiles. `df` is what their intervals allow for."""

    def __init__(self, source: Source, distribution: Distribution, drawn: Shares) -> None:
        sampling, ranked = source.sampling, distribution.ranked
        cumulative, n, total = ranked.cumulative, len(ranked.rows), ranked.total_weight
        population = total * sampling.units_per_weight
        self._cumulative, self._size = cumulative, distribution.domain.effective_size
        self._squares, self._rows = independent_rows(read_only(ranked.weights), total, population)
        self._simple, self._at_random = float(self._squares[-1]), max(1 - n / population, 0.0) / max(n - 1, 1)
        self._hides_clusters = sampling.clustered or sampling.design is None
        self.df, self._spread, self._uneven = source.interval_df(distribution.domain), Spread(self._rows), False
        self._factors = Factors()
        if not self._hides_clusters:
            return
        self._mean, self._mean_fading = central_variance(self._profile(drawn))
        if sampling.clustered:
            spread = spread_of(sampling, ranked, self._squares, self._mean)
            self._factors = residual_factors(sampling, ranked, drawn.cuts, self._mean, spread.df)
            self._uneven = spread.is_uneven(self.df)
        else:
            units = max(min(self._rows, self.df), 1.0)
            spread = hidden_spread(drawn.size_variance, units, source.n_replicates)
            self._uneven = spread.df < TOO_FEW_DEGREES and spread.is_uneven(self.df)
        self._spread = spread._replace(df=max(min(spread.df, self.df), 1.0))
        self.df = min(self.df, max(POOLING_GAIN * spread.df, FEWEST_DEGREES))

    def _profile(self, drawn: Shares) -> Floats:
        return profile_of(self._cumulative, self._squares, drawn.cuts, drawn.variances)

    def _allowing_for_clusters(self, error: float, independent: float) -> tuple[float, float]:
        """The steady error and the cautious one."""
        spread, (evening, collapsing) = self._spread, self._factors
        excess = max(spread.largest - DOMINANT * spread.runner_up, 0.0) if spread.runner_up else 0.0
        steady = error * math.sqrt(evening * collapsing / (1 + CAUTION / spread.df)) * max(1 - DISCOUNT * excess, 0.5)
        cautious = error * math.sqrt(spread.leverage * max(evening, 1.0))
        # A variance below that of independent rows is more likely luck than design (Korn and Graubard, 1998). It is
        # raised towards that, by no more than twice its own uncertainty.
        return steady, max(cautious, min(independent, cautious * (1 + math.sqrt(2 / spread.df))))

    def at(self, p: float, drawn: Shares) -> LevelError:
        profile = self._profile(drawn)
        relative, least, most = nearby_variance(profile, self._size)
        if self._hides_clusters and self._mean > 0 and self._simple > 0:
            model = self._mean / self._simple, self._mean_fading
            relative = pooled_variance(profile, p, relative, self._rows, self._spread.df, *model)
        error = math.sqrt(relative * p * (1 - p))
        design_effect = relative / self._at_random if self._at_random > 0 else math.nan
        if not self._hides_clusters:
            at_a_bound = least < PINNED and most > STEEP * least
            return LevelError(error, error, design_effect, AT_A_BOUND if at_a_bound else None)
        errors = self._allowing_for_clusters(error, math.sqrt(self._simple * p * (1 - p)))
        return LevelError(*errors, design_effect, UNEVEN if self._uneven else None)
