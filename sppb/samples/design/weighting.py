"""From whatever the user knows (weights, probabilities, population sizes) to each stage's inclusion probabilities.

docs/designs.md states these rules for users.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sppb.contracts import Design
from sppb.samples.design.variables import Variables
from sppb.samples.table import name_rows
from sppb.support import limits
from sppb.support.arrays import Bools, Floats, Ints, count_in_runs, over_runs, run_sizes
from sppb.support.errors import InputError, SppbWarning, warn
from sppb.support.sorting import is_constant

# Sampling with replacement is sampling from a population so large that no finite population correction shows.
REPLACEMENT_PI = 2.0**-30
SAME = 1e-6  # Weights this close, relatively, are equal. Files often hold them in single precision.
ROUNDED = 1e-3  # How far rounding in a file may take a weight from what its design says.
NOTABLE_FRACTION = 0.05  # A second stage left out loses up to the first stage's sampling fraction of the variance.

OFFER = "Give `population_size=`: a number, a column, or inf for no finite population correction."
PROBABILITIES = "No weight is above 1, so they look like inclusion probabilities: if so, name the column with `pi=`"
STAGE_UNKNOWN = (
    "the weights differ between clusters but do not count the population, so a second stage cannot be told from them "
    "and adds no variance; give both stages in `clusters=` and `population_size=`, or leave out `population_size=`"
)


@dataclass(frozen=True, eq=False)
class Weighting:
    """How each row was drawn, and what it weighs.

    Attributes:
        first: The inclusion probability of its first-stage unit.
        later: That of its unit at each later stage, within its unit of the stage before.
        final: The weight that every estimate uses. If the user gave weights, it is theirs.
        with_replacement: There is no finite population correction.
        notes: What was assumed, for the description of the design.
        caution: Why standard errors may be too small, if so.
    """

    first: Floats
    later: list[Floats]
    final: Floats
    with_replacement: bool
    notes: tuple[str, ...] = ()
    caution: str | None = None

    def taken(self, order: Ints) -> "Weighting":
        """This weighting, with the rows in another order."""
        return replace(self, first=self.first[order], later=[pi[order] for pi in self.later], final=self.final[order])


def varies(values: Floats, start: Ints) -> bool:
    """Whether the values differ within any of the runs of rows that begin at `start`."""
    if is_constant(values):
        return False
    lowest, highest = np.minimum.reduceat(values, start[:-1]), np.maximum.reduceat(values, start[:-1])
    return bool(np.count_nonzero(lowest < highest * (1 - SAME)))


def differing(values: Floats, start: Ints) -> Bools:
    """The rows to name where values vary: those below the largest of their run."""
    return values < over_runs(np.maximum.reduceat(values, start[:-1]), start) * (1 - SAME)


def _units_sampled(variables: Variables, stage: int) -> tuple[Ints, Ints]:
    """For each stratum (or cluster), the number of its units that carry weight, and the number drawn."""
    carrying = run_sizes(variables.unit_starts(stage))
    return carrying, carrying + count_in_runs(variables.empty[stage], variables.starts[stage])


def _sampling_fraction(variables: Variables, stage: int, size: Floats) -> Floats:
    """n/N for each row, after checking the population sizes of one stage."""
    start, (_, sampled) = variables.starts[stage], _units_sampled(variables, stage)

    def place(bad: Bools) -> str:
        return f"the clusters of {name_rows(variables.rows[bad])}" if stage else variables.name_strata(bad)

    if np.count_nonzero(np.minimum.reduceat(size, start[:-1]) < sampled * (1 - 1e-9)):
        small = size < (sampled := over_runs(sampled, start)) * (1 - 1e-9)
        raise InputError(
            f"The population size ({size[small][0]:g}) is smaller than the sample ({sampled[small][0]:g}) in "
            f"{place(small)}. `population_size=` counts the population's units, and is not a sampling fraction."
        )
    if varies(size, start):
        raise InputError(
            f"The population size varies within {place(differing(size, start))}. It must be one number for each "
            f"{'cluster' if stage else 'stratum: check `strata=`'}."
        )
    size = np.maximum.reduceat(size, start[:-1])
    return over_runs(np.where(np.isinf(size), REPLACEMENT_PI, np.minimum(sampled / size, 1.0)), start)


def _count_units(variables: Variables, weights: Floats, share_of_population: float) -> bool:
    """Whether weights that add up to some share of the population plausibly count its units, or are only relative."""
    carrying = 1 / (1 + len(variables.empty[0]) / variables.unit_starts()[-1])
    return bool(weights.mean() > 1 + ROUNDED and 0.5 * carrying < share_of_population < 2)


def _following_weights(variables: Variables, weights: Floats, size: Floats) -> Floats:
    """Probabilities inverse to the weights, scaled so that they stand for the population of each stratum."""
    start, unit_start = variables.starts[0], variables.unit_starts()
    size, total = np.maximum.reduceat(size, start[:-1]), np.add.reduceat(variables.per_unit(weights), unit_start[:-1])
    # Units of weight 0 stand for their share of the population, unless the other weights have taken it over.
    carrying, sampled = _units_sampled(variables, 0)
    population = np.clip(total, size * carrying / sampled, size)
    known = np.isfinite(size)
    share = np.average((total / size)[known], weights=run_sizes(start)[known])
    certain = (weights < 1 + SAME) & (weights.min() > 1 - SAME and _count_units(variables, weights, share))
    n_certain = count_in_runs(variables.per_unit(certain).nonzero()[0], unit_start)
    scaled = known & (n_certain < carrying)
    scale = np.divide(population - n_certain, total - n_certain, out=np.ones(len(size)), where=scaled)
    pi = _inverse(weights * over_runs(scale, start))
    pi[certain] = 1.0
    return pi


def _inverse(weights: Floats) -> Floats:
    """The probabilities that some weights stand for."""
    pi = 1 / weights
    return np.minimum(pi, 1.0, out=pi) if pi.max() > 1 else pi


def _shared_out(variables: Variables, weights: Floats, size: float) -> Floats:
    """n/N for each row, where the weights share one population size out among the strata.

    A stratum whose weights are 1 on average was taken whole, if they count the population's units.
    """
    start, (_, sampled) = variables.starts[0], _units_sampled(variables, 0)
    totals = np.add.reduceat(weights, start[:-1])
    whole = (totals < sampled * (1 + ROUNDED)) & _count_units(variables, weights, totals.sum() / size)
    if not whole.all():
        totals *= (size - sampled[whole].sum()) / totals[~whole].sum()
    return over_runs(np.where(whole, 1.0, np.minimum(sampled / totals, 1.0)), start)


def _first_stage(variables: Variables, design: Design | None) -> Floats:
    """Weights tell the probabilities only where nothing else does, or where the named design needs unequal ones."""
    pi, size, weights = variables.pi[0], variables.sizes[0], variables.weights
    unequal = design is not None and not design.equal_probabilities
    rows_are_units = variables.unit_starts()[-1] == len(variables.rows)
    if variables.one_total and pi is None and rows_are_units and not unequal:
        assert weights is not None
        assert size is not None
        return _shared_out(variables, weights, size[0])
    # They can tell them where the rows are the units, or where the user names the design of one stage of clusters.
    telling = not variables.clustered or (design is not None and len(variables.starts) == 2)
    if weights is None or not telling or (variables.clustered and varies(weights, variables.starts[1])):
        weights = None
    if size is None or variables.one_total:
        if pi is not None:
            return pi
        return np.full(len(variables.rows), REPLACEMENT_PI) if weights is None else _inverse(weights)
    fraction = _sampling_fraction(variables, 0, size)
    if design and unequal and pi is None and weights is not None and np.isfinite(size).any():
        weightless_rows = len(variables.empty[0]) and not variables.clustered
        if not design.fixed_size or weightless_rows or varies(weights, variables.starts[0]):
            pi = np.where(fraction == 1, 1.0, _following_weights(variables, weights, size))
    return fraction if pi is None else np.where(np.isinf(size), REPLACEMENT_PI, pi)


def _later_stages(variables: Variables) -> list[Floats]:
    """The inclusion probabilities at each stage after the first, as far as they are described."""
    later: list[Floats] = []
    for stage in filter(variables.described, range(1, len(variables.pi))):
        pi, size = variables.pi[stage], variables.sizes[stage]
        if stage > len(later) + 1:
            raise InputError(
                f"Stage {stage + 1} is described, but stage {stage} is not. Give its `pi=` or `population_size=`."
            )
        if size is not None and np.isinf(size).any():
            raise InputError(
                f"The population size of stage {stage + 1} is infinite. Leave it out, and give the final `weights=`."
            )
        fractions = [] if size is None else [_sampling_fraction(variables, stage, size)]
        later += fractions if pi is None else [pi]
    return later


def _stage_in_weights(variables: Variables, weights: Floats, stages: list[Floats]) -> Floats | None:
    """The sampling fraction within each unit of the last of some stages, if the weights exceed what those explain.

    Subsampling never lowers a weight. So any that fall short in a stratum show how far adjustments have scattered
    them, and an excess within twice that scatter is no sign of a further stage.
    """
    start = variables.starts[len(stages)]
    mean_weight = np.add.reduceat(weights, start[:-1]) / run_sizes(start)
    fraction = 1 / (mean_weight * math.prod(pi[start[:-1]] for pi in stages))
    in_strata = start.searchsorted(variables.starts[0])
    scatter = over_runs(np.maximum(np.maximum.reduceat(fraction, in_strata[:-1]), 1.0), in_strata)
    subsampled = fraction * scatter**2 < 1 - ROUNDED
    return over_runs(np.where(subsampled, fraction, 1.0), start) if subsampled.any() else None


def _check_described(variables: Variables) -> None:
    """Refuse a design that does not give every row one weight."""
    pi, size, weights = variables.pi[0], variables.sizes[0], variables.weights
    if weights is None and pi is None:
        if variables.one_total:
            raise InputError(
                "One population size does not say how large each stratum is. Give `population_size=` a column with "
                "each stratum's size, or add `weights=`."
            )
        if size is not None and np.isinf(size).any() and not np.isinf(size).all():
            raise InputError(
                "Only some population sizes are infinite, so the strata's shares are unknown. Add `weights=`."
            )
    if weights is not None and pi is not None and not variables.clustered:
        if np.ptp(weights * pi) > ROUNDED * np.mean(weights * pi):
            raise InputError("`weights=` and `pi=` disagree: a weight must be 1/π. Give only one of them.")


def _common_factor(variables: Variables, weights: Floats, size: Floats) -> float:
    """What to multiply the weights by: 1, unless they are relative and one number says how large the population is."""
    if not variables.one_number:
        return 1.0 if 1e-100 < weights.max() < 1e100 else 1 / weights.max()
    whole = replace(variables, starts=[variables.starts[0][[0, -1]], *variables.starts[1:]], layers=[])
    fraction = _sampling_fraction(whole, 0, size)
    total = weights.max() * (weights / weights.max()).sum()
    if not variables.clustered:
        return 1.0 if _count_units(variables, weights, total / size[0]) else size[0] / total
    if 1 + ROUNDED < weights.mean() < limits.WEIGHT:
        return 1.0  # The number counts clusters, and the weights count what is in them.
    return (size[0] if variables.one_total else np.sum(1 / fraction / math.prod(_later_stages(variables)))) / total


def _look_like_probabilities(variables: Variables, weights: Floats) -> bool:
    return bool(weights.min() < weights.max() <= 1 and abs(weights.sum() - 1) > ROUNDED and not variables.clustered)


def _settle_weights(variables: Variables) -> tuple[Variables, list[str]]:
    """Decide what the scale of the weights means, and say what was assumed."""
    pi, size, weights = variables.pi[0], variables.sizes[0], variables.weights
    if pi is not None and variables.clustered and not any(map(variables.described, range(1, len(variables.pi)))):
        if weights is None and (len(variables.starts) > 2 or varies(pi, variables.starts[1])):
            # One probability for several stages is the overall one.
            return _settle_weights(replace(variables, pi=[None] * len(variables.pi), weights=1 / pi))
    _check_described(variables)
    if weights is None:
        return variables, []
    if size is not None:
        if np.isinf(size).all() and _look_like_probabilities(variables, weights):
            warn(f"{PROBABILITIES}.", SppbWarning)
        if abs((factor := _common_factor(variables, weights, size)) - 1) < SAME:
            return variables, []
        return replace(variables, weights=weights * factor), [f"relative weights multiplied by {factor:.6g}"]
    limits.check(weights.max(), limits.WEIGHT, "as a weight", f"If the weights are only relative: {OFFER}")
    if pi is not None or weights.min() > 1 - SAME:
        return variables, []
    if _look_like_probabilities(variables, weights):
        raise InputError(f"{PROBABILITIES}. If they are relative weights: {OFFER}")
    scaled = {"a sum of 1": weights.sum(), "a mean of 1": weights.mean()}
    kind = next((f"with {name}" for name, value in scaled.items() if abs(value - 1) < ROUNDED), "below 1")
    unlimited = replace(variables, sizes=[np.full(len(weights), np.inf), *variables.sizes[1:]])
    return unlimited, [f"weights {kind} do not say how large the population is"]


def _of_one_period(variables: Variables, design: Design | None) -> Weighting:
    variables, notes = _settle_weights(variables)
    if variables.missing_weights:
        notes.append(f"{variables.missing_weights:,} rows with a missing weight are outside the domain")
    first, later = _first_stage(variables, design), _later_stages(variables)
    for stage, pi in enumerate([first, *later]):
        if variables.clustered and varies(pi, variables.starts[stage + 1]):
            bad = differing(pi, variables.starts[stage + 1])
            raise InputError(
                f"The inclusion probability of stage {stage + 1} varies within a sampling unit, in "
                f"{name_rows(variables.rows[bad])}. `pi=` takes one column for each stage in `clusters=`."
            )
    limits.check(1 / max(float(first.min()), 1e-300), limits.WEIGHT, "as a weight", f"Check the design. {OFFER}")
    infinite = variables.sizes[0] is not None and np.isinf(variables.sizes[0]).all()
    unknown = variables.clustered and variables.pi[0] is None and bool((first == REPLACEMENT_PI).all())
    within = 1 / math.prod(later)
    weights, given_pi, caution = variables.weights, variables.pi[0], None
    if infinite or unknown or (design and design.with_replacement):
        expected = given_pi if given_pi is not None else np.ones(len(first)) if infinite or unknown else first
        final = weights if weights is not None else within / expected
        return Weighting(np.full(len(first), REPLACEMENT_PI), [], final, True, tuple(notes))
    if weights is None:
        return Weighting(first, later, within / (first if given_pi is None else given_pi), False, tuple(notes))

    if variables.clustered and not later:
        relative = np.mean(weights * first) < 1 - ROUNDED or any(note.startswith("relative") for note in notes)
        if relative and first.mean() > NOTABLE_FRACTION and varies(weights, variables.starts[0]):
            caution = STAGE_UNKNOWN
    # One more stage may lie in the weights: the second, or a later one whose units were named.
    if variables.clustered and len(later) + 1 < len(variables.pi):
        if (inferred := _stage_in_weights(variables, weights, [first, *later])) is not None:
            notes.append(f"{f'stage {len(later) + 2}' if later else 'second stage'} inferred from the weights")
            later, within = [*later, inferred], within / inferred
    if variables.sizes[0] is not None and np.abs(weights * first / within - 1).max() > ROUNDED:
        notes.append("weights as given, and the population size only for the finite population correction")
    return Weighting(first, later, weights, False, tuple(notes), caution)


def derive_weighting(variables: Variables, design: Design | None) -> Weighting:
    """Each stage's inclusion probabilities, and the final weights. Each period gets those that it would have alone."""
    if len(variables.periods) == 2:
        return _of_one_period(variables, design)
    parts = [_of_one_period(variables.of_period(*span), design) for span in pairwise(variables.periods.tolist())]
    depth = max(len(one.later) for one in parts)
    stages = [
        [one.first, *one.later, *[np.ones(len(one.first))] * (depth - len(one.later)), one.final] for one in parts
    ]
    first, *later, final = map(np.concatenate, zip(*stages, strict=True))
    notes = tuple(dict.fromkeys(note for one in parts for note in one.notes))
    caution = next((one.caution for one in parts if one.caution), None)
    return Weighting(first, later, final, all(one.with_replacement for one in parts), notes, caution)
