"""Which rows are imputed together in a replicate, and from whom."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sppb.contracts import Scale
from sppb.engine.records import Classes
from sppb.estimands.distributions import Distribution
from sppb.resampling.imputation_model import ImputationModel
from sppb.samples.imputed import Nonresponse
from sppb.support.arrays import Bools, Floats, Ints, marked, offsets
from sppb.support.errors import InputError
from sppb.support.sorting import sort_order

BY_CHANCE = 8  # The range of n values leaves out about 2/n of the donors by chance, and seldom more than this over n.
MOST_BY_CHANCE = 0.2


@dataclass(frozen=True, eq=False)
class Pool:
    """The rows of some distributions and of their donors, each once, as columns of the resamples.

    Attributes:
        rows: The row in each column.
        values: Its value on the working scale, in multiples of `unit`.
        imputation: The donors and the recipients, unless nothing is imputed.
        members: The columns of each distribution, under its place in the call.
    """

    rows: Ints
    values: Floats
    unit: float
    imputation: tuple[Classes, Classes] | None
    members: dict[int, Ints]


def _donors(nonresponse: Nonresponse, ascending: Ints) -> tuple[Bools, tuple[float, float] | None]:
    """A domain's, and the range of values to which they are confined, if any.

    Where only chance keeps it from all the respondents of their classes, it takes those. That lets domains share one
    imputation in each resample. The first order has no such cost to save.
    """
    own = nonresponse.donors(ascending)
    whole = nonresponse.respondent & marked(nonresponse.group[own], nonresponse.n_classes)[nonresponse.group]
    left_out = 1 - len(own) / max(int(whole.sum()), 1)
    if left_out <= min(BY_CHANCE / len(ascending), MOST_BY_CHANCE):
        return whole, None
    return marked(own, len(whole)), (nonresponse.values[ascending[0]], nonresponse.values[ascending[-1]])


def classes_of(nonresponse: Nonresponse, is_donor: Bools, values: Floats, weights: Floats) -> tuple[Classes, Classes]:
    """The donors, in the order of their residuals, and the recipients. All the arguments are by column."""
    donors, recipients = np.flatnonzero(is_donor), np.flatnonzero(nonresponse.recipient)
    model = ImputationModel(nonresponse, donors, values[donors], weights[donors])

    def classes(columns: Ints) -> Classes:
        start = offsets(np.bincount(nonresponse.group[columns], minlength=nonresponse.n_classes))
        predictors, instruments = model.predictors(columns).T.copy(), model.instruments(columns).T.copy()
        return Classes(start, columns, values[columns], predictors, instruments, model.scales(columns))

    return classes(donors[model.order]), classes(recipients[sort_order(nonresponse.group[recipients])])


def _imputed_pool(members: dict[int, Distribution], nonresponse: Nonresponse, is_donor: Bools, weights: Floats) -> Pool:
    """The members' rows come first and in their own order, in which they are read most often."""
    rows = np.concatenate([*(one.rows for one in members.values()), np.flatnonzero(is_donor)])
    rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
    column = np.empty(len(weights), np.int64)
    column[rows] = np.arange(len(rows))
    unit = max(one.unit for one in members.values())
    values = nonresponse.values[rows] / unit
    imputation = (
        classes_of(nonresponse.of_rows(rows), is_donor[rows], values, weights[rows]) if is_donor.any() else None
    )
    return Pool(rows, values, unit, imputation, {k: column[one.rows] for k, one in members.items()})


def pools_of(distributions: Sequence[Distribution], weights: Floats) -> list[Pool]:
    """Distributions of one imputed column share a pool, unless they confine their donors to different ranges."""
    pools: list[Pool] = []
    members: dict[Any, dict[int, Distribution]] = {}
    donors: dict[Any, Bools] = {}
    for k, one in enumerate(distributions):
        if (nonresponse := one.domain.nonresponse) is None:
            pools.append(Pool(one.rows, one.scaled.copy(), one.unit, None, {k: np.arange(len(one.rows))}))
            continue
        if type(one.scale).forward is not Scale.forward:
            raise InputError(
                f"{one.domain.variable!r} is imputed again on its own scale, so it cannot be smoothed on another. "
                "Leave out `transform=`, or `bandwidth=`."
            )
        is_donor, ends = _donors(nonresponse, one.rows)
        members.setdefault((nonresponse, ends), {})[k] = one
        donors[nonresponse, ends] = is_donor | donors.get((nonresponse, ends), False)
    return pools + [_imputed_pool(members[key], key[0], donors[key], weights) for key in members]
