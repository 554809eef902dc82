"""From the plain values that a command line or a release file gives, to the arguments that Python takes."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, TypedDict

from sppb import api
from sppb.indicators import choosing
from sppb.indicators.poverty_lines import PovertyLines
from sppb.options import IndicatorOptions, Options, check_levels, check_options
from sppb.public_sample import Sample
from sppb.regression.formulas import Formula
from sppb.results.result import Result
from sppb.samples.brackets import Binning
from sppb.samples.calibration.known_quantiles import Quantiles
from sppb.samples.cuts import Bands, Ntiles, cut, ntiles
from sppb.samples.design.variables import as_list
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.single_imputation import Imputed
from sppb.support.declarations import Option, among, declared, shared_by, with_defaults
from sppb.support.errors import InputError, unknown_name

FUNCTIONS: dict[str, Callable[..., Result]] = {
    "quantile": api.quantile,
    "quantile-curve": api.quantile_curve,
    "indicator": api.indicator,
    "proportion": api.proportion,
    "ratio": api.ratio,
    "regression": api.quantile_regression,
}
BESIDE_QUANTILES = ("total", "population_size")
OF_NTILES = declared(ntiles)


class CutOptions(TypedDict, total=False):
    """The domains that Python makes with `sppb.cut` and `sppb.ntiles`."""

    cut: Annotated[Mapping[str, float | Sequence[float]], Option({}, "Bands of a number, as domains.")]
    ntiles: Annotated[
        Mapping[str, float | Sequence[float]],
        Option({}, "Groups cut at a column's quantiles, as domains: their number, or the levels of the cuts."),
    ]
    ntiles_within: Annotated[str | Sequence[str] | None, Option(None, "Columns whose labels each get their own cuts.")]
    ntiles_ties: Annotated[str, OF_NTILES["ties"]]
    ntiles_among: Annotated[str, OF_NTILES["among"]]


def own_options(command: str) -> dict[str, Option]:
    """The arguments of a command that the others do not share. The first says what is studied."""
    function = FUNCTIONS[command]
    taken = {**declared(function), **declared(shared_by(inspect.signature(inspect.unwrap(function))))}
    return {name: option for name, option in taken.items() if name != "sample" and name not in declared(Options)}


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


def design_of(given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Sample`. One that is an object in Python is given as a mapping of that object's arguments."""
    design = among(Sample, given)
    if "replicates" in design:
        design["replicates"] = ReplicateWeights(**design["replicates"])
    if "imputed" in design:
        design["imputed"] = [Imputed(**one) for one in as_list(design["imputed"])]
    if "calibrate_to" in design:
        design["calibrate_to"] = {name: _known(entry) for name, entry in design["calibrate_to"].items()}
    return design


def _cuts(given: Mapping[str, Any]) -> dict[str, Bands | Ntiles]:
    """The columns that are cut, at bounds or at quantiles."""
    listed = {name: labels for name, labels in given.get("labels", {}).items() if isinstance(labels, list)}
    bands = {name: cut(name, bounds, labels=listed.get(name)) for name, bounds in given.get("cut", {}).items()}
    counts = given.get("ntiles", {})
    how = {name: given[key] for name in ("within", "ties", "among") if (key := f"ntiles_{name}") in given}
    if how and not counts:
        raise InputError(f"`ntiles_{next(iter(how))}=` belongs to `ntiles=`. Add that.")
    if twice := bands.keys() & counts.keys():
        raise InputError(f"{min(twice)!r} is named by both `cut=` and `ntiles=`. Leave out one of them.")
    return {**bands, **{name: ntiles(name, count, **how) for name, count in counts.items()}}


def _domains(given: Mapping[str, Any], cuts: Mapping[str, Any], studied: Sequence[Any]) -> dict[str, Any]:
    """The columns of `by`, and then those that are cut. A column that is named by both keeps its place.

    A cut column that is in `by_each`, or whose proportions are `studied`, does not join `by`.
    """
    each = [cuts.get(name, name) for name in as_list(given.get("by_each"))]
    by = {name: name for name in as_list(given.get("by"))}
    by |= {name: own for name, own in cuts.items() if own not in (*studied, *each)}
    return {"by": list(by.values()) or None, "by_each": each or None}


def _check_indicators(arguments: Mapping[str, Any]) -> None:
    asked = with_defaults(IndicatorOptions, arguments)
    names = [one.name for one in choosing.check_indicators(arguments["name"], asked["between"])]
    PovertyLines.of(names, asked)


def arguments_of(command: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a command's function, checked as far as they can be without the data."""
    arguments = {name: given[name] for name in own_options(command) if name in given} | among(Options, given)
    check_options(**arguments)
    if "p" in arguments:
        check_levels(arguments["p"], ends=command == "quantile")
    if command == "indicator":
        _check_indicators(arguments)
    if command == "regression":
        Formula.of(arguments["formula"])
    Binning.of(arguments.get("bins"), arguments.get("bin_origin"))
    cuts = _cuts(given)
    if command == "proportion":
        arguments["of"] = [cuts.get(item, item) for item in as_list(arguments["of"])]
    return arguments | _domains(given, cuts, arguments.get("of", []))


def has_domains(arguments: Mapping[str, Any]) -> bool:
    return bool(arguments["by"] or arguments["by_each"])
