"""Which rows are imputed together in a replicate, and from whom."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sppb.bootstrap.literal.imputation import Classes, Imputation
from sppb.contracts import Scale
from sppb.estimands.distributions import Distribution
from sppb.samples.imputation_model import ImputationModel
from sppb.samples.single_imputation import Nonresponse, Range
from sppb.support.arrays import Floats, Ints, offsets
from sppb.support.errors import InputError
from sppb.support.sorting import sort_order

ANY: Range = (-1e300, 1e300)  # The range of a recipient whom every donor of its class may serve.


@dataclass(frozen=True, eq=False)
class Pool:
    """The rows of some distributions and of their donors, as columns of the resamples.

    Attributes:
        rows: The row in each column. A recipient has a column for each range of values in which it is imputed.
        values: Its value on the working scale, in multiples of `unit`.
        imputation: None if nothing is imputed.
        members: The columns of each distribution, under its place in the call.
    """

    rows: Ints
    values: Floats
    unit: float
    imputation: Imputation | None
    members: dict[int, Ints]


def _range(nonresponse: Nonresponse, one: Distribution, unit: float) -> Range:
    limits = nonresponse.limits(one.rows)
    return (limits[0] / unit, limits[1] / unit) if limits else ANY


def imputation_of(nonresponse: Nonresponse, values: Floats, weights: Floats, ranges: Floats) -> Imputation:
    """All the arguments have a row for each column."""
    donors, recipients = np.flatnonzero(nonresponse.respondent), np.flatnonzero(nonresponse.recipient)
    recipients = recipients[sort_order(nonresponse.group[recipients])]
    model = ImputationModel(nonresponse, donors, values[donors], weights[donors])

    def classes(columns: Ints) -> Classes:
        start = offsets(np.bincount(nonresponse.group[columns], minlength=nonresponse.n_classes))
        predictors, scales = model.predictors(columns), model.recipients(columns).scales
        instruments = model.instruments(predictors)
        return Classes(start, columns, values[columns], predictors.T.copy(), instruments.T.copy(), scales)

    first, last = model.places_between(recipients, ranges[recipients, 0], ranges[recipients, 1])
    return Imputation(classes(donors[model.order]), classes(recipients), first, last)


def _merged(lists: list[Ints]) -> tuple[Ints, list[Ints]]:
    """The distinct items of some lists in their order of appearance, and each list as places among those."""
    distinct, first, found = np.unique(np.concatenate(lists), return_index=True, return_inverse=True)
    order = first.argsort()
    return distinct[order], np.split(order.argsort()[found], np.cumsum(list(map(len, lists[:-1]))))


def _imputed_pool(members: dict[int, Distribution], nonresponse: Nonresponse, weights: Floats) -> Pool:
    """The members' rows come first and in their own order, in which they are read most often."""
    unit, size = max(one.unit for one in members.values()), len(weights)
    # A column is named by its row, and a recipient's also by the number of its range.
    numbers, names = {ANY: 0}, []
    for one in members.values():
        number = numbers.setdefault(_range(nonresponse, one, unit), len(numbers))
        names.append(one.rows + size * number * nonresponse.recipient[one.rows])
    classes = nonresponse.classes_of(np.concatenate([one.rows for one in members.values()]))
    donors = np.flatnonzero(nonresponse.respondent & classes[nonresponse.group])
    distinct, (*columns, _) = _merged([*names, donors])
    range_numbers, rows = np.divmod(distinct, size)
    values, ranges = nonresponse.values[rows] / unit, np.array(list(numbers))[range_numbers]
    imputation = imputation_of(nonresponse.of_rows(rows), values, weights[rows], ranges)
    return Pool(rows, values, unit, imputation, dict(zip(members, columns, strict=True)))


def imputed_pools(distributions: Sequence[Distribution], weights: Floats) -> list[Pool]:
    """One for each imputed column, of the distributions that have an imputed value."""
    members: dict[Nonresponse, dict[int, Distribution]] = {}
    for k, one in enumerate(distributions):
        if one.nonresponse is None:
            continue
        if type(one.scale).forward is Scale.forward:
            members.setdefault(one.nonresponse, {})[k] = one
        else:
            raise InputError(
                f"{one.domains.variable!r} is imputed again on its own scale, so it cannot be smoothed on another. "
                "Leave out `transform=`, or `bandwidth=`."
            )
    return [_imputed_pool(own, nonresponse, weights) for nonresponse, own in members.items()]
