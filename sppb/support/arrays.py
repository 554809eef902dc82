"""Array types, and small NumPy helpers that several modules share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# These are float64 and int64. NumPy's stubs lose the exact type in ordinary arithmetic, so it is not spelled out.
Floats = NDArray[Any]
Ints = NDArray[Any]
Counts = NDArray[np.int32]
Indices = NDArray[np.uint32]  # Unsigned, so that compiled code does not test for negative indices.
Bools = NDArray[np.bool_]

EPSILON = 2.0**-52
R_MISSING = -(2**31)  # How R writes a missing integer.
REDUNDANT = 1e-11  # A combination of scaled variables with less of a sum of squares repeats the others.


def offsets(sizes: Ints | list[int]) -> Ints:
    """Where consecutive runs of the given sizes start, and where the last one ends."""
    result = np.zeros(len(sizes) + 1, np.int64)
    result[1:] = sizes
    return np.add.accumulate(result, out=result)


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """Equals `concatenate([arange(start, start + size) for ...])`."""
    ends = offsets(sizes)
    return np.arange(ends[-1]) + (starts - ends[:-1]).repeat(sizes)


def run_starts(*keys: NDArray) -> Ints:
    """The offsets of the runs within which every key is constant."""
    new = np.zeros(len(keys[0]) + 1, np.bool_)
    new[0] = new[-1] = True
    for key in keys:
        new[1:-1] |= key[1:] != key[:-1]
    return new.nonzero()[0]


def run_sizes(start: Ints) -> Ints:
    return start[1:] - start[:-1]


def over_runs(values: NDArray, start: Ints) -> NDArray:
    """For each item, the value of the run that holds it."""
    return values.repeat(start[1:] - start[:-1])


def run_index(start: Ints) -> Ints:
    """For each item, the number of the run that holds it."""
    return over_runs(np.arange(len(start) - 1), start)


def count_in_runs(items: Ints, start: Ints) -> Ints:
    """How many of some items, given by their ascending positions, are in each run."""
    return run_sizes(items.searchsorted(start))


def between(ascending: Floats, limits: tuple[float, float]) -> slice:
    """Where the numbers from the first limit to the second are."""
    return slice(ascending.searchsorted(limits[0]), ascending.searchsorted(limits[1], side="right"))


def marked(places: Ints, size: int) -> Bools:
    """A mask of that size, true at the given places."""
    marks = np.zeros(size, np.bool_)
    marks[places] = True
    return marks


def read_only(values: Any, kind: Any = np.float64) -> Floats:
    """Numbers of one type for Numba, so that a function is compiled once whatever its callers hold."""
    array = np.ascontiguousarray(values, kind)
    if not array.flags.writeable:
        return array
    view = array.view()
    view.setflags(write=False)
    return view


def sorted_shares(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The values in ascending order, and the share of the weight that each holds."""
    order = np.argsort(values)
    return values[order], weights[order] / weights.sum()


def one_per_group(values: np.ndarray, group: Ints) -> np.ndarray:
    """One of the values in each group."""
    chosen = np.empty(group.max() + 1, values.dtype)
    chosen[group] = values
    return chosen


def row_means(values: Floats) -> Floats:
    """The mean of each row's numbers, leaving out NaN. NaN for a row that has none."""
    missing = np.isnan(values)
    if not missing.any():
        return values.sum(axis=1) / values.shape[1]
    known = values.shape[1] - missing.sum(axis=1)
    return np.where(missing, 0.0, values).sum(axis=1) / np.where(known > 0, known, np.nan)


def root_mean_squares(errors: Floats) -> Floats:
    """Each row's root mean square, safe from overflow."""
    largest = np.fmax.reduce(np.abs(errors), axis=1)
    unit = np.where((largest > 0) & (largest < np.inf), largest, 1.0)
    return unit * np.sqrt(row_means((errors / unit[:, np.newaxis]) ** 2))


def generalised_inverse(products: Floats, diagonal: bool = False) -> Floats:
    """That of a matrix of sums of products, or of each in a stack. It is quicker if they are known to be `diagonal`."""
    squares = products.diagonal(axis1=-2, axis2=-1)
    scale = np.where(squares > 0, squares, np.inf) ** -0.5
    scales = scale[..., np.newaxis, :] * scale[..., np.newaxis]
    if diagonal:
        return scales * np.eye(scale.shape[-1])
    return np.linalg.pinv(products * scales, REDUNDANT, hermitian=True) * scales


def units_of(smallest: Floats, largest: Floats) -> Floats:
    """A power of two to divide each range of values by. It is 1 unless their squares would overflow or vanish."""
    sizes = np.maximum(-smallest, largest)
    return np.where((sizes == 0) | ((sizes > 1e-50) & (sizes < 1e50)), 1.0, np.ldexp(0.5, np.frexp(sizes)[1]))
