"""Turns the records of single figures into columns. It goes when the methods give columns themselves."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sppb.contracts import PATH
from sppb.estimands.headings import Headings
from sppb.inference.records import Estimates, Figures
from sppb.support.columns import objects
from sppb.variance.errors import Errors, Recomputed


@dataclass(frozen=True)
class _Terms:
    source: Any
    numbers: tuple[int, ...]

    @functools.cached_property
    def matrix(self) -> Any:
        return self.source.correlations([list(self.numbers)])[0]

    def variances(self, loadings: Any) -> Any:
        if len(self.numbers) <= 2000:
            return loadings.multiply(loadings @ self.matrix).sum(axis=1)
        own = [slice(a, b) for a, b in zip(loadings.indptr[:-1], loadings.indptr[1:], strict=True)]
        used = [k for k, one in enumerate(own) if one.stop > one.start]
        groups = [[self.numbers[j] for j in loadings.indices[own[k]]] for k in used]
        found = np.zeros(len(own))
        for k, matrix in zip(used, self.source.correlations(groups), strict=True):
            found[k] = loadings.data[own[k]] @ matrix @ loadings.data[own[k]]
        return found

    def covariance(self, loadings: Any) -> Any:
        used = np.unique(loadings.indices)
        if not len(used):
            return np.zeros((loadings.shape[0],) * 2)
        dense = loadings[:, used].toarray()
        return dense @ self.source.correlations([[self.numbers[j] for j in used]])[0] @ dense.T


def errors_of(figures: Sequence[Any]) -> Errors:
    count = figures[0].error.count

    @functools.cache
    def loadings() -> Any:
        from scipy.sparse import csr_array

        entries: dict[Any, list[Any]] = {}
        for k, one in enumerate(figures):
            for (source, term), value in (one.error.loading or {}).items():
                entries.setdefault(source, []).append((k, term, value))
        found = {}
        for source, own in entries.items():
            rows, terms, values = zip(*own, strict=True)
            numbers, places = np.unique(terms, return_inverse=True)
            matrix = csr_array((values, (rows, places)), shape=(len(figures), len(numbers)))
            found[_Terms(source, tuple(numbers.tolist()))] = matrix
        return found

    again = next((one.recomputed for one in figures if one.recomputed), None)
    if again:
        both = [
            np.array([np.broadcast_to(one.recomputed[k] if one.recomputed else np.nan, count) for one in figures])
            for k in (0, 1)
        ]
        again = Recomputed(both[0], both[1], again.variance)
    return Errors(
        np.array([one.standard_error for one in figures], float),
        count,
        lambda: np.array([one.errors for one in figures]),
        np.array([one.error.share_lost for one in figures], float),
        np.array([one.error.loading is not None for one in figures]),
        loadings,
        np.array([one.recomputed is not None for one in figures]),
        again,
    )


def figures_of(figures: Sequence[Any]) -> Figures:
    def numbers(values: Any) -> Any:
        return np.array(list(values), float)

    intervals, nothing = [one.interval for one in figures], (math.nan, math.nan)
    texts = ("method", "reason", "warning")
    return Figures.of(
        len(figures),
        errors=errors_of(figures),
        **{name: numbers(getattr(one, name) for one in figures) for name in ("estimate", "bandwidth", "df")},
        **{name: objects([getattr(one, name) for one in figures]) for name in texts},
        design_effect=numbers(one.design_effect for one in figures),
        diagnostics=objects([one.diagnostics or None for one in figures]),
        of_quantiles=np.array([one.of_quantiles for one in figures]),
        interval=objects([one.kind for one in intervals]),
        interval_df=numbers(one.df for one in intervals),
        widening=numbers(one.widening for one in intervals),
        path=numbers(PATH * np.nan if one.path is None else one.path for one in intervals),
        has_path=np.array([one.path is not None for one in intervals]),
        is_ragged=np.array([one.is_ragged for one in intervals]),
        arms=numbers(one.arms or nothing for one in intervals),
        least=numbers(one.bounds[0] for one in intervals),
        most=numbers(one.bounds[1] for one in intervals),
        low=numbers((one.ends or nothing)[0] for one in intervals),
        high=numbers((one.ends or nothing)[1] for one in intervals),
        has_ends=np.array([one.ends is not None for one in intervals]),
    )


def headings_of(headings: Sequence[Any]) -> Headings:
    def detail(name: str) -> Any:
        values = [one.details.get(name) for one in headings]
        return np.array(values, float) if any(isinstance(one, float) for one in values) else objects(values)

    texts = ("variable", "statistic", "category", "rows", "missing")
    return Headings.of(
        len(headings),
        **{name: objects([getattr(one, name) for one in headings]) for name in texts},
        **{name: np.array([getattr(one, name) for one in headings], float) for name in ("p", "size", "effective_size")},
        **{name: np.array([getattr(one, name) for one in headings]) for name in ("is_proportion", "is_logarithmic")},
        labels={name: objects([one.labels[name] for one in headings]) for name in headings[0].labels},
        details={name: detail(name) for name in dict.fromkeys(name for one in headings for name in one.details)},
        n=np.array([len(one.rows) for one in headings]),
        n_missing=np.array([len(one.missing) for one in headings]),
        behind=np.array([one.behind or (math.nan, math.nan) for one in headings], float),
    )


def converted(rows: Sequence[Any]) -> Estimates:
    low, high = np.array([[row.low, row.high] for row in rows], float).T
    figures = figures_of([row.figure for row in rows]).changed(low=low, high=high)
    return Estimates(headings_of([row.heading for row in rows]), figures)
