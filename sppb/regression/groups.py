"""How many rows stand behind a coefficient or a prediction, for the reliability rules.

A term of categories gives each of its groups a figure of its own. So a figure rests on no more rows than the smallest
group that it is about, however many the model has.
"""

from typing import NamedTuple

import numpy as np

from sppb.regression.matrices import Matrix
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.sorting import combine


class Groups(NamedTuple):
    """The groups that one term tells apart, with the terms that it contains.

    Attributes:
        columns: Their columns of the model matrix that take only two values.
        marks: For each group, which of those have their `higher` value.
        sizes: For each group, its number of rows and Kish's effective number.
    """

    columns: Ints
    higher: Floats
    marks: Bools
    sizes: Floats

    def of_row(self, x: Floats) -> Floats:
        return self.sizes[(self.marks == (x[self.columns] == self.higher)).all(axis=1)]

    def of_column(self, column: int) -> Floats:
        """The first group that has the column, and those with which its coefficient compares that."""
        if not len(having := self.marks[self.marks[:, self.columns == column].any(axis=1)]):
            return self.sizes[:0]
        return self.sizes[(self.marks <= having[having.sum(axis=1).argmin()]).all(axis=1)]


def groups_of(matrix: Matrix, weights: Floats) -> list[Groups]:
    values, found = matrix.values, []
    lower, higher = values.min(axis=0), values.max(axis=0)
    is_higher = values == higher
    is_binary = (is_higher | (values == lower)).all(axis=0) & (lower < higher)
    factors = [frozenset(term) for term in matrix.terms]
    for term in dict.fromkeys(factors):
        if len(columns := np.flatnonzero(is_binary & [own <= term for own in factors])):
            group = combine(*np.packbits(is_higher[:, columns], axis=1).T.astype(np.int64))
            counts, shares = np.bincount(group), weights / weights.mean()
            sizes = np.column_stack([counts, np.bincount(group, shares) ** 2 / np.bincount(group, shares**2)])
            examples = np.unique(group, return_index=True)[1]
            found.append(Groups(columns, higher[columns], is_higher[np.ix_(examples, columns)], sizes))
    return found


def smallest(sizes: list[Floats]) -> tuple[int, float] | None:
    """The least number of rows among some groups, and the least effective number."""
    if not len(every := np.concatenate([np.empty((0, 2)), *sizes])):
        return None
    return int(every[:, 0].min()), float(every[:, 1].min())
