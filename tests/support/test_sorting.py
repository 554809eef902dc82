"""Orders and numbers of rows, against plain calls of NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sppb.support.sorting import break_ties, combine, sort_order

ODD = np.array([0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf, 5e-324, -5e-324, 1.7e308, -1.7e308, 1.0, 1 + 2e-16])
KEYS = {
    "positive": lambda rng, n: rng.lognormal(size=n),
    "signed": lambda rng, n: rng.normal(size=n),
    "rounded": lambda rng, n: rng.exponential(size=n).round(1),
    "whole": lambda rng, n: rng.integers(-40, 4000, size=n) * 1.0,
    "counts": lambda rng, n: rng.integers(1, 2**20, size=n) * 1.0,
    "neighbours": lambda rng, n: rng.choice([1e-300, 1.0, 1e300], n) * (1 + rng.integers(50, size=n) * 2.0**-52),
    "odd": lambda rng, n: rng.choice(ODD, n),
    "gaps": lambda rng, n: rng.choice([np.nan, -np.nan, 0.0, 2.5], n),
    "codes": lambda rng, n: rng.integers(5, size=n),
    "many codes": lambda rng, n: rng.integers(-1, n, size=n),
    "extremes": lambda rng, n: rng.choice([-(2**63), -1, 0, 2**63 - 2, 2**63 - 1], n),
    "bytes": lambda rng, n: rng.integers(256, size=n, dtype=np.uint8),
    "flags": lambda rng, n: rng.random(n) < 0.9,
    "constant": lambda rng, n: np.full(n, 3.0),
}


@st.composite
def keys(draw, kinds=tuple(KEYS)):
    size, rng = draw(st.sampled_from([1, 7, 300, 2049])), np.random.default_rng(draw(st.integers(0, 99)))
    return [KEYS[kind](rng, size) for kind in draw(st.lists(st.sampled_from(kinds), min_size=1, max_size=4))]


@pytest.mark.parametrize("first", KEYS)
def test_every_pair_of_kinds(first):
    rng = np.random.default_rng(1)
    for second in KEYS:
        pair = KEYS[first](rng, 2000), KEYS[second](rng, 2000)
        copies = [key.copy() for key in pair]
        assert np.array_equal(sort_order(*pair), np.lexsort(copies[::-1]))
        assert [key.tobytes() for key in pair] == [key.tobytes() for key in copies]


@given(keys())
def test_equals_lexsort(keys):
    assert np.array_equal(sort_order(*keys), np.lexsort(keys[::-1]))


@given(keys(), st.sampled_from([0.0, 0.1, 0.9, 1.0]))
def test_break_ties(keys, share):
    rng = np.random.default_rng(1)
    order, tied = rng.permutation(len(keys[0])), np.append(False, rng.random(len(keys[0]) - 1) < share)
    expected = order[np.lexsort([*(key[order] for key in reversed(keys)), np.cumsum(~tied)])]
    assert np.array_equal(break_ties(order, tied, keys), expected)


@given(keys(("codes", "many codes", "rounded", "flags")))
def test_combine(keys):
    assert np.array_equal(combine(*keys), np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel())
