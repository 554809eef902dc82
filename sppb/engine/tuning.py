"""Every constant of the linearised method that was chosen, and not derived. docs/method.md says what each one buys."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """The constants. "Errors" here are standard errors of the distribution function at a quantile.

    Attributes:
        smoothing: The slope is fitted over this many normal scores, times n^(−1/5).
        window: The sample's own slope and its ties are looked at within this many errors of the level.
        most_of_tail: That window leaves out the rest of the tail, or one outlier would set the slope.
        contradicts: A spacing this many standard deviations off the fitted slope, or a tie of this many errors, gives
            the observed standard error half of the weight.
        heap: With a tie of this many errors nearby, the interval ends on observed values.
        held: An interval holds Woodruff's at this share of its reach.
        cuts: The variance of the distribution function is found at this many levels round each quantile.
        nearby: Without clusters, those levels have a spread of this many normal scores, over √n.
        pooling: With clusters, it is this many, over the root of the degrees of freedom.
        fewest_degrees: Uneven clusters and heavy tails are taken to leave at least these degrees of freedom.
        most_leverage: A cluster's share of the weight counts as at most this, in the correction for its leverage.
        most_skew: The skewness of a statistic counts as at most this, in the correction of its interval.
        shortest: That correction leaves the interval's short side at least this share of its length.
        least_kept: Taking the noise out of an imputation's estimated bias leaves at least this share of the MSE.
        landing: An imputed quantile moves with the predictions within about this many errors of its level.
        most_bend: A smoothed estimate takes the gradient of the fitted log slope as at most this.
        most_move: It lies at most this many fitted standard errors from the raw one.
    """

    smoothing: float = 1.5
    window: float = 2.0
    most_of_tail: float = 0.75
    contradicts: float = 3.0
    heap: float = 0.5
    held: float = 0.92
    cuts: int = 5
    nearby: float = 0.5
    pooling: float = 5.0
    fewest_degrees: float = 6.0
    most_leverage: float = 0.5
    most_skew: float = 0.5
    shortest: float = 0.85
    least_kept: float = 0.6
    landing: float = 1.5
    most_bend: float = 2.0
    most_move: float = 0.75


TUNING = Tuning()
