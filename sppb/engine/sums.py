"""Sums for compiled code. Their terms may be reordered, so that they use vector instructions."""

from sppb.support.arrays import Floats
from sppb.support.jit import summing_helper


@summing_helper
def sum_of(terms: Floats) -> float:
    total = 0.0
    for i in range(len(terms)):
        total += terms[i]
    return total


@summing_helper
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
