"""How many units each stratum gives, and with what probabilities."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sppb.options import whole_number
from sppb.samples.labels import label_text
from sppb.support.arrays import Bools, Floats, Ints
from sppb.support.errors import InputError, listing, unknown_name

RULES = ("proportional", "neyman", "equal")


def _in_proportion(sizes: Ints, n: int, most: Ints) -> Ints:
    """Whole n_h near n N_h / N, from 2 to `most`. The last units go to the largest remainders."""
    shares = np.minimum(most, 2)
    shares = np.maximum(shares, (n - shares.sum()) * sizes // sizes.sum())
    while shares.sum() > n:
        shares[np.argmax(shares)] -= 1
    for _ in range(n - shares.sum()):
        shares[np.argmax(np.where(shares < most, n * sizes / sizes.sum() - shares, -np.inf))] += 1
    return shares


def _neyman(importance: Floats, n: int, most: Ints) -> Ints:
    """The whole n_h that minimise Σ (N_h S_h)² / n_h, given each N_h S_h. Each next unit goes where it gains most."""
    shares = np.minimum(most, 2)
    for _ in range(n - shares.sum()):
        shares[np.argmax(np.where(shares < most, importance / np.sqrt(shares * (shares + 1.0)), -np.inf))] += 1
    return shares


def stratum_numbers(labels: Sequence[Any], names: Sequence[str], option: str) -> list[int]:
    for label in labels:
        if label_text(label) not in names:
            raise InputError(f"In `{option}=`: {unknown_name('stratum', label_text(label), names)}")
    return [names.index(label_text(label)) for label in labels]


def given_sizes(allocation: Any, names: Sequence[str], sizes: Ints, whole: Bools, replace: bool) -> Ints:
    """The user's own sample sizes: by label, or in the order of the strata. Those taken `whole` need none."""
    if not isinstance(allocation, Mapping):
        listed = names if len(allocation) == len(names) else [n for n, w in zip(names, whole, strict=True) if not w]
        if len(allocation) != len(listed):
            raise InputError(f"`allocation=` needs a size for each of the strata {listing(listed)}.")
        allocation = dict(zip(listed, allocation, strict=True))
    shares = np.where(whole, sizes, 0)
    for s, share in zip(stratum_numbers(list(allocation), names, "allocation"), allocation.values(), strict=True):
        shares[s] = whole_number("allocation", share, min(sizes[s], 2))
    problems = {
        "has no size": shares == 0,
        "is more than the population's units": (shares > sizes) & (not replace),
        "contradicts `take_all=`": whole & (shares != sizes),
    }
    for problem, bad in problems.items():
        if bad.any():
            raise InputError(f"`allocation=` {problem} in stratum {names[bad.argmax()]!r}. Correct it.")
    if not replace and (shares == sizes).all():
        raise InputError("`allocation=` takes the whole population, which leaves no error to study. Lower a size.")
    return shares


def allocate(rule: str, n: int, sizes: Ints, spreads: Floats, whole: Bools, replace: bool) -> Ints:
    """`n` units shared among strata of some `sizes`: all of those taken `whole`, and at least two of each other."""
    if rule not in RULES:
        raise InputError(unknown_name("allocation", rule, RULES) + " Or give each stratum's sample size.")
    most = np.where(whole | (not replace), sizes, n)
    least = np.where(whole, sizes, np.minimum(most, 2)).sum()
    if n < least or (n >= sizes.sum() and not replace) or whole.all():
        needs = "two for each stratum" + ", and all of `take_all=`" * bool(whole.any())
        raise InputError(
            f"`sample_size=` must be at least {least} ({needs}) and below the population's {sizes.sum():,} sampling "
            f"units, not {n:,}."
        )
    shares, left, rest = sizes.copy(), n - sizes[whole].sum(), ~whole
    if rule == "proportional":
        shares[rest] = _in_proportion(sizes[rest], left, most[rest])
    else:
        importance = sizes * spreads if rule == "neyman" else np.ones(len(sizes))
        shares[rest] = _neyman(importance[rest], left, most[rest])
    return shares
