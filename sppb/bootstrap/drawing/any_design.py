"""Steps 1, 2 and 5 by a design's own functions, on counts of copies. Those are listed only if the design needs it."""

from collections.abc import Callable

import numpy as np

from sppb.engine.bundles import Stage
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import PluginError
from sppb.support.jit import driver, helper, summing_helper

Draw = Callable[[Floats, np.random.Generator], Ints]
DrawCounts = Callable[[Floats, Ints, np.random.Generator], Ints]

# How a design treats the probabilities that it is given.
RANDOM_SIZE, FIXED_SIZE, EQUAL = 0, 1, 2

STAGE = Stage, "ints", "floats", "ints", "floats", "floats"
MOST_COUNT = 255  # Counts are kept as bytes. A unit is expected in a resample once or twice.
DESIGN = "draw", "draw_counts"


@helper
def _complete(draw: Draw, stage: Stage, stratum: int, kind: int, copies: Ints, rng: np.random.Generator) -> None:
    """Steps 1 and 2: fill `copies` with floor(1/π), plus one for the units that the design draws."""
    units = len(copies)
    first = stage.start[stratum]
    whole = stage.whole[first : first + units]
    for i in range(units):
        copies[i] = whole[i]
    chances = stage.completion[first + stratum : first + stratum + units + 1]
    phantom = chances[units]
    if kind == EQUAL:
        # A phantom would make the probabilities unequal. Rounding the size at random does the same job.
        size = int(chances[0] * units + phantom + 0.5) - (rng.random() < phantom)
        if size == 0:
            return
        chances = np.empty(units)
        for i in range(units):
            chances[i] = size / units
    elif phantom == 0:
        chances = chances[:units]
    drawn = draw(chances, rng)
    for k in range(len(drawn)):
        unit = np.uint64(drawn[k])  # A negative position becomes a huge one.
        if unit < np.uint64(units):
            if copies[unit] > whole[unit]:
                raise PluginError("returned the same position twice")
            copies[unit] += 1
        elif unit >= np.uint64(len(chances)):
            raise PluginError("returned a position that is out of range")


@summing_helper
def _uncapped(pi: Floats, copies: Ints, scale: float) -> tuple[float, float]:
    """The probability held by copies that stay below 1 after scaling, and the number of the other copies."""
    total = 0.0
    capped = 0.0
    for i in range(len(pi)):
        full = (pi[i] >= 1) | (pi[i] * scale >= 1)
        total += 0.0 if full else pi[i] * copies[i]
        capped += float(copies[i]) if full else 0.0
    return total, capped


@helper
def _rescale(pi: Floats, copies: Ints, size: int, rescaled: Floats) -> None:
    """The paper's π′ = min(1, scale · π), summing to `size` over all copies. Certainty units stay certain."""
    scale = 0.0
    known = -1.0
    while True:
        total, capped = _uncapped(pi, copies, scale)
        if capped <= known or total == 0:
            break
        known = capped
        scale = (size - capped) / total
    for i in range(len(pi)):
        rescaled[i] = 1.0 if pi[i] >= 1 else min(pi[i] * scale, 1.0)


@helper
def _draw_listed(draw: Draw, pi: Floats, copies: Ints, rng: np.random.Generator) -> Ints:
    """Equals `bincount(repeat(units, copies)[draw(repeat(pi, copies), rng)])`, with the positions checked."""
    population = 0
    for i in range(len(pi)):
        population += copies[i]
    listed = np.empty(population)
    owner = np.empty(population, np.int64)
    counts = np.empty(len(pi), np.int64)
    filled = 0
    for i in range(len(pi)):
        counts[i] = 0
        for k in range(filled, filled + copies[i]):
            listed[k] = pi[i]
            owner[k] = i
        filled += copies[i]
    for position in draw(listed, rng):
        if position < 0 or position >= population:
            raise PluginError("returned a position that is out of range")
        if owner[position] < 0:
            raise PluginError("returned the same position twice")
        counts[owner[position]] += 1
        owner[position] = -1
    return counts


@helper
def _resample(
    draw: Draw,
    draw_counts: DrawCounts,
    listed: bool,
    kind: int,
    pi: Floats,
    one_fewer: float,
    copies: Ints,
    rescaled: Floats,
    rng: np.random.Generator,
) -> Ints:
    """Step 5 in one stratum: how many copies of each unit are drawn. Leaves the probabilities used in `rescaled`."""
    size = len(pi) - (one_fewer > 0 and rng.random() < one_fewer)
    if kind == RANDOM_SIZE:
        for i in range(len(pi)):
            rescaled[i] = pi[i]
    elif kind == EQUAL:
        population = 0
        for i in range(len(pi)):
            population += copies[i]
        for i in range(len(pi)):
            rescaled[i] = size / population
    else:
        _rescale(pi, copies, size, rescaled)
    counts = _draw_listed(draw, rescaled, copies, rng) if listed else draw_counts(rescaled, copies, rng)
    if len(counts) != len(pi):
        raise PluginError("must return one count for each unit from draw_counts")
    drawn = 0
    faults = 0
    for i in range(len(pi)):
        drawn += counts[i]
        faults += (counts[i] < 0) | (counts[i] > min(copies[i], MOST_COUNT))
    if faults:
        raise PluginError("returned a count below 0 or above the number of copies, or over 255")
    if kind != RANDOM_SIZE and drawn != size:
        raise PluginError("says that its size is fixed, but did not select sum(pi) units")
    return counts


@driver("draw", "int", STAGE, "byte rows", "generator")
def complete_first_stage(draw: Draw, kind: int, stage: Stage, extra: Ints, rng: np.random.Generator) -> None:
    """Fill each column of `extra` with 1 for the units that complete a pseudo-population, and 0 for the others."""
    start, copies = stage.start, np.empty(len(stage.pi), np.int64)
    for r in range(extra.shape[1]):
        for s in range(len(start) - 1):
            _complete(draw, stage, s, kind, copies[start[s] : start[s + 1]], rng)
        for i in range(len(copies)):
            extra[i, r] = copies[i] - stage.whole[i]


@driver(*DESIGN, "bool", "int", STAGE, "byte rows", "byte rows", "float rows", "generator")
def resample_first_stage(
    draw: Draw,
    draw_counts: DrawCounts,
    listed: bool,
    kind: int,
    stage: Stage,
    extra: Ints,
    counts: Ints,
    weights: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill each column of `counts` and `weights` with a resample of the pseudo-population that `extra` completes."""
    start, copies, rescaled = stage.start, np.empty(len(stage.pi), np.int64), np.empty(len(stage.pi))
    for r in range(extra.shape[1]):
        for i in range(len(copies)):
            copies[i] = stage.whole[i] + extra[i, r]
        size = tries = 0
        while size == 0:  # An empty resample is drawn again.
            tries += 1
            if tries > 1000:
                raise PluginError("never selects a unit")
            for s in range(len(start) - 1):
                a, b, one_fewer = start[s], start[s + 1], stage.one_fewer[s]
                pi, used = stage.pi[a:b], rescaled[a:b]
                drawn = _resample(draw, draw_counts, listed, kind, pi, one_fewer, copies[a:b], used, rng)
                for i in range(b - a):
                    counts[a + i, r], weights[a + i, r] = drawn[i], 1 / used[i]
                    size += drawn[i]


@driver(*DESIGN, STAGE, "floats", *["float rows", "byte rows", "float rows"] * 2, "generator")
def resample_later_stage(
    draw: Draw,
    draw_counts: DrawCounts,
    stage: Stage,
    chance: Floats,
    cluster_copies: Floats,
    cluster_counts: Ints,
    cluster_weights: Floats,
    copies: Floats,
    counts: Ints,
    weights: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill in the zeroed `copies`, `counts` and `weights` of the units in resampled clusters: the strata of `stage`.

    Resampling the clusters already shows all but a share π of this stage's variance. So a resampled cluster is
    itself resampled only with that `chance`, and otherwise keeps its original units (Chauvet, 2007).
    """
    size = counts.shape[1]
    all_copies, all_rescaled = np.empty(len(stage.pi), np.int64), np.empty(len(stage.pi))
    redrawn = np.empty(size, np.int64)
    listed, kind = np.bool_(False), np.int64(FIXED_SIZE)  # Typed, so that Numba does not compile for the literals.
    for c in range(len(chance)):
        a, b = stage.start[c], stage.start[c + 1]
        pi, own, rescaled = stage.pi[a:b], all_copies[a:b], all_rescaled[a:b]
        for r in range(size):
            redrawn[r] = 0
            for _ in range(cluster_counts[c, r]):
                if rng.random() < chance[c]:
                    redrawn[r] += 1
                    _complete(draw, stage, c, kind, own, rng)
                    drawn = _resample(draw, draw_counts, listed, kind, pi, stage.one_fewer[c], own, rescaled, rng)
                    for i in range(b - a):
                        copies[a + i, r] += own[i]
                        counts[a + i, r] += drawn[i]
                        weights[a + i, r] += drawn[i] / rescaled[i]
        for i in range(a, b):
            weight = 1 / stage.pi[i]
            for r in range(size):
                kept = cluster_counts[c, r] - redrawn[r]
                copies[i, r] += (cluster_copies[c, r] - redrawn[r]) * weight
                counts[i, r] += kept
                weights[i, r] = cluster_weights[c, r] * (weights[i, r] + kept * weight) / max(counts[i, r], 1)
