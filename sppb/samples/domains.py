"""One column in each of some domains."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from sppb.contracts import Sampling
from sppb.engine.ranked import Ranked
from sppb.samples.single_imputation import Nonresponse
from sppb.samples.survey import Survey
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.columns import Blank, Columns, Marks, Numbers, Objects, Texts, for_distinct, objects, text_where

SMALLEST_DOMAIN = 3
INSIDE_ONE_CLUSTER = "the domain lies inside one cluster"


@dataclass(frozen=True, eq=False)
class Facts(Columns):
    """What is known of each domain before anything is estimated.

    Attributes:
        number: Its place among the domains of the call.
        layer: The breakdown that it belongs to. The domains of one share no weight.
        labels: Its value in each `by` column.
        missing, n_missing: Its rows that have no value, and how many they are.
        is_census: All its rows were selected with certainty.
        reason: Why nothing can be estimated there, if so.
        caution: What looks wrong with its values, if anything.
        is_imputed: Some of its values were imputed.
        periods: The number of stacked waves that it is about, and that have its column.
        empty_periods: In how many of those it has no row.
        floor, ceiling: Values beyond these are not known: they lie in an open bracket, or below a limit of detection.
        below_limit: The share of its weight that is below the limit of detection, if there is one.
    """

    number: Annotated[Ints, Blank(0)]
    layer: Annotated[Ints, Blank(0)]
    labels: dict[Any, Objects]
    missing: Annotated[Objects, Blank(None)]
    n_missing: Annotated[Ints, Blank(0)]
    is_census: Marks
    reason: Texts
    caution: Texts
    is_imputed: Marks
    periods: Annotated[Ints, Blank(1)]
    empty_periods: Annotated[Ints, Blank(0)]
    floor: Annotated[Floats, Blank(-np.inf)]
    ceiling: Annotated[Floats, Blank(np.inf)]
    below_limit: Numbers


@dataclass(frozen=True, eq=False)
class Domains:
    """The values of one column in some domains.

    Attributes:
        variable: The column's name.
        ranked: The rows of each domain that have a value, sorted by it.
        facts: What else is known of each.
        survey: Whose they are.
        table_rows: Where each row of the sample is in the table.
        column: The value of each row of the sample.
        is_known: Which of those rows would be in a domain if they had its labels.
        nonresponse: How the column was imputed, if it was, by the rows of the sample.
    """

    variable: str
    ranked: Ranked
    facts: Facts
    survey: Survey
    table_rows: Ints
    column: Floats
    is_known: Bools
    nonresponse: Nonresponse | None
    _taken: dict[bytes, "Domains"] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.ranked)

    def take(self, domains: Ints) -> "Domains":
        """Some domains, in ascending order. The same ones are the same record, and so share what is found of them."""
        if len(domains) == len(self):
            return self
        if (key := domains.tobytes()) not in self._taken:
            self._taken[key] = replace(self, ranked=self.ranked.take(domains), facts=self.facts.take(domains))
        return self._taken[key]


def split_runs(items: Ints, start: Ints) -> Objects:
    """Each run of some items, as an array of its own."""
    return objects([items[first:last] for first, last in pairwise(start.tolist())])


def are_censuses(sampling: Sampling, ranked: Ranked) -> Bools:
    if sampling.design is None or sampling.by_chance.all():
        return ranked.n == 0
    return ~ranked.reduced(np.logical_or, sampling.by_chance[ranked.rows], False)


def _too_few(n: int, has_missing: bool) -> str:
    if n:
        return f"the domain is too small: {n} unit{'s' * (n > 1)}"
    return "all values are missing" if has_missing else "the domain is empty"


def reasons_against(sampling: Sampling, ranked: Ranked, n_missing: Ints, is_census: Bools, fewest: int) -> Objects:
    """Why nothing can be estimated in each domain, if so."""
    is_inside = np.zeros(len(ranked), bool)
    if sampling.clustered or sampling.cluster is not sampling.unit:
        clusters = sampling.cluster[ranked.rows]
        is_inside = ranked.reduced(np.minimum, clusters, 0) == ranked.reduced(np.maximum, clusters, 1)
        is_inside[is_inside] = sampling.pi[sampling.unit[ranked.rows[ranked.start[:-1][is_inside]]]] < 1
    reasons = text_where(is_inside & ~is_census, INSIDE_ONE_CLUSTER)
    if (is_small := (ranked.n == 0) | ((ranked.n < fewest) & ~is_census)).any():
        reasons[is_small] = for_distinct(_too_few, ranked.n[is_small], n_missing[is_small] > 0)
    return reasons
