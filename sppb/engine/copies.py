"""Which noise belongs to which copy of a unit."""

import math

import numpy as np

from sppb.engine.bits import bits, new_key
from sppb.engine.bundles import Noise, Resamples, Smoothings
from sppb.support.arrays import Counts, Floats, Ints
from sppb.support.jit import compiled, helper

# What `list_population` does with a domain.
SKIP, UNSMOOTHED, SMOOTHED = 0, 1, 2

NOISE_CELLS = 4096


@compiled
def tabulated_noise(quantiles: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Equals `rng.choice(quantiles, size)`, for NOISE_CELLS quantiles: any kernel's draws, faster."""
    key, words = new_key(rng), np.empty((size + 3) // 4, np.uint64)
    for k in range(len(words)):
        words[k] = bits(key, k)
    cells, noise = words.view(np.uint16), np.empty(size)
    for k in range(size):
        noise[k] = quantiles[np.uint32(cells[k]) & np.uint32(NOISE_CELLS - 1)]
    return noise


@compiled
def noise_offsets(counts: Counts, start: Ints) -> Ints:
    """Equals the running total of `counts[r, domain].sum()`, domain by domain and within that by replicate."""
    ends = np.empty((len(start) - 1) * len(counts) + 1, np.int64)
    ends[0] = total = 0
    for d in range(len(start) - 1):
        for r in range(len(counts)):
            here = counts[r, start[d] : start[d + 1]]
            for i in range(len(here)):
                total += here[i]
            ends[d * len(counts) + r + 1] = total
    return ends


@helper
def whole_copies(copies: float, count: int) -> int:
    """How many separate units stand for a number of copies. Calibration and clusters can make that fractional."""
    return max(math.ceil(copies - 1e-9), count, int(copies > 0))


@compiled
def list_population(replicates: Resamples, start: Ints, treatment: Ints) -> tuple[Counts, Floats]:
    """The pseudo-populations as if they were resamples: counts and weights. Unsmoothed copies are listed as one."""
    counts = np.empty(replicates.counts.shape, np.int32)
    weights = np.empty(replicates.counts.shape)
    for r in range(len(counts)):
        for d in range(len(treatment)):
            for i in range(start[d], start[d + 1]):
                copies = replicates.copies[r, i]
                if treatment[d] == SMOOTHED:
                    counts[r, i] = whole_copies(copies, replicates.counts[r, i])
                else:
                    counts[r, i] = treatment[d] == UNSMOOTHED and copies > 0
                weights[r, i] = copies / max(counts[r, i], 1)
    return counts, weights


@compiled
def share_noise(counts: Counts, noise: Noise, listed: Counts, everyone: Noise, start: Ints, treatment: Ints) -> None:
    """Give the first copies of each unit in `everyone` the noise that they have in the resample."""
    for d in range(len(treatment)):
        if treatment[d] != SMOOTHED:
            continue
        for r in range(len(counts)):
            source, target = noise.start[d * len(counts) + r], everyone.start[d * len(counts) + r]
            for i in range(start[d], start[d + 1]):
                for k in range(counts[r, i]):
                    everyone.values[target + k] = noise.values[source + k]
                source += counts[r, i]
                target += listed[r, i]


@compiled
def hold_noise(replicates: Resamples, noise: Noise, start: Ints, rng: np.random.Generator) -> None:
    """Make the resamples of one pseudo-population share its noise, as Algorithm 2 needs.

    Equals drawing noise for every copy once, and a random set of each unit's copies for each resample. A copy keeps
    the fresh noise of the first resample that draws it.
    """
    counts = replicates.counts
    seen = np.empty(len(noise.values))
    cursor = np.empty(len(counts), np.int64)
    for d in range(len(start) - 1):
        for r in range(len(counts)):
            cursor[r] = noise.start[d * len(counts) + r]
        for i in range(start[d], start[d + 1]):
            known = 0
            for r in range(len(counts)):
                copies = whole_copies(replicates.copies[r, i], counts[r, i])
                for k in range(counts[r, i]):
                    pick = k + int(rng.random() * (copies - k))
                    if pick >= known:
                        pick = known
                        seen[pick] = noise.values[cursor[r]]
                        known += 1
                    seen[k], seen[pick] = seen[pick], seen[k]
                    noise.values[cursor[r]] = seen[k]
                    cursor[r] += 1


@compiled
def smooth_again(
    smoothings: Smoothings, values: Floats, shrink: Floats, source: Ints, noise: Noise, out: Smoothings
) -> None:
    """Fill `out` with the smoothing of one smoothed resample, for the second level of a double bootstrap.

    Copy `j` of the resample comes from column `source[j]`, whose unsmoothed value is in `values`. It is smoothed
    with the same bandwidth, and drawn towards the same mean by `shrink`, as that column was, unless `shrink` is empty.
    """
    for d in range(len(smoothings.start) - 1):
        for t in range(smoothings.first[d], smoothings.first[d + 1]):
            for j in range(out.start[d], out.start[d + 1]):
                old = smoothings.offset[t] + source[j] - smoothings.start[d]
                new = out.offset[t] + j - out.start[d]
                value = smoothings.centre[old] + smoothings.spread[old] * noise.values[j]
                out.centre[new] = (
                    smoothings.centre[old] + shrink[old] * (value - values[source[j]]) if len(shrink) else value
                )
                out.spread[new] = smoothings.spread[old]
