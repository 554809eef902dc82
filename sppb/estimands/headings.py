"""What each row of a result is about."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

from numpy.typing import NDArray

from sppb.samples.labels import label_text
from sppb.support.arrays import Ints
from sppb.support.columns import Blank, Columns, Marks, Numbers, Objects, Pairs, Texts
from sppb.support.errors import listing


@dataclass(frozen=True, eq=False)
class Headings(Columns):
    """The columns of a result that are known before any standard error is.

    Attributes:
        variable: The study column.
        labels: The domain's value in each `by` column, as objects.
        statistic: The name of what is estimated.
        p: Its level, or NaN.
        category: The band or the label whose proportion it is, the term of a model, or the share of the median, if any.
        details: Further columns for the table, of floats or of objects.
        rows, missing: Arrays of the domain's rows in the sample, with a value and without one, in any order. A
            contrast has a pair in place of each, with those of its two figures.
        n, n_missing: How many those are.
        size: The sum of the rows' weights, which estimates the domain's size.
        effective_size: Kish's effective number of rows.
        is_proportion: It is the share of rows of a fixed kind, and so gets Korn and Graubard's interval.
        is_logarithmic: Its interval is made on the logarithmic scale.
        behind: If it rests on only some of its rows, as a count does, their number and Kish's effective number.
    """

    variable: Texts
    labels: dict[Any, Objects]
    statistic: Texts
    p: Numbers
    category: Texts
    details: dict[str, NDArray[Any]]
    rows: Annotated[Objects, Blank(None)]
    missing: Annotated[Objects, Blank(None)]
    n: Annotated[Ints, Blank(0)]
    n_missing: Annotated[Ints, Blank(0)]
    size: Numbers
    effective_size: Numbers
    is_proportion: Marks
    is_logarithmic: Marks
    behind: Pairs

    @property
    def has_categories(self) -> bool:
        return set(self.category) != {None}

    def in_words(self, row: int) -> str:
        labels = [f"{name} = {label_text(labels[row])}" for name, labels in self.labels.items()]
        figure = self.statistic[row] if math.isnan(self.p[row]) else f"p = {self.p[row]:g}"
        return listing([self.variable[row], *labels, *filter(None, [self.category[row]]), figure])
