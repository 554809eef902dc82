"""The one kind of record for a quantile, an indicator, a contrast and a user's statistic."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sppb.estimands.scores import Influence, NuisanceEstimator, Ranked, influence_of_values
from sppb.samples.domain import Domain
from sppb.samples.table import label_text
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import listing

STEP = 1e-3  # Of a standard error, for a numerical derivative.


class Statistic(NamedTuple):
    """A function of all the values of a distribution.

    Attributes:
        function: `function(values, weights, rows)`, where `rows` says which row of the sample each value copies.
        width: How many figures it returns. A selector judges a bandwidth by the first.
        rests_on_quantiles: It is known to gain from smoothing, as a quantile does.
        influence: `influence(the sample's rows, nuisance)`: each figure to first order, if that is known.
        of_nothing: Its value in a replicate that leaves the domain empty.
        is_linear: It is a mean or a total, which imputing a prediction leaves unbiased.
        parts: The domains that its figures after the first are about, if they are parts of the one that is read.
        is_ragged: It jumps as the weights change, so computing it again with each replicate weight would be noisy.
    """

    function: Callable[[Floats, Floats, Ints], Any]
    width: int = 1
    rests_on_quantiles: bool = False
    influence: Callable[[Ranked, NuisanceEstimator], list[Influence]] | None = None
    of_nothing: float = math.nan
    is_linear: bool = False
    parts: tuple[Domain, ...] = ()
    is_ragged: bool = False

    @staticmethod
    def of(
        figure: Callable[[Floats, Floats], float], derivatives: Callable[[Floats, Floats], Floats] | None = None
    ) -> "Statistic":
        """A function of values and weights alone, perhaps with its derivatives with respect to the weights."""

        def influence(ranked: Ranked, nuisance: NuisanceEstimator) -> list[Influence]:
            assert derivatives is not None
            return [influence_of_values(ranked, derivatives(ranked.values, ranked.weights), ranked.total_weight)]

        return Statistic(lambda values, weights, rows: figure(values, weights), influence=derivatives and influence)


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


@dataclass(slots=True, eq=False)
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
        effective_size: Kish's effective number of rows.
        category: The band or the label whose proportion it is, or the term of a model, if any.
        is_proportion: It is the share of rows of a fixed kind, and so gets Korn and Graubard's interval.
        is_logarithmic: Its interval is made on the logarithmic scale.
        behind: If it rests on only some of its rows, as a count does, their number and Kish's effective number.
    """

    variable: str
    labels: dict[str, Any]
    statistic: str
    p: float
    rows: Ints
    missing: Ints
    details: Mapping[str, Any] = field(default_factory=dict)
    size: float = math.nan
    effective_size: float = math.nan
    category: str | None = None
    is_proportion: bool = False
    is_logarithmic: bool = False
    behind: tuple[int, float] | None = None

    @staticmethod
    def of(domain: Domain, statistic: str, p: float = math.nan, **details: Any) -> "Heading":
        sizes = domain.size / domain.periods, domain.effective_size
        return Heading(domain.variable, domain.labels, statistic, p, domain.rows, domain.missing, details, *sizes)

    def __str__(self) -> str:
        labels = [f"{key} = {label_text(label)}" for key, label in self.labels.items()]
        figure = self.statistic if math.isnan(self.p) else f"p = {self.p:g}"
        return listing([self.variable, *labels, *filter(None, [self.category]), figure])


class Operation(NamedTuple):
    """How any number of figures make another.

    Attributes:
        value: The new figure, from a number or an array for each of the others.
        gradient: Its derivative with respect to each. Left out, it is found numerically.
        is_ratio: It is a straight line in the first of two figures over the second.
        keeps_sign: It is never negative if none of them is.
    """

    value: Callable[..., Any]
    gradient: Callable[..., Sequence[float]] | None = None
    is_ratio: bool = False
    keeps_sign: bool = False

    def slopes(self, estimates: Floats, standard_errors: Floats) -> Floats:
        """The gradient at the estimates, by central differences over a small share of their errors if need be."""
        if self.gradient:
            return np.array(self.gradient(*estimates))
        steps = STEP * np.where(standard_errors > 0, standard_errors, 1.0)
        at, moves = estimates[:, np.newaxis], np.diag(steps)
        return (self.value(*(at + moves)) - self.value(*(at - moves))) / (2 * steps)


DIFFERENCE = Operation(np.subtract, lambda a, b: (1.0, -1.0))
RATIO = Operation(np.divide, lambda a, b: (1 / b, -a / b / b), is_ratio=True, keeps_sign=True)
GROWTH = Operation(lambda a, b: np.divide(a, b) - 1, lambda a, b: (1 / b, -a / b / b), is_ratio=True)
SHORTFALL = Operation(lambda a, b: 1 - np.divide(a, b), lambda a, b: (-1 / b, a / b / b), is_ratio=True)


@dataclass(slots=True, eq=False)
class Estimand:
    """One thing to estimate.

    Attributes:
        heading: What it is called, and whom it describes.
        readings: What it needs of the data. A contrast has none, since it combines two finished estimates.
        operation: How the readings are combined. None if there is just one, which stands as it is.
        factor: A positive number by which the outcome is multiplied.
        bounds: The values that it can take, beyond which no interval reaches.
        reason: Why it cannot be estimated, if that is known already.
        caution: What the user should know about its meaning on these data, if anything.
        lacks_error: Why it has an estimate but no standard error, if that is known already.
    """

    heading: Heading
    readings: tuple[Reading, ...] = ()
    operation: Operation | None = None
    factor: float = 1.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    reason: str | None = None
    caution: str | None = None
    lacks_error: str | None = None

    def value(self, figures: Mapping[Reading, float]) -> float:
        """Its value, given those of its readings. It is NaN if one is lacking, or if it does not exist."""
        parts = [np.float64(figures.get(reading, math.nan)) for reading in self.readings]
        value = float(self.factor * (self.operation.value(*parts) if self.operation else parts[0]))
        return value if math.isfinite(value) else math.nan
