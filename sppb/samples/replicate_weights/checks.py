"""Whether the columns that were named as replicate weights are what their description says.

Each is compared with the main weight, in a spread of the rows that have replicates. The main weight may be on another
scale, even one that differs between domains, so a column is judged by how it compares with the other columns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, listing

ROWS_COMPARED = 1000
FEWEST_ROWS = 20  # A column that is 0 in all but fewer rows shows too little to be judged.
NEAR = 1.5  # Means of weights that lie within this factor are on one scale.
FAR = 10.0  # No method makes one replicate's weights this many times the size of the others'.
OUTLYING = 10.0  # Median absolute deviations by which a stray column's correlation lies below the usual one.
LARGEST_FACTOR = 2.0  # Factors have a mean of 1, and flags of a half.


def _relation(column: Floats, main: Floats) -> tuple[float, float]:
    """A column's size over the main weight's, and its correlation with it, in the rows that it keeps."""
    kept = column != 0
    if np.count_nonzero(kept) < FEWEST_ROWS:
        return np.nan, np.nan
    column, main = column[kept], main[kept]
    size = float(np.abs(column).sum() / main.sum())
    if np.ptp(main) <= 1e-6 * main.max():
        return size, np.nan
    column, main = column / np.abs(column).max(), main / main.max()
    if np.ptp(column) <= 1e-9:
        return size, 0.0
    # The rows of a cluster often share their weight. Over a few clusters, a true replicate can have any correlation.
    repeats = np.unique(main, return_counts=True)[1]
    effective_weights = len(main) ** 2 / (repeats @ repeats)
    return size, float(np.corrcoef(column, main)[0, 1]) if effective_weights >= FEWEST_ROWS else np.nan


def _unlike_the_rest(sizes: Floats, correlations: Floats) -> Ints:
    """The columns that are far larger or smaller than the others, or that alone do not follow the main weight."""
    stray = np.zeros(len(sizes), np.bool_)
    if np.isfinite(sizes).any():
        stray |= np.abs(np.log(sizes / np.nanmedian(sizes))) > np.log(FAR)
    if np.count_nonzero(np.isfinite(correlations)) >= OUTLYING:
        usual = np.nanmedian(correlations)
        shortfall = max(OUTLYING * np.nanmedian(np.abs(correlations - usual)), usual / 2)
        stray |= correlations < min(usual - shortfall, usual / 4) - 0.1
    elif np.count_nonzero(correlations == 0) == 1:  # One column is constant, where the main weight is not.
        stray |= correlations == 0
    return stray.nonzero()[0]


def _look_like_factors(row_means: Floats, main: Floats) -> bool | None:
    """Whether the rows' mean replicate is the same for all, as a factor's is, or follows the main weight.

    None where the main weights vary too little to tell.
    """
    flat = np.var(row_means / row_means.mean())
    following = np.var(row_means / row_means.mean() - main / main.mean())
    if max(flat, following) < 1e-9 or len(main) < FEWEST_ROWS:
        return None
    return True if flat < following / 2 else False if following < flat / 2 else None


def _check_form(matrix: Floats, main: Floats, multipliers: bool) -> None:
    mean, factors = float(matrix.mean()), _look_like_factors(matrix.mean(axis=0), main)
    near_one, near_main = (1 / NEAR < mean / target < NEAR for target in (1.0, main.mean()))
    if multipliers:
        if near_main and (factors is False or (factors is None and not near_one)):
            raise InputError(
                "The replicate weights are as large as the main ones, so they are whole. Leave out `multipliers=`."
            )
    elif len(np.unique(matrix)) == 2 and set(matrix.flat) <= {-1, 0, 1} and (factors or not near_main):
        raise InputError(
            "The replicate columns hold flags, which say whether a row is in each replicate, and are not weights. Turn "
            "them into factors, which for half samples are 2 and 0, and set `multipliers=`. Or give a `preset=`."
        )
    elif mean < LARGEST_FACTOR and (factors or (factors is None and near_one and not near_main)):
        raise InputError(
            f"The replicate weights have a mean of {mean:.3g} and do not follow the main weights, whose mean is "
            f"{main.mean():.3g}, so they look like factors of those. If so, set `multipliers=`. If not, put both on "
            "one scale."
        )


def check_columns(
    names: Sequence[Any], columns: Sequence[np.ndarray], rows: Ints, main: Floats, multipliers: bool
) -> None:
    """Refuse a stray column, and factors or flags that were described as whole weights, or the other way round.

    `rows` are those that have replicates, and `main` holds their main weights.
    """
    step = len(rows) // ROWS_COMPARED + 1
    rows, main = rows[::step], main[::step]
    matrix = np.array([column[rows] for column in columns], np.float64)
    whole = matrix * main if multipliers else matrix
    sizes, correlations = np.array([_relation(column, main) for column in whole]).T
    if len(stray := _unlike_the_rest(sizes, correlations)):
        raise InputError(
            f"Unlike the other replicate weights, {listing([repr(names[k]) for k in stray])} "
            f"{'bears' if len(stray) == 1 else 'bear'} no relation to the main weight. Narrow the pattern in "
            "`replicates=`, or list the columns."
        )
    if matrix.mean() != 0:
        _check_form(matrix, main, multipliers)
