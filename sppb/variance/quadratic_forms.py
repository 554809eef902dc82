"""A design of high entropy as a quadratic form, by Hájek's approximation at each stage.

With t a unit's total and c = 1 − π, a stratum adds a factor times Σ c t² − (Σ c t)² / Σ c. That is the textbook formula
under simple random sampling. Poisson sampling has its exact one, which lacks the second term.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from sppb.engine.covariance import QuadraticForm
from sppb.samples.design.overlap import Overlap
from sppb.samples.design.stages import Stages, Units, uncertain_units
from sppb.support.arrays import Floats, Ints, offsets, read_only, run_index, run_sizes
from sppb.support.sorting import combine

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# For each unit, a row of the sums that it enters and a row of its multiples there. Then the factor of each sum.
Sums = tuple[Ints, Floats, Floats]


def _of_stage(units: Units, factors: Floats) -> Iterator[Sums]:
    slack, stratum = 1 - units.pi[:, np.newaxis], run_index(units.start)
    yield (
        np.arange(len(slack), dtype=np.uint32)[:, np.newaxis],
        np.broadcast_to(1.0, slack.shape),
        factors[stratum] * slack[:, 0],
    )
    if units.fixed_size:
        in_strata = np.bincount(stratum, slack[:, 0], len(factors))
        yield stratum[:, np.newaxis], slack, -factors / np.where(in_strata > 0, in_strata, np.inf)


def _by_unit(matrix: csr_array, factor: float) -> Sums:
    """Some sums that have one factor, from a matrix with a row for each unit and a column for each sum."""
    is_filled = np.arange(run_sizes(matrix.indptr).max()) < run_sizes(matrix.indptr)[:, np.newaxis]
    sums, multiples = np.zeros(is_filled.shape, np.int64), np.zeros(is_filled.shape)
    sums[is_filled], multiples[is_filled] = matrix.indices, matrix.data
    return sums, multiples, np.full(matrix.shape[1], factor)


def _proportional_columns(entries: Floats, rows: Ints, columns: Ints) -> tuple[Ints, Floats]:
    """One number for the columns of a matrix that are multiples of each other, and the length of each column.

    Such are a stratum's periods in a panel that keeps its clusters. They are told by their product with random numbers.
    """
    lengths = np.sqrt(np.maximum(np.bincount(columns, entries**2), 1e-100))
    products = np.bincount(columns, entries * np.random.default_rng(0).random(len(rows))[rows]) / lengths
    return combine(products.round(12)), lengths


def _over_periods(units: Units, factors: Floats, overlap: Overlap) -> list[Sums]:
    """Each unit is measured from the mean of its own stratum and period, and a cluster's deviations are added up.

    So one period has the variance of `_of_stage`, and two are correlated by the clusters of both. With T the clusters'
    totals, M the strata's means and S the clusters' weights in the strata, the variance is |T − SM|².
    """
    from scipy.sparse import csr_array

    count, slack, stratum, each = len(units.pi), 1 - units.pi, run_index(units.start), np.arange(len(units.pi))
    roots, shares = np.sqrt(slack * factors[stratum]), slack / np.maximum(np.bincount(stratum, slack), 1e-300)[stratum]
    totals = csr_array((roots, (each, overlap.cluster)), (count, count))
    column, lengths = _proportional_columns(roots, overlap.cluster, stratum)
    means = csr_array((shares * units.fixed_size * lengths[stratum], (each, column[stratum])))
    entries = roots / (lengths * np.bincount(column)[column])[stratum]
    in_strata = csr_array((entries, (overlap.cluster, column[stratum])), (count, means.shape[1]))
    products = csr_array(in_strata.T @ in_strata)
    if run_sizes(units.start).max() <= 2 * run_sizes(products.indptr).max():
        return [_by_unit(csr_array(totals - means @ in_strata.T), 1.0)]
    # In large strata a unit would enter too many deviations. But their squares add up to |T|² + 2 M·K, where
    # K = SᵀSM/2 − SᵀT, and that product is a difference of two squares. The scales make its factors alike in size.
    others, scales = means @ products / 2 - totals @ in_strata, np.sqrt(np.maximum(products.diagonal(), 1e-100))
    squares = [_by_unit(csr_array(means * scales + others * (sign / scales)), sign / 2) for sign in (1, -1)]
    return [_by_unit(totals, 1.0), *squares]


def quadratic_form(stages: Stages, weights: Floats, corrected: bool) -> QuadraticForm:
    """If it is `corrected`, a stratum of n units that were left to chance has the factor n/(n − 1)."""
    levels, parts = list(stages.levels()), []
    last_units, last_unit, _ = levels[-1]
    for units, unit, chance in levels:
        factors = chance * (1 + (corrected and units.fixed_size) / np.maximum(uncertain_units(units) - 1, 1))
        own: Ints | slice = slice(None)
        if units is not last_units:
            own = np.zeros(len(last_units.pi), np.int64)
            own[last_unit] = unit
        overlap = stages.overlap if units is stages.first else None
        found = _over_periods(units, factors, overlap) if overlap else _of_stage(units, factors)
        parts += [(sums[own], multiples[own], of_sums) for sums, multiples, of_sums in found]
    first = offsets([len(factors) for *_, factors in parts])
    sums = np.concatenate(
        [own.astype(np.uint32) + shift for (own, *_), shift in zip(parts, first.tolist(), strict=False)], axis=1
    )
    multiples = np.concatenate([own for _, own, _ in parts], axis=1)
    factors = np.concatenate([own for *_, own in parts])
    return QuadraticForm(
        weights, read_only(last_unit, np.int64), np.ascontiguousarray(sums), np.ascontiguousarray(multiples), factors
    )
