"""Arguments that a command line and a release file give as plain values, and that Python takes as objects."""

from collections.abc import Mapping, Sequence
from typing import Any

from sppb.samples.calibration.known_quantiles import Quantiles
from sppb.samples.cuts import Bands, ntiles
from sppb.support.errors import InputError, unknown_name

BESIDE_QUANTILES = ("total", "population_size")


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _known(entry: Any) -> Any:
    """A total, the counts of categories, or quantiles. A category named quantiles has a number, not a mapping."""
    if not isinstance(entry, dict) or not isinstance(entry.get("quantiles"), dict):
        return entry
    beside = {key: value for key, value in entry.items() if key != "quantiles"}
    if unknown := [key for key in beside if key not in BESIDE_QUANTILES]:
        raise InputError(unknown_name("key beside quantiles", unknown[0], BESIDE_QUANTILES))
    levels: dict[Any, Any] = {number_or_name(level): value for level, value in entry["quantiles"].items()}
    return Quantiles(levels, **beside)


def known_totals(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _known(entry) for name, entry in entries.items()}


def domains(
    by: Sequence[str], bands: Mapping[str, Bands], counts: Mapping[str, Any], within: Any, studied: Sequence[Any]
) -> list[Any] | None:
    """The columns of `by`, and then those that are cut. A column that is named by both keeps its place.

    Bands whose proportions are `studied` form no domains.
    """
    if within and not counts:
        raise InputError("`ntiles_within=` belongs to `ntiles=`. Add that.")
    if twice := bands.keys() & counts.keys():
        raise InputError(f"{min(twice)!r} is named by both `cut=` and `ntiles=`. Leave out one of them.")
    cuts: dict[str, Any] = {name: own for name, own in bands.items() if own not in studied}
    cuts |= {name: ntiles(name, count, within=within) for name, count in counts.items()}
    return list(({name: name for name in by} | cuts).values()) or None
