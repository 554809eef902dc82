"""Strata of neighbouring units, which stand for a design that spreads its sample over the frame.

Units that tie on every column stay together, since the design can only have taken them in random order.
"""

from dataclasses import replace

import numpy as np

from sppb.samples.design.variables import Variables
from sppb.samples.design.weighting import Weighting
from sppb.support.arrays import Floats, Ints, count_in_runs, one_per_group, over_runs, run_index
from sppb.support.sorting import combine, same_as_previous


def _in_order(counts: Ints) -> Ints:
    """The group of each of some ordered points, which hold so many units. One that is left over joins the last."""
    groups, group, held = np.empty(len(counts), np.int64), 0, 0
    for k, count in enumerate(counts.tolist()):
        groups[k], held = group, held + count
        if held > 1:
            group, held = group + 1, 0
    return np.minimum(groups, max(group - 1, 0))


def _nearest(points: Floats, counts: Ints) -> Ints:
    """The closest two points that are still alone make a pair. One whose nearest is taken joins that one's group."""
    from scipy.spatial import KDTree

    groups, alone = np.arange(len(points)), (counts == 1).tolist()
    if len(points) == 1:
        return groups
    points = points / np.abs(points).max()
    distances, nearest = (np.asarray(found)[:, 0] for found in KDTree(points).query(points, [2]))
    for k in distances.argsort(kind="stable").tolist():
        if alone[k]:
            groups[k], alone[k], alone[nearest[k]] = groups[nearest[k]], False, False
    return groups


def _groups(columns: Floats, kind: str) -> Ints:
    """The group of each unit of one stratum."""
    point = combine(*columns.T)
    counts, points = np.bincount(point), columns[one_per_group(np.arange(len(point)), point)]
    return (_in_order(counts) if kind == "ordered" else _nearest(points, counts))[point]


def in_neighbourhoods(variables: Variables, weighting: Weighting, kind: str) -> tuple[Variables, Weighting]:
    """The same sample, with each stratum divided. Its certain units form one part."""
    columns = np.column_stack([variables.per_unit(column) for column in variables.columns.values()])
    start, uncertain = variables.unit_starts(), variables.per_unit(weighting.first) < 1
    part = np.full(len(columns), -1)
    for first, last in zip(start[:-1].tolist(), start[1:].tolist(), strict=True):
        if len(units := first + uncertain[first:last].nonzero()[0]):
            part[units] = _groups(columns[units], kind)
    part = combine(run_index(start), part)
    part = over_runs(part, variables.starts[1]) if variables.clustered else part

    # Nothing is known of a unit without weight, so such units are spread evenly over their stratum.
    rows, counts = variables.starts[0], count_in_runs(variables.empty[0], variables.starts[0])
    by_chance = (weighting.first < 1).nonzero()[0]
    empty = [
        own[(2 * np.arange(counts[s]) + 1) * len(own) // (2 * counts[s])] if len(own) else np.full(counts[s], rows[s])
        for s in counts.nonzero()[0]
        for own in [by_chance[slice(*by_chance.searchsorted(rows[s : s + 2]))]]
    ]
    spread = replace(variables, empty=[np.concatenate([variables.empty[0][:0], *empty]), *variables.empty[1:]])
    order = part.argsort(kind="stable")
    alike = same_as_previous((~variables.alike).cumsum()[order])
    return replace(spread.regrouped(order, part), alike=alike), weighting.taken(order)
