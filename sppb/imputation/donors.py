"""The respondents from whom the rows of some domains were imputed, and which domains share them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sppb.estimands.scores import Bins
from sppb.samples.imputation_model import ImputationModel
from sppb.samples.single_imputation import Nonresponse, Range
from sppb.support.arrays import Bools, Floats, Ints, between, offsets
from sppb.support.sorting import sort_order

CROSSING = 2  # Domains cut across the classes if, on average, a class is in more than this many sets of them.


class ByClass(NamedTuple):
    """A bin for each class of some rows, and which classes those are."""

    bins: Bins
    classes: Ints


def bins_by_class(rows: Ints, nonresponse: Nonresponse, factors: Floats) -> ByClass:
    group = nonresponse.group[rows]
    sizes, order = np.bincount(group), sort_order(group)
    start = offsets(sizes[sizes > 0])
    return ByClass(Bins(rows[order], start, np.array([0, len(start) - 1]), factors[order]), sizes.nonzero()[0])


class Donors:
    """Some respondents in ascending order of value, and the imputation's fit to them.

    Domains that cut across the classes share these, and so one set of bins for all their class means.

    Attributes:
        corrections: For each class, the factor that restores what fitted residuals have lost to the coefficients.
    """

    def __init__(self, nonresponse: Nonresponse, rows: Ints, weights: Floats) -> None:
        self.nonresponse, self.rows, self.weights = nonresponse, rows, weights[rows]
        self.values, self.group = nonresponse.values[rows], nonresponse.group[rows]
        self.model = ImputationModel(nonresponse, rows, self.values, self.weights)
        sizes, lost = np.bincount(self.group, minlength=nonresponse.n_classes), max(nonresponse.predictors.shape[1], 1)
        self.corrections = np.minimum(sizes / np.maximum(sizes - lost, 1), 2)

    def places(self, classes: Bools, limits: Range | None) -> slice | Ints:
        """Where those of some classes are, with values within some limits."""
        inside = between(self.values, limits) if limits else slice(0, None)
        if classes[self.model.class_weights > 0].all():
            return inside
        return inside.start + classes[self.group[inside]].nonzero()[0]

    @cached_property
    def roots(self) -> Floats:
        return np.sqrt(self.weights)

    @cached_property
    def by_class(self) -> ByClass:
        return bins_by_class(self.rows, self.nonresponse, np.ones(len(self.rows)))

    @cached_property
    def roots_by_class(self) -> ByClass:
        return bins_by_class(self.rows, self.nonresponse, self.roots)


def _sharing(classes: dict[int, Bools]) -> list[dict[int, Bools]]:
    """The domains that share their donors: all, if they cut across the classes, and else those of the same classes."""
    same: dict[bytes, dict[int, Bools]] = {}
    for number, own in classes.items():
        same.setdefault(own.tobytes(), {})[number] = own
    uses = np.sum([np.frombuffer(own, np.bool_) for own in same], axis=0)
    return [classes] if uses.sum() > CROSSING * np.count_nonzero(uses) else list(same.values())


def donors_of(domains: Sequence[Bins], weights: Floats) -> dict[int, Donors]:
    """For each domain with an imputed row, the respondents of its classes, and of those of any that share them."""
    columns: dict[Nonresponse, dict[int, Bools]] = {}
    for number, bins in enumerate(domains):
        if bins.nonresponse and (own := bins.nonresponse.classes_of(bins.rows)).any():
            columns.setdefault(bins.nonresponse, {})[number] = own
    found: dict[int, Donors] = {}
    for nonresponse, of_domains in columns.items():
        for classes in _sharing(of_domains):
            rows = nonresponse.donors(np.any(list(classes.values()), axis=0))
            found |= dict.fromkeys(classes, Donors(nonresponse, rows, weights))
    return found
