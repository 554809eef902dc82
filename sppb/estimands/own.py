"""A statistic of the user's own, of one column or several, which returns one figure or several."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sppb.estimands.estimand import Estimand, Heading, Reading, Statistic
from sppb.samples.domains import Domains
from sppb.support.arrays import Floats, Ints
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


def own_statistics(domains: Domains, statistic: Callable[..., Any], further: Sequence[str] = ()) -> list[Estimand]:
    """Each of its figures in each domain. It gets the `further` columns after the study column."""
    columns = list(map(domains.column, further))

    def answer(values: Floats, weights: Floats, rows: Ints) -> Any:
        return statistic(values, *(column[rows] for column in columns), weights)

    def function(values: Floats, weights: Floats, rows: Ints) -> Floats:
        if len(figures := _numbers(answer(values, weights, rows))) != len(names):
            raise InputError(
                f"The statistic returned {len(names)} figures, and then {len(figures)}. Keep one number of them."
            )
        return figures

    tried = next((domain.ascending for domain in domains.all if not domain.reason), None)
    names = _names(statistic, answer(tried[1].copy(), tried[2].copy(), tried[0]) if tried else 0.0)
    read, estimands = Statistic(function, len(names)), []
    for domain in domains.all:
        for k, name in enumerate(names):
            heading = Heading.of(domain, name)
            heading.variable = ", ".join(map(str, [domain.variable, *further])) if further else domain.variable
            estimands.append(Estimand(heading, (Reading(domain, None, read, k),)))
    return estimands
