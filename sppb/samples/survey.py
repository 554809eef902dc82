"""What a `Sample` holds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sppb.contracts import Sampling
from sppb.samples.stages import Stages
from sppb.samples.table import Table
from sppb.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Survey:
    """A table and its design. "Rows" from here on are those that carry weight, in the order of `table_rows`.

    Attributes:
        table: The user's data.
        table_rows: Where each row is in the table.
        weights: The final weight of each row.
        alike: Numbers the runs of rows that the design cannot tell apart.
        stages: How the rows were drawn.
        notes: What was assumed about the design.
        caution: What is wrong with every standard error, if anything.
    """

    table: Table
    table_rows: Ints
    weights: Floats
    alike: Ints
    stages: Stages
    notes: tuple[str, ...] = ()
    caution: str | None = None

    @cached_property
    def sampling(self) -> Sampling:
        stages = self.stages
        return Sampling(
            design=stages.design,
            clustered=stages.clustered,
            stratum=stages.stratum,
            unit=stages.row_unit,
            pi=stages.first.pi,
            by_chance=stages.sampled,
            units_per_weight=np.inf if stages.with_replacement else stages.weight_scale,
        )

    def __str__(self) -> str:
        stages, strata = self.stages, len(self.stages.first.start) - 1
        replaced = stages.with_replacement
        parts = ["drawn with replacement (no finite population correction)" if replaced else stages.design.name]
        parts += [f"{strata:,} strata"] if strata > 1 else []
        if stages.clustered:
            parts.append(f"{len(stages.first.pi):,} clusters" + (" in two stages" if stages.second else ""))
        parts.append(f"n = {len(self.weights):,}")
        parts += [] if replaced else [f"N = {self.weights.sum():,.0f}"]
        return "; ".join([", ".join(parts), *self.notes])
