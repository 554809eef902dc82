"""The poverty threshold and rate. The line is drawn anew in each replicate."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from sppb.engine.rules import quantiles_by_rule
from sppb.estimands.records import Estimand, Heading, Reading, Statistic
from sppb.samples.domains import Domain, Domains
from sppb.support.arrays import Floats, Ints, sorted_shares
from sppb.support.errors import InputError, unknown_name

MEDIANS = {"sample": "the whole sample's median", "domain": "each domain's own median"}
USUAL_MEDIAN = {"poverty-rate": "sample", "poverty-threshold": "domain"}
NEGATIVE = "the median is negative, so the poverty line lies above it and does not mark the poor"


class PovertyLine(NamedTuple):
    """A `share` of the median of the whole "sample", or of each "domain", by some `rule`."""

    share: float
    whose: str
    rule: str

    def of(self, values: Floats, weights: Floats) -> float:
        return self.share * float(quantiles_by_rule(*sorted_shares(values, weights), [0.5], self.rule)[0])

    def __str__(self) -> str:
        return f"Poverty line: {100 * self.share:g}% of {MEDIANS[self.whose]}"


def check_line(name: str, share: Any, whose: str | None, rule: str) -> PovertyLine | None:
    """The line of an indicator, if it has one."""
    if not isinstance(share, numbers.Real) or not 0 < float(share) < math.inf:
        raise InputError(f"`median_share=` must be a positive number such as 0.6, not {share!r}.")
    if whose is not None and whose not in MEDIANS:
        raise InputError(unknown_name("choice for `poverty_line=`", whose, MEDIANS))
    if whose is not None and name not in USUAL_MEDIAN:
        raise InputError(f"The indicator {name!r} has no poverty line. Leave out `poverty_line=`.")
    return PovertyLine(float(share), whose or USUAL_MEDIAN[name], rule) if name in USUAL_MEDIAN else None


def _rates(line: PovertyLine, groups: list[Domain], n_rows: int) -> Statistic:
    """The share below the line: of everyone that the line is drawn from, and then of each group among them."""
    group = np.full(n_rows, len(groups))
    for g, domain in enumerate(groups):
        group[domain.rows] = g

    def rates(values: Floats, weights: Floats, rows: Ints) -> Floats:
        poor_weights = weights * (values < line.of(values, weights))
        poor, everyone = (np.bincount(group[rows], w, len(groups) + 1) for w in (poor_weights, weights))
        by_group = poor[:-1] / np.where(everyone > 0, everyone, np.nan)[:-1]
        return np.append(poor.sum() / everyone.sum(), by_group)

    return Statistic(rates, 1 + len(groups), rests_on_quantiles=True)


def _estimand(domain: Domain, name: str, line: PovertyLine, threshold: float, reading: Reading) -> Estimand:
    return Estimand(
        Heading.of(domain, name, poverty_line=line.whose, threshold=threshold),
        (reading,),
        factor=1.0 if reading.statistic else line.share,
        bounds=(0.0, 1.0) if reading.statistic else (-math.inf, math.inf),
        reason=domain.reason,
        caution=NEGATIVE if threshold < 0 else None,
    )


def poverty(domains: Domains, name: str, line: PovertyLine) -> list[Estimand]:
    """The threshold or the rate of each domain."""
    estimands, own_rate = [], _rates(line, [], domains.n_rows)
    for column in domains.by_column:
        if line.whose == "sample":
            everyone, rates = domains.whole_sample(column[0].variable), _rates(line, column, domains.n_rows)
            readings = [Reading(everyone, None, rates, 1 + g) for g in range(len(column))]
        else:
            readings = [Reading(domain, None, own_rate) for domain in column]
        bases = dict.fromkeys(reading.domain for reading in readings)
        thresholds = {base: math.nan if base.reason else line.of(base.values, base.weights) for base in bases}
        for domain, reading in zip(column, readings, strict=True):
            wanted = reading if name == "poverty-rate" else Reading(reading.domain, 0.5)
            estimands.append(_estimand(domain, name, line, thresholds[reading.domain], wanted))
    return estimands
