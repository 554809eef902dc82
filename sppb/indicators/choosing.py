"""From the indicators that a user names to the estimands of each domain."""

from collections.abc import Sequence
from typing import Any

from sppb import registry
from sppb.contracts import Indicator
from sppb.estimands.estimands import Estimands, end_to_end
from sppb.indicators import plugged, sppb_indicators
from sppb.indicators.built_in import BuiltIn, IndicatorCall
from sppb.indicators.poverty_lines import USUAL_MEDIAN
from sppb.samples.design.variables import as_list
from sppb.samples.domains import Domains
from sppb.support.errors import InputError, PluginError

LORENZ = [f"share-p0-p{percent}" for percent in range(10, 100, 10)]


def indicator_named(name: Any) -> Indicator:
    """The indicator that `name` is, or that it names. The built-in names may be typed in capitals."""
    if isinstance(name, Indicator):
        return name
    known = registry.names(Indicator)
    if (name := str(name)) not in known and (name := name.lower()) not in known:
        for family in sppb_indicators():
            if isinstance(family, BuiltIn) and (variant := family.variant(name)):
                return variant
        raise InputError(str(registry.registry().unknown("indicator", name, known)))
    return registry.resolve(Indicator, name)


def _is_lorenz(name: Any) -> bool:
    return isinstance(name, str) and name.lower() == "lorenz" and name not in registry.names(Indicator)


def check_indicators(given: Any, between: Any) -> list[Indicator]:
    """One indicator or several, each once."""
    chosen: dict[str, Indicator] = {}
    names = [own for name in as_list(given) for own in (LORENZ if _is_lorenz(name) else [name])]
    for indicator in map(indicator_named, names):
        if chosen.setdefault(indicator.name, indicator) is not indicator and not isinstance(indicator, BuiltIn):
            raise PluginError(f"Two of the indicators are named {indicator.name!r}. Rename one of them.")
    if not chosen:
        raise InputError("Name at least one indicator, such as 'gini'.")
    comparing = [name for name, one in chosen.items() if isinstance(one, BuiltIn) and one.compares_groups]
    if comparing and between is None:
        raise InputError(
            f"The indicator {comparing[0]!r} compares two groups. Give `between=` a condition for the first, such as "
            "'age >= 65', or one for each."
        )
    if between is not None and not comparing:
        raise InputError("Only 'median-ratio' and 'median-gap' compare two groups. Leave out `between=`.")
    return list(chosen.values())


def estimands(indicators: Sequence[Indicator], call: IndicatorCall) -> list[Estimands]:
    """Each indicator of each domain, domain by domain."""

    shares = call.lines.shares

    def of_indicator(one: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
        return one.estimands(one, domains, call) if isinstance(one, BuiltIn) else [plugged.estimands(one, domains)]

    def of_column(domains: Domains) -> list[Estimands]:
        return [
            table.changed(place=(table.place * len(indicators) + k) * len(shares) + j)
            for k, one in enumerate(indicators)
            for j, share in enumerate(shares if one.name in USUAL_MEDIAN else shares[:1])
            for table in of_indicator(one, domains, call._replace(lines=call.lines._replace(share=share)))
        ]

    return end_to_end(list(map(of_column, call.partition.by_column)))
