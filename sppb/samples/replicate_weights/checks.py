"""Whether the columns that were named as replicate weights are what their description says.

Each is compared with the main weight, in a spread of the rows that have replicates. The main weight may be on another
scale, even one that differs between domains, so a column is judged by how it compares with the other columns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sppb.support.arrays import Floats, Ints, run_starts
from sppb.support.errors import InputError, listing

ROWS_COMPARED = 1000
FEWEST_ROWS = 20  # A column that is 0 in all but fewer rows shows too little to be judged.
NEAR = 1.5  # Means of weights that lie within this factor are on one scale.
FAR = 10.0  # No method makes one replicate's weights this many times the size of the others'.
OUTLYING = 10.0  # Median absolute deviations by which a stray column's correlation lies below the usual one.
LARGEST_FACTOR = 2.0  # Factors have a mean of 1, and flags of a half.


def compared(n_rows: int) -> slice:
    """An even spread of at most `ROWS_COMPARED` rows."""
    return slice(None, None, n_rows // ROWS_COMPARED + 1)


def _relations(whole: Floats, main: Floats) -> tuple[Floats, Floats]:
    """Each column's size over the main weight's, and its correlation with it, in the rows that it keeps."""
    kept = (whole != 0).astype(np.float64)
    counts = kept.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = np.where(counts < FEWEST_ROWS, np.nan, np.abs(whole).sum(axis=1) / (kept @ main))
        whole, main = whole / np.abs(whole).max(axis=1, keepdims=True), main / main.max()
        own, mains = (
            kept * (one - (kept * one).sum(axis=1, keepdims=True) / counts[:, np.newaxis]) for one in (whole, main)
        )
        own_spread, main_spread = (np.sqrt(np.einsum("ij,ij->i", one, one) / counts) for one in (own, mains))
        correlations = np.einsum("ij,ij->i", own, mains) / counts / own_spread / main_spread
        # A cluster's rows often share their weight. Over a few clusters, a true replicate can have any correlation.
        order = main.argsort()
        repeats = np.add.reduceat(kept[:, order], run_starts(main[order])[:-1], axis=1)
        correlations[counts**2 < FEWEST_ROWS * np.einsum("ij,ij->i", repeats, repeats)] = np.nan
    correlations[own_spread <= 1e-9] = 0.0
    correlations[(counts < FEWEST_ROWS) | (main_spread <= 1e-6)] = np.nan
    return sizes, correlations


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
    elif (
        np.abs(matrix).max() == 1
        and len(np.unique(matrix)) == 2
        and set(matrix.flat) <= {-1, 0, 1}
        and (factors or not near_main)
    ):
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


def check_columns(names: Sequence[Any], matrix: Floats, main: Floats, multipliers: bool) -> None:
    """Refuse a stray column, and factors or flags that were described as whole weights, or the other way round.

    `matrix` has a row for each column, in some rows of the table that have replicates and the `main` weights.
    """
    sizes, correlations = _relations(matrix * main if multipliers else matrix, main)
    if len(stray := _unlike_the_rest(sizes, correlations)):
        raise InputError(
            f"Unlike the other replicate weights, {listing([repr(names[k]) for k in stray])} "
            f"{'bears' if len(stray) == 1 else 'bear'} no relation to the main weight. Narrow the pattern in "
            "`replicates=`, or list the columns."
        )
    if matrix.mean() != 0:
        _check_form(matrix, main, multipliers)
