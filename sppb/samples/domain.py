"""One study column within one part of a sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sppb.contracts import Sampling
from sppb.engine.summaries import effective_size
from sppb.samples.single_imputation import Nonresponse
from sppb.support.arrays import Bools, Floats, Ints, read_only
from sppb.support.blocks import once
from sppb.support.sorting import sort_order

SMALLEST_DOMAIN = 3
INSIDE_ONE_CLUSTER = "the domain lies inside one cluster"


@dataclass(eq=False)
class Domain:
    """One study column within one domain.

    Attributes:
        variable: The column's name.
        labels: The domain's value in each `by` column.
        rows: The rows of the sample that are in the domain and have a value, in ascending order.
        column, all_weights: The value and the final weight of each row of the whole sample.
        missing: The rows that are in the domain and have no value.
        table_rows: Where each row of the whole sample is in the table.
        is_census: All its rows were selected with certainty.
        reason: Why nothing can be estimated here, if so.
        caution: What looks wrong with its values, if anything.
        nonresponse: If any of its values were imputed, how the column was, by the rows of the whole sample.
        multiples: How many times each row of the whole sample counts in `all_weights`, if not once.
        left_out: The rows of the whole sample that would not be in it even if they had its labels, if any.
        periods: The number of stacked waves that it is about, and that have its column.
        empty_periods: In how many of those it has no row.
    """

    variable: str
    labels: dict[str, Any]
    rows: Ints
    column: Floats
    all_weights: Floats
    missing: Ints
    table_rows: Ints
    is_census: bool
    reason: str | None
    caution: str | None
    nonresponse: Nonresponse | None
    multiples: Floats | None = None
    left_out: Bools | None = None
    periods: int = 1
    empty_periods: int = 0

    def _own(self, of_sample: Floats) -> Floats:
        return of_sample if len(self.rows) == len(of_sample) else of_sample[self.rows]

    @once
    def values(self) -> Floats:
        return self._own(self.column)

    @once
    def weights(self) -> Floats:
        return self._own(self.all_weights)

    @once
    def _sizes(self) -> tuple[float, float]:
        weights = self._own(self.all_weights)  # The default never needs them again in this order, so none are kept.
        return float(weights.sum()), effective_size(weights) if len(weights) else 0.0

    @property
    def size(self) -> float:
        """The sum of its weights."""
        return self._sizes[0]

    @property
    def effective_size(self) -> float:
        """Kish's effective number of rows."""
        return self._sizes[1]

    @once
    def ascending(self) -> tuple[Ints, Floats, Floats]:
        """Its rows, values and weights by value. Ties come in an order unrelated to the strata and the clusters."""
        rows, values = self.rows, self._own(self.column)
        if not np.count_nonzero(values[1:] <= values[:-1]):  # A simple random sample has been sorted already.
            return rows, read_only(values), read_only(self._own(self.all_weights))
        order = sort_order(values, mix_ties=True)
        rows = order if len(rows) == len(self.table_rows) else rows[order]
        return rows, read_only(values[order]), read_only(self.all_weights[rows])


def reason_against(sampling: Sampling, rows: Ints, n_missing: int, is_census: bool, whole_sample: bool) -> str | None:
    """Why nothing can be estimated from some rows, if so."""
    if len(rows) == 0:
        return "all values are missing" if n_missing else "the domain is empty"
    if is_census:
        return None
    if len(rows) < (2 if whole_sample else SMALLEST_DOMAIN):
        return f"the domain is too small: {len(rows)} unit{'s' * (len(rows) > 1)}"
    if sampling.design is None:
        return None
    first = sampling.cluster[rows[0]]
    is_inside = first == sampling.cluster[rows[-1]] and (sampling.cluster[rows] == first).all()
    return INSIDE_ONE_CLUSTER if is_inside and sampling.pi[sampling.unit[rows[0]]] < 1 else None
