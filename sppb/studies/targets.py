"""What a study estimates: quantiles or an indicator, of each domain, of one column or as the difference of two."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sppb import api
from sppb.contracts import Indicator
from sppb.engine.summaries import weighted_quantiles
from sppb.results.result import Result
from sppb.samples.domains import SMALLEST_DOMAIN
from sppb.samples.sample import Sample
from sppb.studies.populations import Population
from sppb.support import limits
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import quietly
from sppb.support.sorting import combine

ROUNDING = 1e-12
STACKED_ROWS = limits.DOMAINS  # Samples are stacked up to this many rows, which cannot then form too many domains.
# Only the estimates are read. Any indicator that must be resampled gets the fewest resamples.
QUICKLY: dict[str, Any] = {"n_resamples": 2, "rng": 0, "workers": 1, "progress": False}

Weighted = tuple[Ints, Floats]  # Rows of the population, and their weights.


@dataclass(frozen=True, eq=False)
class Target:
    """The figures of a population that are studied: one for each domain and level, in that order.

    Attributes:
        population: Whose they are.
        levels: The levels of the quantiles. An indicator has the one level NaN.
        indicator: The indicator, or its name if it is installed, if the figures are no quantiles.
        options: Further arguments of `sppb.indicator`.
    """

    population: Population
    levels: Floats
    indicator: str | Indicator | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def headings(self) -> list[tuple[dict[str, Any], float]]:
        """The domain's labels and the level of each figure."""
        return [(labels, p) for labels in self.population.domain_labels for p in self.levels.tolist()]

    @property
    def is_derived(self) -> bool:
        return self.indicator is not None or self.population.minus is not None

    @property
    def name(self) -> str | None:
        """The name of the indicator, if there is one."""
        return self.indicator.name if isinstance(self.indicator, Indicator) else self.indicator

    @property
    def _columns(self) -> list[str]:
        return ["y"] if self.population.minus is None else ["y", "minus"]

    def data(self, rows: Ints) -> dict[str, Any]:
        """The columns that `ask` reads, for some rows of the population."""
        population = self.population
        columns = {"y": population.values, "minus": population.minus}
        columns |= {"domain": population.domain} if population.by else {}
        return {name: column[rows] for name, column in columns.items() if column is not None}

    def ask(self, sample: Sample, **options: Any) -> Result:
        """The call that a user would make."""
        columns = self._columns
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

    @quietly()
    def _indicators(self, samples: Sequence[Weighted]) -> Floats:
        """The samples are stacked as periods, so that each has its own poverty line, and estimated in one call."""
        rows, weights = (np.concatenate(parts) for parts in zip(*samples, strict=True))
        number = np.repeat(np.arange(len(samples)), [len(own) for own, _ in samples])
        # A domain that is too small for a standard error would get no figure. So its rows share their weights among
        # copies, which changes no indicator.
        cell = combine(number, self.population.domain[rows])
        copies = np.where(np.bincount(cell)[cell] < SMALLEST_DOMAIN, SMALLEST_DOMAIN, 1)
        rows, weights, number = (np.repeat(column, copies) for column in (rows, weights / copies, number))
        data = self.data(rows) | {"domain": self.population.domain[rows], "w": weights, "sample": number}
        stacked = Sample(data, weights="w", population_size=math.inf, period="sample")
        without_rows = 0.0 if self.name == "total" else np.nan
        figures = np.full((len(self._columns), len(samples), len(self.headings)), without_rows)
        for of_column, column in zip(figures, self._columns, strict=True):
            assert self.indicator is not None
            result = api.indicator(stacked, column, self.indicator, by=["sample", "domain"], **self.options, **QUICKLY)
            table = result.to_polars()
            of_column[table["sample"].to_numpy(), table["domain"].to_numpy()] = result.estimate
        return figures[0] - figures[1:].sum(axis=0)

    def estimates(self, samples: Sequence[Weighted]) -> Floats:
        """The figures of some samples, with a row for each and no standard errors."""
        if self.indicator is None:
            return np.array([self._quantiles(*sample) for sample in samples])
        step = max(STACKED_ROWS // max(len(rows) for rows, _ in samples), 1)
        return np.vstack([self._indicators(samples[k : k + step]) for k in range(0, len(samples), step)])

    @cached_property
    def truth(self) -> Floats:
        return self.estimates([(np.arange(len(self.population.values)), self.population.row_weights)])[0]

    def errors(self, samples: Sequence[Weighted]) -> Floats:
        """Their distances from the truth. What rounding alone has left of an indicator's is 0."""
        errors = self.estimates(samples) - self.truth
        return errors if self.indicator is None else np.where(abs(errors) < ROUNDING * abs(self.truth), 0.0, errors)


def targets(population: Population, levels: Floats, indicators: list[Any], options: dict[str, Any]) -> list[Target]:
    named = [Target(population, np.array([math.nan]), name, options) for name in indicators]
    return named or [Target(population, levels)]
