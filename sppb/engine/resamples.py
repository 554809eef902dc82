"""Steps 1, 2 and 5 of Algorithm 1, on counts of copies: no pseudo-population is built unless a design needs it."""

from collections.abc import Callable

import numpy as np

from sppb.engine.bundles import Resamples, Stage
from sppb.support.arrays import Counts, Floats, Ints
from sppb.support.errors import PluginError
from sppb.support.jit import compiled, driver, helper, lean_helper, summing_helper

Draw = Callable[[Floats, np.random.Generator], Ints]
DrawCounts = Callable[[Floats, Ints, np.random.Generator], Ints]

# How a design treats the probabilities that it is given.
RANDOM_SIZE, FIXED_SIZE, EQUAL = 0, 1, 2

STAGE = Stage, "ints", "floats", "ints", "floats", "floats"
RESAMPLES = Resamples, "float rows", "count rows", "float rows"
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


@lean_helper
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
        faults += (counts[i] < 0) | (counts[i] > copies[i])
    if faults:
        raise PluginError("returned a count below 0 or above the number of copies")
    if kind != RANDOM_SIZE and drawn != size:
        raise PluginError("says that its size is fixed, but did not select sum(pi) units")
    return counts


@lean_helper
def _store(
    kind: int, copies: Ints, counts: Ints, pi: Floats, all_copies: Floats, all_counts: Counts, weights: Floats
) -> int:
    drawn = 0
    for i in range(len(pi)):
        all_copies[i] = copies[i]
        all_counts[i] = counts[i]
        drawn += counts[i]
    if kind == EQUAL:
        weight = 1 / pi[0]
        for i in range(len(pi)):
            weights[i] = weight
    else:
        for i in range(len(pi)):
            weights[i] = 1 / pi[i]
    return drawn


@driver(*DESIGN, "bool", "int", STAGE, "bool", RESAMPLES, "generator")
def draw_first_stage(
    draw: Draw,
    draw_counts: DrawCounts,
    listed: bool,
    kind: int,
    stage: Stage,
    one_population: bool,
    out: Resamples,
    rng: np.random.Generator,
) -> None:
    """Fill `out` with pseudo-populations and resamples. With `one_population`, all share the first completion."""
    start = stage.start
    copies = np.empty(len(stage.pi), np.int64)
    rescaled = np.empty(len(stage.pi))
    for r in range(len(out.counts)):
        if r == 0 or not one_population:
            for s in range(len(start) - 1):
                _complete(draw, stage, s, kind, copies[start[s] : start[s + 1]], rng)
        drawn = 0
        tries = 0
        while drawn == 0:  # An empty resample is drawn again.
            tries += 1
            if tries > 1000:
                raise PluginError("never selects a unit")
            for s in range(len(start) - 1):
                a, b = start[s], start[s + 1]
                here, pi = copies[a:b], rescaled[a:b]
                counts = _resample(draw, draw_counts, listed, kind, stage.pi[a:b], stage.one_fewer[s], here, pi, rng)
                drawn += _store(kind, here, counts, pi, out.copies[r, a:b], out.counts[r, a:b], out.weights[r, a:b])


@driver(*DESIGN, STAGE, "floats", RESAMPLES, RESAMPLES, "generator")
def draw_second_stage(
    draw: Draw,
    draw_counts: DrawCounts,
    stage: Stage,
    chance: Floats,
    clusters: Resamples,
    out: Resamples,
    rng: np.random.Generator,
) -> None:
    """Fill the zeroed `out` with the units inside resampled clusters, which are the strata of `stage`.

    Resampling the clusters already shows all but a share π of the second stage's variance. So a resampled cluster is
    itself resampled only with that `chance`, and otherwise keeps its original units (Chauvet, 2007).
    """
    all_copies = np.empty(len(stage.pi), np.int64)
    all_rescaled = np.empty(len(stage.pi))
    listed, kind = np.bool_(False), np.int64(FIXED_SIZE)  # Typed, so that Numba does not compile for the literals.
    for r in range(len(out.counts)):
        for c in range(len(chance)):
            a, b = stage.start[c], stage.start[c + 1]
            pi, copies, rescaled = stage.pi[a:b], all_copies[a:b], all_rescaled[a:b]
            redrawn = 0
            for _ in range(clusters.counts[r, c]):
                if rng.random() < chance[c]:
                    redrawn += 1
                    _complete(draw, stage, c, kind, copies, rng)
                    counts = _resample(draw, draw_counts, listed, kind, pi, stage.one_fewer[c], copies, rescaled, rng)
                    for i in range(b - a):
                        out.copies[r, a + i] += copies[i]
                        out.counts[r, a + i] += counts[i]
                        out.weights[r, a + i] += counts[i] / rescaled[i]
            kept = clusters.counts[r, c] - redrawn
            for i in range(a, b):
                out.copies[r, i] += (clusters.copies[r, c] - redrawn) / stage.pi[i]
                out.counts[r, i] += kept
                total = clusters.weights[r, c] * (out.weights[r, i] + kept / stage.pi[i])
                out.weights[r, i] = total / max(out.counts[r, i], 1)


@lean_helper
def _gather_row(source: Floats, index: Ints, adjustment: Floats, near: Floats, out: Floats) -> None:
    """Reading the source in order first, into `near`, brings it into the cache far faster than scattered reads."""
    for i in range(len(source)):
        near[i] = source[i]
    for i in range(len(index)):
        out[i] = near[np.uint64(index[i])] * adjustment[i]


@compiled
def gather(source: Resamples, index: Ints, adjustment: Floats, out: Resamples) -> None:
    """Equals `source[:, index]`, with the copies and the weights multiplied by `adjustment`."""
    near = np.empty(source.counts.shape[1])
    for r in range(len(out.counts)):
        _gather_row(source.copies[r], index, adjustment, near, out.copies[r])
        _gather_row(source.weights[r], index, adjustment, near, out.weights[r])
        counts, gathered = source.counts[r], out.counts[r]
        for i in range(len(index)):
            gathered[i] = counts[np.uint64(index[i])]
