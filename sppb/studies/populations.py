"""Finite populations to draw from: the paper's four, or the user's own."""

import hashlib
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sppb.options import whole_number
from sppb.samples.table import Table, name_rows
from sppb.support import limits
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import InputError, unknown_name

MODELS = ("sym", "asym", "normal", "lognormal")
PAPER_SIZE = 7142


@dataclass(frozen=True, eq=False)
class Population:
    """Study values, with the size measure that unequal designs follow, and strata numbered from 0."""

    name: str
    values: Floats
    size: Floats | None
    stratum: Ints

    @cached_property
    def digest(self) -> str:
        """Identifies the content, so that a saved study is never resumed on other data."""
        arrays = (self.values, self.stratum, np.empty(0) if self.size is None else self.size)
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def _generate(model: str, units: int, seed: int) -> tuple[Floats, Floats | None]:
    """The paper's models. As there, a smaller population is the first part of a larger one."""
    first, second = (np.random.default_rng([seed, MODELS.index(model), k]) for k in range(2))
    noise = first.standard_normal(units)
    if model == "sym":
        size = second.chisquare(100, units)
        return 0.6 * size + 12 * noise, size
    if model == "asym":
        # The paper's 1.139 is the whole variance of log Y, of which the size explains 0.25.
        size = second.lognormal(3, 1, units)
        return np.sqrt(size) * np.exp(np.sqrt(1.139 - 0.25) * noise), size
    return (noise if model == "normal" else np.exp(noise)), None


def _from_table(table: Table, column: str | None, size: str | None, strata: Any) -> tuple[Floats, Floats | None, Ints]:
    if column is None:
        raise InputError("Name the population's study column with `column=`.")
    values = table.numbers(column)
    sizes = None if size is None else table.numbers(size)
    codes = table.labels(strata).codes if isinstance(strata, str) else np.zeros(table.size, np.int64)
    known = ~np.isnan(values)  # Units without a value are not part of the population.
    problems = {f"{column!r} is infinite": np.isinf(values), f"the stratum {strata!r} is missing": codes < 0}
    if sizes is not None:
        problems[f"the size {size!r} is missing or not positive"] = ~((sizes > 0) & (sizes < np.inf))
    for problem, bad in problems.items():
        if (bad & known).any():
            raise InputError(
                f"In the population, {problem} in {name_rows(np.flatnonzero(bad & known))}. Correct or remove them."
            )
    return values[known], None if sizes is None else sizes[known], codes[known]


def load_population(
    source: Any, *, units: int | None, column: str | None, size: str | None, strata: Any, seed: int, **reading: Any
) -> Population:
    """A model's name, a file or a table as a population of `units`. A number of `strata` cuts it by size."""
    if units is not None:
        limits.check(
            whole_number("population_size", units, 3), limits.BUILT_POPULATION, "units", "Lower `population_size=`."
        )
    if isinstance(source, str) and source in MODELS:
        if isinstance(strata, str):
            raise InputError(f"The population {source!r} has no columns. Give `strata=` a number of strata.")
        name, (values, sizes) = source, _generate(source, int(units or PAPER_SIZE), seed)
        codes = np.zeros(len(values), np.int64)
    else:
        name = str(column)
        if isinstance(source, str | os.PathLike):
            from sppb.files import read_columns

            if not Path(source).suffix and not Path(source).exists() and source != "-":
                raise InputError(unknown_name("population", source, MODELS) + " Or give the path of a file.")
            name, text = f"{Path(source).name}:{column}", [strata] if isinstance(strata, str) else []
            source = read_columns(source, [], numbers=[c for c in (column, size) if c], text=text, **reading)
        values, sizes, codes = _from_table(Table(source), column, size, strata)
        if units is not None and units != len(values):
            if units > len(values):
                raise InputError(
                    f"The population has {len(values):,} units, not {units:,}. Leave out `population_size=`."
                )
            kept = np.sort(np.random.default_rng(seed).permutation(len(values))[: int(units)])
            values, sizes, codes = values[kept], None if sizes is None else sizes[kept], codes[kept]
    if strata is not None and not isinstance(strata, str):
        order = np.arange(len(values)) if sizes is None else np.argsort(sizes, kind="stable")
        codes[order] = np.arange(len(values)) * whole_number("strata", strata, 1) // len(values)
    return Population(name, values, sizes, np.unique(codes, return_inverse=True)[1])
