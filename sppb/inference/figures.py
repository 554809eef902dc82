"""A table of figures: estimates with their errors, and what their intervals allow for."""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np

from sppb.contracts import PATH
from sppb.estimands.headings import Headings
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.columns import Blank, Columns, Marks, Numbers, Objects, Pairs, Texts
from sppb.variance.errors import Errors


@dataclass(frozen=True, eq=False)
class Figures(Columns):
    """Estimates with their errors, in their columns' units.

    Attributes:
        estimate: The value in the sample, or NaN.
        errors: The standard errors, and how they vary together.
        method: The method that gave the error.
        bandwidth: The noise's standard deviation, in the column's units at the estimate.
        reason: Why there is no standard error, if so.
        warning: Why that should not be trusted, if so.
        diagnostics: A mapping of what the method or the selector did, or None.
        df: The design's degrees of freedom in the domain.
        design_effect: The variance over that of a simple random sample of as many rows.
        of_quantiles: The figure is a quantile, or is made of one.
        interval: The kind of interval: "percentile", "basic", "normal" or "t".
        interval_df: The degrees of freedom that it allows for.
        widening: The factor by which it is widened, for what is not known of the standard error.
        path, has_path: What is added to the estimate at even steps from its lower end to its upper, if the method says.
        is_ragged: That path follows single values, whose scatter says nothing of how it varies with other figures.
        arms: For a proportion, the standard errors that its interval stands for, below and above. Otherwise NaN.
        least, most: The interval reaches no further than these.
        low, high: Its ends. They are filled in last, unless the method `has_ends` that it read off the distribution.
        floor, ceiling: A quantile's values beyond these are not known.
        side: It is −1 if the estimate lies below the floor, and 1 above the ceiling. It is then NaN.
    """

    estimate: Numbers
    errors: Errors
    method: Annotated[Objects, Blank("")]
    bandwidth: Numbers
    reason: Texts
    warning: Texts
    diagnostics: Annotated[Objects, Blank(None)]
    df: Numbers
    design_effect: Numbers
    of_quantiles: Marks
    interval: Annotated[Objects, Blank("t")]
    interval_df: Annotated[Floats, Blank(math.inf)]
    widening: Annotated[Floats, Blank(1.0)]
    path: Annotated[Floats, Blank(math.nan, PATH.shape)]
    has_path: Marks
    is_ragged: Marks
    arms: Pairs
    least: Annotated[Floats, Blank(-math.inf)]
    most: Annotated[Floats, Blank(math.inf)]
    low: Numbers
    high: Numbers
    has_ends: Marks
    floor: Annotated[Floats, Blank(-math.inf)]
    ceiling: Annotated[Floats, Blank(math.inf)]
    side: Annotated[Floats, Blank(0.0)]

    @property
    def standard_error(self) -> Floats:
        return self.errors.sizes

    @property
    @np.errstate(over="ignore")
    def mse(self) -> Floats:
        return self.errors.sizes * self.errors.sizes

    @property
    @np.errstate(all="ignore")
    def cv(self) -> Floats:
        return self.errors.sizes / np.abs(self.estimate)

    @property
    def margin_of_error(self) -> Floats:
        return self.high / 2 - self.low / 2

    @property
    def has_error(self) -> Bools:
        return np.isfinite(self.estimate) & np.isfinite(self.errors.sizes)

    @property
    def fewest_df(self) -> Floats:
        """The design's degrees of freedom, or fewer where uneven clusters or long tails leave fewer."""
        return np.fmax(np.fmin(self.df, self.interval_df), 1.0)

    @property
    def has_arms(self) -> Bools:
        return ~np.isnan(self.arms[:, 0])

    def times(self, factors: Floats) -> Self:
        """The figures times some positive numbers."""
        if (factors == 1).all():
            return self
        scaled = {
            name: getattr(self, name) * factors
            for name in ("estimate", "least", "most", "low", "high", "floor", "ceiling")
        }
        scaled |= {name: getattr(self, name) * factors[:, np.newaxis] for name in ("path", "arms")}
        return self.changed(errors=self.errors.times(factors), **scaled)

    def without_errors(self, reasons: Objects, keeping: tuple[str, ...] = ()) -> Self:
        """The figures, with nothing but a reason and the columns to keep in each row that has one."""
        if not len(rows := reasons.nonzero()[0]):
            return self
        kept = {name: getattr(self, name)[rows] for name in keeping}
        unknown = Errors.unknown(len(rows), self.errors.count)
        return self.with_rows(rows, self.of(len(rows), errors=unknown, reason=reasons[rows], **kept))


class Estimates(NamedTuple):
    """The rows of a result. If they were pooled, `imputations` has the same rows of each."""

    headings: Headings
    figures: Figures
    imputations: tuple["Estimates", ...] = ()

    def take(self, rows: Ints) -> "Estimates":
        return Estimates(
            self.headings.take(rows), self.figures.take(rows), tuple(one.take(rows) for one in self.imputations)
        )

    def with_details(self, **details: Floats) -> "Estimates":
        return self._replace(headings=self.headings.changed(details=self.headings.details | details))
