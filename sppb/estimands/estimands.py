"""The rows that a call asks for: what each is called, and how it is made of the figures of one estimator or two."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple

import numpy as np

from sppb.estimands.estimator import Estimator
from sppb.estimands.headings import Headings
from sppb.estimands.operations import Operation
from sppb.samples.domains import Domains, split_runs
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import Blank, Columns, Numbers, Texts


class Recipe(NamedTuple):
    """Row k is figure k of one estimator, or an `operation` on figure k of each of two."""

    estimators: tuple[Estimator, ...]
    operation: Operation | None = None

    def take(self, rows: Ints) -> "Recipe":
        return Recipe(tuple(one.take(rows) for one in self.estimators), self.operation)


@dataclass(frozen=True, eq=False)
class Estimands(Columns):
    """Some rows of a result that are all made in one way.

    Attributes:
        place: A number by which the rows of the whole result are sorted.
        headings: What each is called, and whom it describes.
        recipe: How they are made.
        factor: A positive number by which the outcome is multiplied.
        least, most: The values that it can take, beyond which no interval reaches.
        reason: Why it cannot be estimated, if that is known already.
        caution: What the user should know about its meaning on these data, if anything.
        lacks_error: Why it has an estimate but no standard error, if that is known already.
        simple_error: For the design effect of an operation, its standard error under simple random sampling.
    """

    place: Annotated[Ints, Blank(0)]
    headings: Headings
    recipe: Recipe
    factor: Annotated[Floats, Blank(1.0)]
    least: Annotated[Floats, Blank(-math.inf)]
    most: Annotated[Floats, Blank(math.inf)]
    reason: Texts
    caution: Texts
    lacks_error: Texts
    simple_error: Numbers

    def with_headings(self, **columns: Any) -> "Estimands":
        return replace(self, headings=self.headings.changed(**columns))


def estimands_of(
    name: Any,
    *estimators: Estimator,
    operation: Operation | None = None,
    about: tuple[Domains, Ints] | None = None,
    **columns: Any,
) -> Estimands:
    """A row for each figure. Each describes the same domain as the first estimator's, unless it is `about` another."""
    domains, domain = about or estimators[0].about
    facts, ranked = domains.facts, domains.ranked
    headings = Headings.of(
        len(domain),
        variable=domains.variable,
        labels={key: labels[domain] for key, labels in facts.labels.items()},
        statistic=name,
        details={} if np.isnan(facts.below_limit).all() else {"below_limit": facts.below_limit[domain]},
        rows=split_runs(ranked.rows, ranked.start)[domain],
        missing=facts.missing[domain],
        n=ranked.n[domain],
        n_missing=facts.n_missing[domain],
        size=(ranked.size / facts.periods)[domain],
        effective_size=ranked.effective_size[domain],
    )
    recipe = Recipe(estimators, operation)
    return Estimands.of(len(domain), place=np.arange(len(domain)), headings=headings, recipe=recipe, **columns)


def end_to_end(groups: Sequence[Sequence[Estimands]]) -> list[Estimands]:
    """The tables of several groups, such as study columns, with each group's rows placed after those of the last."""
    tables, first = [], 0
    for group in groups:
        tables += [table.changed(place=table.place + first) if first else table for table in group]
        first += max(int(table.place.max(initial=0)) for table in group) + 1
    return tables


def order_of_rows(tables: Sequence[Estimands]) -> Ints:
    return np.concatenate([table.place for table in tables]).argsort(kind="stable")
