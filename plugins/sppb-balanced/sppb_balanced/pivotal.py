"""The local pivotal method (Grafström, Lundström and Schelin, 2012): a random unit duels with its nearest neighbour.

The neighbours come from a k-d tree. It is an order of the units in which each range is split at its middle unit.
"""

from typing import NamedTuple

import numpy as np

from sppb_balanced.common import DECIDED, Floats, Ints, compiled

DEEPEST = 128  # The ranges that can wait at once, which is two for each halving.


class Tree(NamedTuple):
    """For the range that is split at each place: the column, and how many of its units are still undecided."""

    points: Floats
    column: Ints
    undecided: Ints


@compiled
def plant(columns: Floats, order: Ints) -> Tree:
    """Each range is split on the column in which it is widest. This rearranges `order`."""
    column, counts, waiting = np.zeros(len(order), np.int64), np.zeros(len(order), np.int64), [(0, len(order))]
    while waiting:
        low, high = waiting.pop()
        if high > low:
            middle, own, widest = (low + high) // 2, order[low:high], -1.0
            for k in range(columns.shape[1]):
                values = columns[own, k]
                width = values.max() - values.min()
                if width > widest:
                    column[middle], widest = k, width
            order[low:high] = own[np.argsort(columns[own, column[middle]], kind="mergesort")]
            counts[middle] = high - low
            waiting.append((low, middle))
            waiting.append((middle + 1, high))
    return Tree(columns[order], column, counts)


@compiled
def remove(tree: Tree, place: int) -> None:
    low, high, middle = 0, len(tree.points), -1
    while middle != place:
        middle = (low + high) // 2
        tree.undecided[middle] -= 1
        low, high = (low, middle) if place < middle else (middle + 1, high)


@compiled
def nearest(tree: Tree, is_open: Ints, place: int, waiting: Floats) -> int:
    """The nearest other unit that is undecided, or −1. A range waits with the least distance that it could hold."""
    best, least, count = -1, np.inf, 1
    waiting[0, 0], waiting[0, 1], waiting[0, 2] = 0, len(tree.points), 0.0
    while count:
        count -= 1
        low, high, bound = int(waiting[count, 0]), int(waiting[count, 1]), waiting[count, 2]
        while low < high and bound < least and tree.undecided[(low + high) // 2]:
            middle, distance = (low + high) // 2, 0.0
            for k in range(tree.points.shape[1]):
                distance += (tree.points[middle, k] - tree.points[place, k]) ** 2
            if distance < least and is_open[middle] and middle != place:
                best, least = middle, distance
            gap = tree.points[place, tree.column[middle]] - tree.points[middle, tree.column[middle]]
            is_below = gap < 0 or (gap == 0 and place < middle)
            waiting[count, 0], waiting[count, 1] = (middle + 1, high) if is_below else (low, middle)
            waiting[count, 2], count = max(bound, gap * gap), count + 1
            low, high = (low, middle) if is_below else (middle + 1, high)
    return best


@compiled
def draw(pi: Floats, columns: Floats, rng: np.random.Generator) -> Ints:
    order = np.flatnonzero((pi > DECIDED) & (pi < 1 - DECIDED))
    order = order[np.argsort(rng.random(len(order)))]
    tree = plant(columns / max(np.abs(columns).max(), 1e-300), order)
    chances, is_open, waiting = pi[order], np.ones(len(order), np.bool_), np.empty((DEEPEST, 3))
    pool, left = np.arange(len(order)), len(order)
    while left:
        picked = int(rng.random() * left)
        a = pool[picked]
        b = nearest(tree, is_open, a, waiting) if is_open[a] else -1
        if b < 0:
            left -= 1
            pool[picked] = pool[left]
            continue
        total = chances[a] + chances[b]
        high, low = min(total, 1.0), max(total - 1, 0.0)
        chances[a], chances[b] = (high, low) if rng.random() * (high - low) < chances[a] - low else (low, high)
        for unit in (a, b):
            if not DECIDED < chances[unit] < 1 - DECIDED:
                is_open[unit] = False
                remove(tree, unit)
    outcome = pi.copy()
    outcome[order] = chances
    return np.flatnonzero(outcome > 0.5)
