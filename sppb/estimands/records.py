"""The one kind of record for a quantile, an indicator, a contrast and a user's statistic."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sppb.estimands.scores import Aids, Influence, Ranked
from sppb.samples.domains import Domain
from sppb.samples.table import label_text
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import listing


class Statistic(NamedTuple):
    """A function of all the values of a distribution.

    Attributes:
        function: `function(values, weights, rows)`, where `rows` says which row of the sample each value copies.
        width: How many figures it returns. A selector judges a bandwidth by the first.
        rests_on_quantiles: It is known to gain from smoothing, as a quantile does.
        influence: `influence(the sample's rows, aids)`: each figure to first order, if that is known.
        of_nothing: Its value in a replicate that leaves the domain empty.
        is_linear: It is a mean or a total, which imputing a prediction leaves unbiased.
    """

    function: Callable[[Floats, Floats, Ints], Any]
    width: int = 1
    rests_on_quantiles: bool = False
    influence: Callable[[Ranked, Aids], list[Influence]] | None = None
    of_nothing: float = math.nan
    is_linear: bool = False


class Reading(NamedTuple):
    """One number that is read off the weighted distribution of a domain.

    Attributes:
        domain: Whose distribution.
        p: The level of a quantile, or None.
        statistic: Otherwise, the statistic.
        figure: Which of its figures.
    """

    domain: Domain
    p: float | None = None
    statistic: Statistic | None = None
    figure: int = 0


@dataclass(frozen=True, eq=False)
class Heading:
    """What a row of the result is about.

    Attributes:
        variable: The study column.
        labels: The domain's value in each `by` column.
        statistic: The name of what is estimated.
        p: Its level, or NaN.
        rows: The rows of the sample that it rests on.
        missing: The domain's rows without a value.
        details: Further columns for the table.
        size: The sum of the rows' weights, which estimates the domain's size.
    """

    variable: str
    labels: dict[str, Any]
    statistic: str
    p: float
    rows: Ints
    missing: Ints
    details: Mapping[str, Any] = field(default_factory=dict)
    size: float = math.nan

    @staticmethod
    def of(domain: Domain, statistic: str, p: float = math.nan, **details: Any) -> "Heading":
        return Heading(domain.variable, domain.labels, statistic, p, domain.rows, domain.missing, details, domain.size)

    def __str__(self) -> str:
        labels = [f"{key} = {label_text(label)}" for key, label in self.labels.items()]
        return listing([self.variable, *labels, self.statistic if math.isnan(self.p) else f"p = {self.p:g}"])


@dataclass(frozen=True, eq=False)
class Estimand:
    """One thing to estimate.

    Attributes:
        heading: What it is called, and whom it describes.
        readings: What it needs of the data. A contrast has none, since it combines two finished estimates.
        operation: How two readings are combined: `np.subtract`, or some kind of ratio. None if there is just one.
        factor: A positive number by which the outcome is multiplied.
        bounds: The values that it can take, beyond which no interval reaches.
        reason: Why it cannot be estimated, if that is known already.
        caution: What the user should know about its meaning on these data, if anything.
    """

    heading: Heading
    readings: tuple[Reading, ...] = ()
    operation: Callable[[Any, Any], Any] | None = None
    factor: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    reason: str | None = None
    caution: str | None = None
