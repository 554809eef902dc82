"""Blocks of pseudo-populations and resamples for a design, through its stages and its calibration."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sppb.contracts import Design
from sppb.designs import SYSTEMATIC_PPS, sppb_designs
from sppb.engine import calibration, resamples
from sppb.engine.bundles import Resamples
from sppb.samples.design.stages import Stages, uncertain_units
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, over_runs
from sppb.support.errors import PluginError
from sppb.variance.bootstrap.binding import bind_draw, bind_draw_counts

ENOUGH_VARIANCE = 1000  # Trial resamples are drawn until their counts should have this much in all.
LEAST_VARIANCE = 0.5  # Of that, a design that can be resampled shows more than this share.


def _empty(size: int, units: int) -> Resamples:
    return Resamples(np.empty((size, units)), np.empty((size, units), np.int32), np.empty((size, units)))


def _take(replicates: Resamples, index: Ints, adjustment: Floats) -> Resamples:
    """Equals `replicates[:, index]`, with the copies and the weights multiplied by `adjustment`."""
    out = _empty(len(replicates.counts), len(index))
    resamples.gather(replicates, index, adjustment, out)
    return out


@contextmanager
def blaming(design: Design) -> Iterator[None]:
    """Name the design in any error that comes out of its functions, or out of the checks on what they return."""
    try:
        yield
    except PluginError as error:
        raise PluginError(f"The design {design.name!r} {error}. Check it with `sppb plugins --check`.") from None
    except Exception as error:
        raise PluginError(f"The design {design.name!r} raised {type(error).__name__}: {error}") from error


class StageResampler:
    """Draws replicates of the rows `wanted`. With `exact`, a design's approximate draw from counts is not used."""

    def __init__(self, stages: Stages, exact: bool, wanted: Ints) -> None:
        design = stages.design
        self.stages, self.wanted = stages, wanted
        # Where each row comes from, and its adjustment. Only calibration needs more than the wanted rows.
        rows = wanted if stages.margins is None else np.arange(len(stages.weights))
        self.source = (stages.later[-1].unit if stages.later else stages.row_unit)[rows]
        self.adjustment = np.ones(len(rows)) if stages.adjustment is None else stages.adjustment[rows]
        self.as_drawn = stages.unit is None and stages.adjustment is None and np.array_equal(rows, stages.row_unit)
        self.listed = design.draw_counts is None or (exact and not design.exact_counts)
        self.kind = resamples.RANDOM_SIZE
        if design.fixed_size:
            self.kind = resamples.EQUAL if design.equal_probabilities else resamples.FIXED_SIZE
        # The driver needs a function in the second place even where it lists the copies and never calls it.
        self.functions = bind_draw(design), bind_draw_counts(SYSTEMATIC_PPS if design.draw_counts is None else design)
        self.work = len(stages.weights) * (1 if stages.margins is None else 2) + 20 * (len(stages.first.start) - 1)
        if self.listed:
            sizes = np.add.reduceat(1 / stages.first.pi, stages.first.start[:-1])
            remedy = (
                "Leave out `exact=`." if design.draw_counts else "Choose a design that draws from counts of copies."
            )
            what = f"units in one stratum of the pseudo-population, which the design {design.name!r} must build,"
            limits.check(sizes.max(), limits.BUILT_POPULATION, what, remedy)
            self.work += 4 * int(sizes.sum())

    def first_stage(self, size: int, rng: np.random.Generator, one_population: bool = False) -> Resamples:
        """Replicates of the first-stage units."""
        out = _empty(size, len(self.stages.first.pi))
        with blaming(self.stages.design):
            resamples.draw_first_stage(
                *self.functions, self.listed, self.kind, self.stages.first.for_engine, one_population, out, rng
            )
        return out

    def rows(self, units: Resamples, rng: np.random.Generator, second_stage: bool = True) -> tuple[Resamples, int]:
        """Replicates of the rows within those units, and how many of them missed a calibration total."""
        stages = self.stages
        for stage, _, chance in list(stages.levels())[1:]:
            elements = _empty(len(units.counts), len(stage.pi))
            for array in elements:
                array.fill(0)
            # With equal probabilities, both of this design's draws are exactly simple random sampling.
            functions = bind_draw(SYSTEMATIC_PPS), bind_draw_counts(SYSTEMATIC_PPS)
            resamples.draw_second_stage(*functions, stage.for_engine, chance * second_stage, units, elements, rng)
            units = elements
        replicates = units if self.as_drawn else _take(units, self.source, self.adjustment)
        if stages.cells is None or stages.cell is None:
            return replicates, 0
        outcomes = calibration.calibrate_replicates(stages.cells, stages.cell, replicates, stages.link)
        missed = int((outcomes >= calibration.PARTLY_MET).sum())
        return _take(replicates, self.wanted, np.ones(len(self.wanted))), missed


def barely_differing(stages: Stages) -> str | None:
    """A caution, if a plugin's resamples take nearly one copy of every unit.

    Copies are neighbours in a pseudo-population, so a design that spreads its sample over the frame does that. Under
    one of high entropy, the number of a unit's copies has a variance of about 1 − π.
    """
    design, first = stages.design, stages.first
    if design in sppb_designs():
        return None
    free = 1 - design.fixed_size / np.maximum(uncertain_units(first), 1)
    if not (expected := float((1 - first.pi) @ over_runs(free, first.start))) > 0:
        return None
    size, resampler = min(max(round(ENOUGH_VARIANCE / expected), 1), 2000), StageResampler(stages, False, np.arange(1))
    counts = resampler.first_stage(size, np.random.default_rng(0)).counts
    if (
        expected * size < ENOUGH_VARIANCE / 10
        or (share := np.sum((counts - 1.0) ** 2) / size / expected) > LEAST_VARIANCE
    ):
        return None
    return (
        f"the resamples of the design {design.name!r} barely differ from the sample (by {share:.0%} of the usual "
        "variance), so the standard error is far too small; a design that follows the order of the frame must "
        "declare `neighbours=`, and `sppb plugins --check` says how"
    )
