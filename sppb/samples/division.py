"""Which domains each row of a sample is in."""

from typing import Any, NamedTuple

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.support.arrays import Bools, Floats, Ints, offsets
from sppb.support.columns import Objects, objects


class Division(NamedTuple):
    """Some domains, which may overlap.

    Attributes:
        layers: Sets of domains that do not. Each has the domain of each row, and how many domains it has. A row that is
            in none of them has that number.
        labels: Each domain's value in each `by` column.
        spans: For each domain, the periods that it is about.
    """

    layers: list[tuple[Ints, int]]
    labels: dict[Any, Objects]
    spans: Bools | None

    def and_the_whole(self, whole: "Division", labels: dict[Any, Any]) -> "Division":
        assert self.spans is not None
        assert whole.spans is not None
        labelled = {name: np.append(own, objects([labels[name]])) for name, own in self.labels.items()}
        return Division(self.layers + whole.layers, labelled, np.vstack([self.spans, whole.spans]))

    def sorted(
        self, values: Floats, weights: Floats, is_known: Bools, among: Bools | None, rule: str
    ) -> tuple[Ranked, Ints, Ints]:
        """Each domain's known rows by value. Then its other rows, and where each domain's start among those."""
        parts, missing, sizes = [], [], []
        for group, count in self.layers:
            group = group if among is None else np.where(among, group, count)
            lacking = (~is_known & (group < count)).nonzero()[0]
            missing.append(lacking[group[lacking].argsort(kind="stable")])
            sizes.append(np.bincount(group[lacking], minlength=count))
            parts.append(
                Ranked.in_groups(
                    values, weights, np.where(is_known, group, count) if len(lacking) else group, count, rule
                )
            )
        return Ranked.stack(parts), np.concatenate(missing), offsets(np.concatenate(sizes))
