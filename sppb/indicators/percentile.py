"""The median and any percentile, so that they can stand in one table with means."""

import re

from sppb.contracts import Indicator
from sppb.estimands.estimands import Estimands, estimands_of
from sppb.estimands.quantiles import Quantiles
from sppb.indicators.built_in import BuiltIn, IndicatorCall, of_one_domain
from sppb.samples.domains import Domains
from sppb.support.errors import InputError

NAME = re.compile(r"p(\d+(?:\.\d+)?)")


def _percentile(name: str, level: float) -> Indicator:
    def estimands(indicator: Indicator, domains: Domains, call: IndicatorCall) -> list[Estimands]:
        return [estimands_of(name, Quantiles.of(domains, level))]

    function = of_one_domain(lambda ranked: ranked.quantiles_at([level])[:, 0])
    description = "The median, or any percentile, such as p95"
    return BuiltIn(name, function, description=description, estimands=estimands, variant=_variant, takes_brackets=True)


def _variant(name: str) -> Indicator | None:
    if not (match := NAME.fullmatch(name)):
        return None
    if not 0 < (percent := float(match[1])) < 100:
        raise InputError(f"The percentile {name!r} must lie between 0 and 100, as in 'p95'.")
    return _percentile(name, percent / 100)


MEDIAN = _percentile("median", 0.5)
