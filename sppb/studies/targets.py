"""What a study estimates: quantiles or an indicator, of each domain, of one column or as the difference of two."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sppb import api
from sppb.engine.summaries import weighted_quantiles
from sppb.results.result import Result
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.sample import Sample
from sppb.studies.populations import Population
from sppb.support.arrays import Floats, Ints

AT_ONCE = 40  # The samples whose indicators are found in one call, unless they would need more weights than this:
MOST_WEIGHTS = 4_000_000
ROUNDING = 1e-12

Weighted = tuple[Ints, Floats]  # Rows of the population, and their weights.


@dataclass(frozen=True, eq=False)
class Target:
    """The figures of a population that are studied: one for each domain and level, in that order.

    Attributes:
        population: Whose they are.
        levels: The levels of the quantiles. An indicator has the one level NaN.
        indicator: Its name, if the figures are no quantiles.
        options: Further arguments of `sppb.indicator`.
    """

    population: Population
    levels: Floats
    indicator: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def headings(self) -> list[tuple[dict[str, Any], float]]:
        """The domain's labels and the level of each figure."""
        return [(labels, p) for labels in self.population.domain_labels for p in self.levels.tolist()]

    @property
    def is_derived(self) -> bool:
        return self.indicator is not None or self.population.minus is not None

    def data(self, rows: Ints) -> dict[str, Any]:
        """The columns that `ask` reads, for some rows of the population."""
        population = self.population
        columns = {"y": population.values, "minus": population.minus}
        columns |= {"domain": population.domain} if population.by else {}
        return {name: column[rows] for name, column in columns.items() if column is not None}

    def ask(self, sample: Sample, **options: Any) -> Result:
        """The call that a user would make."""
        columns = ["y"] if self.population.minus is None else ["y", "minus"]
        options |= {"by": "domain" if self.population.by else None, "workers": 1, "progress": False}
        if self.indicator is None:
            result = api.quantile(sample, columns, self.levels, **options)
        else:
            result = api.indicator(sample, columns, self.indicator, **self.options, **options)
        return result.difference({"variable": "y"}, {"variable": "minus"}) if len(columns) > 1 else result

    def aligned(self, result: Result, *columns: Any) -> Floats:
        """Columns that have an entry for each row of a result, with a row for each figure. Absent domains get NaN."""
        found = np.column_stack([np.atleast_1d(column) for column in columns])
        if len(found) == len(self.headings):
            return found
        present = list(dict.fromkeys(row["domain"] for row in result.to_dicts()))
        whole = np.full((len(self.population.domain_labels), len(self.levels), found.shape[1]), np.nan)
        whole[present] = found.reshape(len(present), *whole.shape[1:])
        return whole.reshape(len(self.headings), -1)

    def _quantiles(self, rows: Ints, weights: Floats) -> Floats:
        population = self.population

        def of(column: Floats, members: Any) -> Floats:
            order = np.argsort(values := column[rows[members]])
            return weighted_quantiles(values[order], weights[members][order], self.levels)

        figures = np.full((len(population.domain_labels), len(self.levels)), np.nan)
        domain = population.domain[rows]
        for d in np.flatnonzero(np.bincount(domain)):
            members = np.flatnonzero(domain == d) if population.by else slice(None)
            figures[d] = of(population.values, members)
            figures[d] -= 0.0 if population.minus is None else of(population.minus, members)
        return figures.ravel()

    def _indicators(self, samples: Sequence[Weighted]) -> Floats:
        """Equals `ask(sample).estimate` for each sample, in one call: each is a replicate weight of their union."""
        union = np.flatnonzero(np.bincount(np.concatenate([rows for rows, _ in samples])))
        place = np.empty(union[-1] + 1, np.int64)
        place[union] = np.arange(len(union))
        each = [np.bincount(place[rows], weights, len(union)) for rows, weights in samples]
        columns = {f"r{r}": weights for r, weights in enumerate(each * 2 if len(each) == 1 else each)}
        replicates = ReplicateWeights(list(columns), "other", scale=1 / len(columns), df=1)
        data = self.data(union) | columns | {"w": np.mean(each, axis=0)}
        result = self.ask(Sample(data, weights="w", replicates=replicates), bandwidth="none")
        found = self.aligned(result, result.estimate, np.atleast_2d(result.errors))
        return (found[:, :1] + found[:, 1 : len(samples) + 1]).T

    def estimates(self, samples: Sequence[Weighted]) -> Floats:
        """The figures of some samples, with a row for each and no standard errors."""
        if self.indicator is None:
            return np.array([self._quantiles(*sample) for sample in samples])
        union = min(len(self.population.values), AT_ONCE * max(len(rows) for rows, _ in samples))
        step = min(AT_ONCE, max(MOST_WEIGHTS // union, 2))
        return np.concatenate([self._indicators(samples[k : k + step]) for k in range(0, len(samples), step)])

    @cached_property
    def truth(self) -> Floats:
        return self.estimates([(np.arange(len(self.population.values)), self.population.row_weights)])[0]

    def errors(self, samples: Sequence[Weighted]) -> Floats:
        """Their distances from the truth. What rounding alone has left of an indicator's is 0."""
        errors = self.estimates(samples) - self.truth
        return errors if self.indicator is None else np.where(abs(errors) < ROUNDING * abs(self.truth), 0.0, errors)


def targets(population: Population, levels: Floats, indicators: list[str], options: dict[str, Any]) -> list[Target]:
    named = [Target(population, np.array([math.nan]), name, options) for name in indicators]
    return named or [Target(population, levels)]
