"""The groups of arrays that travel together through the engine."""

from typing import NamedTuple

from sppb.support.arrays import Floats, Ints


class Stage(NamedTuple):
    """One stage of sampling.

    Attributes:
        start: Stratum `s` holds the units `start[s]` to `start[s + 1]`.
        pi: The inclusion probability of each unit.
        whole: floor(1/π): its copies in the fixed part of the pseudo-population.
        completion: 1/π − floor(1/π): its chance of one more. Each stratum is followed by a slot for its phantom unit.
        one_fewer: For each stratum, the chance that a resample leaves out one unit.
    """

    start: Ints
    pi: Floats
    whole: Ints
    completion: Floats
    one_fewer: Floats


class Margins(NamedTuple):
    """A sparse matrix of calibration variables, with a row for each sampled row.

    Attributes:
        column: `column[i, k]` is the total to which row `i` adds under the k-th variable.
        value: What it adds: 1 for a category, or its number.
        size: The number of totals.
    """

    column: Ints
    value: Floats
    size: int
