"""Which domains each row of a sample is in."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.engine.rules import Rule
from sppb.samples.cuts import Members
from sppb.samples.grouping import crossed
from sppb.samples.labels import Labels
from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, marked, offsets, one_per_group, ranges, run_sizes, run_starts
from sppb.support.columns import Objects


class Layer(NamedTuple):
    """Domains that share no weight, such as those of one breakdown.

    Attributes:
        group: The domain of each entry, or `size` if it is in none.
        size: The number of domains.
        rows, portions: Each entry's row and its share of that row's weight. Left out, the entries are the whole rows.
    """

    group: Ints
    size: int
    rows: Ints | None = None
    portions: Floats | None = None

    def of_entries(self, column: Any) -> Any:
        return column if self.rows is None else column[self.rows]

    def only(self, kept: Bools | None) -> "Layer":
        return self if kept is None else self._replace(group=np.where(self.of_entries(kept), self.group, self.size))

    def without_empty_domains(self) -> tuple["Layer", Ints]:
        """It comes with the domains that are left, of which there is at least one."""
        left = marked(self.group, self.size + 1)[:-1].nonzero()[0] if self.group.min() < self.size else np.array([0])
        return self._replace(
            group=np.where(self.group < self.size, left.searchsorted(self.group), len(left)), size=len(left)
        ), left

    def in_order(self, in_order: Callable[[Any], Any]) -> "Layer":
        """With the rows of the sample in place of the table's, given what takes a column from the one to the other."""
        if self.rows is None or self.portions is None:
            return self._replace(group=in_order(self.group))
        start = run_starts(self.rows)
        entries = ranges(in_order(start[:-1]), sizes := in_order(run_sizes(start)))
        return Layer(self.group[entries], self.size, np.arange(len(sizes)).repeat(sizes), self.portions[entries])

    def sorted(self, values: Floats, weights: Floats, is_known: Bools, rule: Rule) -> tuple[Ranked, Ints, Ints]:
        """Each domain's known rows by value. Then its other rows, and how many those are."""
        (group, count, rows, portions), is_known = self, self.of_entries(is_known)
        lacking = (~is_known & (group < count)).nonzero()[0]
        missing, sizes = lacking[group[lacking].argsort(kind="stable")], np.bincount(group[lacking], minlength=count)
        group = np.where(is_known, group, count) if len(lacking) else group
        if rows is None or portions is None:
            return Ranked.in_groups(values, weights, group, count, rule), missing, sizes
        ranked = Ranked.in_groups(values[rows], weights[rows] * portions, group, count, rule)
        return replace(ranked, rows=rows[ranked.rows], portions=portions[ranked.rows]), rows[missing], sizes


def layer_of(labels: dict[str, Labels], size: int, split: tuple[str, Members] | None) -> tuple[Layer, dict[str, Ints]]:
    """A domain for each combination of some labels that the table has, and each domain's code in each of them.

    One of the labels may be that of groups between which some rows are `split`.
    """
    if not labels:
        return Layer(np.zeros(size, np.uint8), 1), {}
    rows = portions = None
    if split and split[0] in labels and len(split[1].rows) > size:
        cut, (rows, groups, portions) = split
        labels = {
            name: Labels(groups if name == cut else codes[rows], levels) for name, (codes, levels) in labels.items()
        }
    group = crossed(list(labels.values()), size)
    examples = one_per_group(np.arange(len(group)), group)
    limits.check(len(examples), limits.DOMAINS, "domains", "Check that `by=` names categories, not identifiers.")
    layer = Layer(group.astype(np.min_scalar_type(len(examples))), len(examples), rows, portions)
    return layer, {name: codes[examples] for name, (codes, _) in labels.items()}


class Division(NamedTuple):
    """Some domains, which may overlap.

    Attributes:
        layers: Sets of them that do not, end to end.
        labels: Each domain's value in each `by` column.
        spans: For each domain, the periods that it is about.
    """

    layers: list[Layer]
    labels: dict[Any, Objects]
    spans: Bools | None

    @property
    def layer(self) -> Ints:
        """That of each domain."""
        return np.arange(len(self.layers)).repeat([layer.size for layer in self.layers])

    def sorted(
        self, values: Floats, weights: Floats, is_known: Bools, among: Bools | None, rule: Rule
    ) -> tuple[Ranked, Ints, Ints]:
        """Each domain's known rows by value. Then its other rows, and where each domain's start among those."""
        found = (layer.only(among).sorted(values, weights, is_known, rule) for layer in self.layers)
        parts, missing, sizes = zip(*found, strict=True)
        return Ranked.stack(list(parts)), np.concatenate(missing), offsets(np.concatenate(sizes))
