"""The paper's Algorithms 1 and 2, with its numbers for the steps.

Each call makes a block of replicates. A pseudo-population is held as a number of copies of each sampled unit. The noise
does not affect which copies are drawn, so the resample is drawn first, once for all the domains and levels.
"""

import numpy as np

from sppb.bootstrap.literal.copies import hold_noise
from sppb.bootstrap.literal.figures import Literal
from sppb.bootstrap.sample import BootstrapSample
from sppb.bootstrap.trials import Draws
from sppb.support.arrays import row_means
from sppb.support.blocks import split

RESAMPLES_OF_A_POPULATION = 50  # In Algorithm 2.


def algorithm_1(sample: BootstrapSample, size: int, rng: np.random.Generator) -> Draws:
    """θ̂* and θ* in `size` replicates. The mean of (θ̂* − θ*)² estimates the mean squared error."""
    # Steps 1 and 2: copy each unit floor(1/π) times, and complete each pseudo-population by the design.
    populations = sample.resampler.complete(size, rng)
    # Step 5: draw a resample from each by the design.
    block = sample.resampler.resample(populations, size, rng)

    draws = Draws.blank(sample.n_figures, size, block.uncalibrated)
    for part in sample.parts:
        if isinstance(part, Literal):
            for replicates, copies in part.copies(block):
                # Step 3: each copy gets its noise, hε.
                noise = part.noise(copies, rng)
                # Step 4: the parameter θ* of the smoothed pseudo-population.
                draws.parameters[part.own_parameters, replicates] = part.parameters(copies, noise, rng)
                # Step 6: the estimate θ̂* from the smoothed resample.
                draws.estimates[part.places, replicates] = part.estimates(copies, noise, rng)
        else:
            part.fill(block, draws, rng)  # Those three steps by a shortcut.
    return draws


def algorithm_2(sample: BootstrapSample, size: int, rng: np.random.Generator) -> Draws:
    """θ̂* in `size` resamples of one pseudo-population, with errors whose mean square is their variance."""
    # Steps 1 and 2: copy each unit floor(1/π) times, and complete one pseudo-population by the design.
    population = sample.resampler.complete(1, rng)
    # Step 4: draw the resamples from it by the design.
    block = sample.resampler.resample(population, size, rng)

    draws, literal = Draws.blank(sample.n_figures, size, block.uncalibrated), []
    for part in sample.parts:
        if isinstance(part, Literal):
            for replicates, copies in part.copies(block):
                # Step 3: each copy gets its noise, hε, and keeps it in every resample that draws it.
                hold_noise(copies, noise := part.noise(copies, rng), rng)
                # Step 5: the estimate θ̂* from each smoothed resample.
                draws.estimates[part.places, replicates] = part.estimates(copies, noise, rng)
            literal += [*part.places]
        else:
            part.fill(block, draws, rng)  # A shortcut smooths anew for each resample, which its θ* takes out again.
    draws.parameters[literal] = 0.0

    # Step 6: the variance of the estimates. Step 7, the mean over pseudo-populations, is that over the blocks.
    errors = draws.estimates - draws.parameters
    errors -= np.fmax.reduce(errors, axis=1, keepdims=True)  # Equal estimates then have errors of exactly 0.
    errors -= row_means(errors)[:, np.newaxis]
    usable = np.isfinite(errors).sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return draws._replace(parameters=draws.estimates - errors * np.sqrt(usable / (usable - 1)))


ALGORITHMS = {"mse": algorithm_1, "variance": algorithm_2}


def block_sizes(sample: BootstrapSample, total: int) -> list[int]:
    """The sizes of the blocks that make up `total` replicates. They do not depend on the number of threads."""
    if sample.needs.target == "mse":
        return [min(sample.largest_block, total - first) for first in range(0, total, sample.largest_block)]
    # The resamples of one pseudo-population share its noise, so their copies must all be listed at once.
    most = min([sample.largest_block, *(part.most_listed for part in sample.parts if isinstance(part, Literal))])
    return split(total, min(max(most, Literal.FEWEST_LISTED), RESAMPLES_OF_A_POPULATION))
