"""From whatever the user knows (weights, probabilities, population sizes) to each stage's inclusion probabilities.

docs/designs.md states these rules for users.
"""

from dataclasses import dataclass, replace

import numpy as np

from sppb import limits
from sppb.arrays import Bools, Floats, Ints
from sppb.contracts import Design
from sppb.errors import InputError
from sppb.table import name_rows
from sppb.variables import Variables

# Sampling with replacement is sampling from a population so large that no finite population correction shows.
REPLACEMENT_PI = 2.0**-30
SAME = 1e-6  # Weights this close, relatively, are equal. Files often hold them in single precision.

OFFER = "Give `population_size=`: a number, a column, or inf for no finite population correction."


@dataclass(frozen=True, eq=False)
class Weighting:
    """For each row, the inclusion probability at each stage, and the rest of its weight. See `Frame`."""

    first: Floats
    second: Floats | None
    mass: Floats | None
    inflation: float
    with_replacement: bool


def one_per_group(values: np.ndarray, group: Ints) -> np.ndarray:
    """One of the values in each group."""
    chosen = np.empty(group.max() + 1, values.dtype)
    chosen[group] = values
    return chosen


def varies(values: Floats, group: Ints) -> Bools:
    """Which rows differ from another in their group."""
    other = one_per_group(values, group)[group]
    return (values < other * (1 - SAME)) | (values > other * (1 + SAME))


def _total(values: Floats, unit: Ints, group: Ints) -> Floats:
    """For each row, the sum over the units of its group of a value that is constant in a unit."""
    return np.bincount(one_per_group(group, unit), one_per_group(values, unit))[group]


def _sampling_fraction(variables: Variables, stage: int, size: Floats) -> Floats:
    """n/N for each row, after checking the population sizes of one stage."""
    group = variables.units[0] if stage else variables.stratum
    sampled = _total(np.ones(len(size)), variables.units[stage], group)

    def place(bad: Bools) -> str:
        if stage:
            return f"the clusters of {name_rows(variables.rows[bad])}"
        return variables.name_strata(variables.stratum[bad])

    if (small := size < sampled * (1 - 1e-9)).any():
        raise InputError(
            f"The population size ({size[small][0]:g}) is smaller than the sample ({sampled[small][0]:g}) in "
            f"{place(small)}. `population_size=` counts the population's units, and is not a sampling fraction."
        )
    if (bad := varies(size, group)).any():
        raise InputError(
            f"The population size varies within {place(bad)}. It must be one number for each "
            f"{'cluster' if stage else 'stratum: check `strata=`'}."
        )
    return np.where(np.isinf(size), REPLACEMENT_PI, np.minimum(sampled / one_per_group(size, group)[group], 1.0))


def _are_scaled(weights: Floats) -> str | None:
    if abs(weights.sum() - 1) < 1e-3:
        return "sum"
    return "mean" if abs(weights.mean() - 1) < 1e-3 and weights.min() < 1 - SAME else None


def _expand(weights: Floats, total: Floats | float, size: Floats | float) -> Floats:
    """Weights that add up to the population size, unless they plausibly count its units already."""
    counts_units = weights.min() >= 1 - SAME and weights.mean() > 1 + SAME and 0.5 < np.mean(total / size) < 2
    return weights if counts_units else weights * (size / total)


def _first_stage(variables: Variables, design: Design | None) -> Floats:
    pi, size, weights, unit = variables.pi[0], variables.sizes[0], variables.weights, variables.units[0]
    # Weights tell the first stage's probabilities where the rows are its units, or where the user names its design.
    telling = not variables.clustered or (design is not None and len(variables.units) == 1)
    if weights is None or not telling or (variables.clustered and varies(weights, unit).any()):
        weights = None
    if size is None or variables.one_total:
        if pi is not None:
            return pi
        return np.full(len(unit), REPLACEMENT_PI) if weights is None else np.minimum(1 / weights, 1.0)
    fraction = _sampling_fraction(variables, 0, size)
    if pi is None and weights is not None and np.isfinite(size).any():
        if varies(weights, variables.stratum).any() or (design is not None and not design.fixed_size):
            total = _total(weights, unit, variables.stratum)
            pi = np.minimum(1 / _expand(weights, total, np.where(np.isinf(size), total, size)), 1.0)
    return np.where(np.isinf(size), REPLACEMENT_PI, fraction if pi is None else pi)


def _second_stage(variables: Variables) -> Floats | None:
    pi, size = variables.pi[1], variables.sizes[1]
    if size is not None and np.isinf(size).any():
        raise InputError("The second stage's population size is infinite. Leave it out, and give the final `weights=`.")
    fraction = None if size is None else _sampling_fraction(variables, 1, size)
    return fraction if pi is None else pi


def _settle_weights(variables: Variables) -> Variables:
    """Check the final weights against the rest, and bring them to the population's scale."""
    pi, size, weights = variables.pi[0], variables.sizes[0], variables.weights
    if pi is not None and variables.clustered and variables.pi[1] is None and variables.sizes[1] is None:
        if weights is None and (len(variables.units) > 1 or varies(pi, variables.units[0]).any()):
            # One probability for several stages is the overall one.
            return _settle_weights(replace(variables, pi=[None, None], weights=1 / pi))
    if weights is None:
        if variables.one_total and pi is None:
            raise InputError(
                "One population size does not say how large each stratum is. Give `population_size=` a column with "
                "each stratum's size, or add `weights=`."
            )
        if pi is None and size is not None and np.isinf(size).any() and not np.isinf(size).all():
            raise InputError(
                "Only some population sizes are infinite, so the strata's shares are unknown. Add `weights=`."
            )
        return variables
    if pi is not None and not variables.clustered and varies(weights * pi, np.zeros(len(pi), np.int64)).any():
        if np.ptp(weights * pi) > 1e-3 * np.mean(weights * pi):
            raise InputError("`weights=` and `pi=` disagree: a weight must be 1/π. Give only one of them.")
    if size is not None:
        weights = weights / weights.max() if not 1e-100 < weights.max() < 1e100 else weights
        if variables.one_total:
            _sampling_fraction(replace(variables, stratum=0 * variables.stratum, stratum_names=[]), 0, size)
            weights = _expand(weights, weights.sum(), size[0])
        return replace(variables, weights=weights)
    limits.check(weights.max(), limits.WEIGHT, "as a weight", f"If the weights are only relative: {OFFER}")
    if pi is None and (scaled := _are_scaled(weights)):
        raise InputError(
            f"The weights are scaled to a {scaled} of 1, so they do not say how large the population is. {OFFER}"
        )
    if pi is None and not variables.clustered and (small := weights < 1 - SAME).any():
        raise InputError(
            f"The weight is below 1 in {name_rows(variables.rows[small])}, which makes an inclusion probability above "
            f"1. If the weights are only relative: {OFFER}"
        )
    return variables


def derive_weighting(variables: Variables, design: Design | None) -> Weighting:
    """Each stage's inclusion probabilities, and what the final weights add to them."""
    variables = _settle_weights(variables)
    first, second = _first_stage(variables, design), _second_stage(variables)
    for stage, pi in enumerate([first, second]):
        if pi is not None and variables.clustered and (bad := varies(pi, variables.units[stage])).any():
            raise InputError(
                f"The inclusion probability of stage {stage + 1} varies within a sampling unit, in "
                f"{name_rows(variables.rows[bad])}. `pi=` takes one column for each stage in `clusters=`."
            )
    limits.check(1 / max(float(first.min()), 1e-300), limits.WEIGHT, "as a weight", f"Check the design. {OFFER}")
    infinite = variables.sizes[0] is not None and np.isinf(variables.sizes[0]).all()
    unknown = variables.pi[0] is None and bool((first == REPLACEMENT_PI).all()) and variables.clustered
    replaced = bool(infinite or unknown)
    within = 1.0 if second is None else 1 / second
    weights = variables.weights
    if weights is None and variables.pi[0] is not None:
        weights = within / variables.pi[0]
    if replaced:
        weights = np.ones(len(first)) * within if weights is None else weights
        return Weighting(first, None, weights / weights.mean(), 1 / (REPLACEMENT_PI * weights.mean()), True)
    mass = None if weights is None else weights * first / within
    if mass is not None and not (variables.clustered and mass.mean() > 1 + 10 * SAME):
        # The weights only say how rows compare. Above 1 in clusters, they show a stage that was not described.
        mass = mass / np.average(mass, weights=within / first)
        mass = None if np.abs(mass - 1).max() < SAME else mass
    return Weighting(first, second, mass, 1.0, False)
