"""A statistic of the user's own, of one column or several, which returns one figure or several."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from sppb.engine.ranked import Ranked
from sppb.estimands.estimands import Estimands, end_to_end, estimands_of
from sppb.estimands.estimator import Estimator
from sppb.samples.domains import Domains
from sppb.samples.partition import Partition
from sppb.support.arrays import Floats, Ints
from sppb.support.columns import objects
from sppb.support.errors import InputError


def takes_columns_together(statistic: Callable[..., Any], n_columns: int) -> bool:
    """Whether it has an argument for each of several columns, and one for the weights."""
    try:
        arguments = inspect.signature(statistic).parameters.values()
    except (TypeError, ValueError):
        return False
    needed = [one for one in arguments if one.default is one.empty and one.kind <= one.POSITIONAL_OR_KEYWORD]
    if len(needed) > 2 and len(needed) != n_columns + 1:
        raise InputError(
            f"The statistic takes {len(needed)} arguments, which is {len(needed) - 1} columns and the weights. Name as "
            f"many columns, not {n_columns}."
        )
    return len(needed) > 2


def _numbers(answer: Any) -> Floats:
    try:
        figures = np.asarray(list(answer.values()) if isinstance(answer, Mapping) else answer)
    except ValueError:
        figures = np.asarray(None)
    if figures.ndim > 1 or not figures.size or figures.dtype.kind not in "biuf":
        raise InputError(f"The statistic must return one number, or a list or a dict of them, but returned {answer!r}.")
    return figures.astype(np.float64).ravel()


def _names(statistic: Callable[..., Any], answer: Any) -> list[str]:
    name = getattr(statistic, "__name__", "statistic").replace("<lambda>", "statistic")
    if keys := list(answer) if isinstance(answer, Mapping) else getattr(answer, "_fields", None):
        return list(map(str, keys))
    return [f"{name}[{k}]" for k in range(len(_numbers(answer)))] if np.iterable(answer) else [name]


@dataclass(frozen=True, eq=False, kw_only=True)
class Own(Estimator):
    """Each `item` is one of the `width` figures of `function(values, weights, rows)`."""

    function: Callable[[Floats, Floats, Ints], Any]
    width: int
    has_influence: bool = False

    def values(self, ranked: Ranked) -> Floats:
        found = np.empty((len(ranked), self.width))
        for d, (first, last) in enumerate(pairwise(ranked.start.tolist())):
            values, weights = ranked.values[first:last].copy(), ranked.weights[first:last].copy()
            if len(figures := _numbers(self.function(values, weights, ranked.rows[first:last]))) != self.width:
                raise InputError(
                    f"The statistic returned {self.width} figures, and then {len(figures)}. Keep one number of them."
                )
            found[d] = figures
        return found[self.domain, self.item]


def own_statistics(statistic: Callable[..., Any], further: Sequence[str], partition: Partition) -> list[Estimands]:
    """Each of its figures in each domain. It gets the `further` columns after the study column."""
    columns = [partition.columns[name] for name in further]

    def answer(values: Floats, weights: Floats, rows: Ints) -> Any:
        return statistic(values, *(column[rows] for column in columns), weights)

    usable = ((one.ranked, d) for one in partition.by_column for d, why in enumerate(one.facts.reason) if not why)
    tried = next((ranked.take(np.array([d])) for ranked, d in usable), None)
    names = objects(_names(statistic, answer(tried.values.copy(), tried.weights.copy(), tried.rows) if tried else 0.0))

    def of_column(domains: Domains) -> Estimands:
        domain, item = np.divmod(np.arange(len(domains) * len(names)), len(names))
        table = estimands_of(
            names[item], Own(domains=domains, domain=domain, item=item, function=answer, width=len(names))
        )
        return table.with_headings(variable=", ".join(map(str, [domains.variable, *further]))) if further else table

    return end_to_end([[of_column(domains)] for domains in partition.by_column])
