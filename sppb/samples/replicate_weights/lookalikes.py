"""Columns whose names say that they hold replicate weights, plausible values or the numbers of implicates."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from sppb.samples.replicate_weights.preset import find_column
from sppb.samples.replicate_weights.presets import PRESETS

FEWEST_REPLICATES = 12
FEWEST_PLAUSIBLE = 5
NUMBERED = re.compile(r"(.*?)([0-9]+)")
WEIGHT_STEM = re.compile(
    r"wt|wgt|weight|rep(?!ort)|fstr|brr|jk|jack|boot|bsw|raked|^(?:rw|wr|w|pw|bs)_?$", re.IGNORECASE
)
# As PISA, PIAAC, and TIMSS or PIRLS with their extensions name them: PV1MATH, PVLIT1, ASMMAT01, ASEREA01, PSPPHY01.
PLAUSIBLE = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"PV(?P<number>[0-9]+)_?(?P<stem>[A-Z]\w*)",
        r"PV(?P<stem>[A-Z]+)(?P<number>[0-9]+)",
        r"(?P<stem>[ABMP]S[EMPRS][A-Z]{3})(?P<number>0?[1-5])",
    )
]
WITH_ORIGINAL = (".imp", "_mi_m", "Imputation_")  # R's mice, Stata and SPSS number the incomplete data 0.
IMPLICATE = ("implicate", "imputation", "_imputation_", "IM0100", *WITH_ORIGINAL)


def plausible_values(names: Sequence[Any]) -> dict[str, list[Any]]:
    """Each set of plausible values, under its stem in lower case."""
    sets: dict[str, dict[int, Any]] = {}
    for name in names:
        if match := next(filter(None, (pattern.fullmatch(str(name)) for pattern in PLAUSIBLE)), None):
            sets.setdefault(match["stem"].lower(), {})[int(match["number"])] = name
    return {stem: [found[k] for k in sorted(found)] for stem, found in sets.items() if len(found) >= FEWEST_PLAUSIBLE}


@lru_cache(maxsize=16)  # Many samples in a row often have one header.
def unused_replicates(names: tuple[Any, ...]) -> str | None:
    """What to tell a user who has not asked for replicate weights, if there seem to be some."""
    sets: dict[str, list[str]] = {}
    for name in map(str, names):
        if (match := NUMBERED.fullmatch(name)) and WEIGHT_STEM.search(match[1]):
            sets.setdefault(match[1].upper(), []).append(name)
    stem, found = max(sets.items(), key=lambda item: len(item[1]), default=("", []))
    zones = bool(find_column(names, "JKZONE") and find_column(names, "JKREP"))
    if len(found) < FEWEST_REPLICATES and not zones:
        return None
    what = "JKZONE and JKREP define" if zones else f"The {len(found):,} columns {found[0]} to {found[-1]} look like"
    fitting = "timss" if zones else next((preset.name for preset in PRESETS.values() if stem in preset.stems), None)
    return (
        f"{what} replicate weights, and the design does not use them, so standard errors may be far too small. Give "
        f"`replicates=`, or a `preset=`{f' such as {fitting!r}' if fitting else ''}."
    )


@lru_cache(maxsize=16)
def unused_imputations(names: tuple[Any, ...]) -> str | None:
    """The warning for a table that seems to hold imputations, when the user has not asked for them."""
    if found := next(iter(plausible_values(names).values()), None):
        return (
            f"The columns {found[0]} to {found[-1]} look like plausible values, and the design does not combine them, "
            "so their standard errors would be too small. Name them in `imputations=`."
        )
    if (column := find_column(names, *IMPLICATE)) is not None:
        return (
            f"The column {column!r} seems to number stacked imputations, which would count as separate rows. If so, "
            "name it in `imputations=`."
        )
    if find_column(names, "Y1") and find_column(names, "YY1"):
        return "Y1 and YY1 mark the SCF's five stacked implicates. Give the `preset=` scf, or `imputations=`."
    return None
