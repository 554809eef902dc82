"""Blocks of pseudo-populations and resamples for a frame, through its stages and its calibration."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sppb import limits
from sppb.arrays import Floats, Ints
from sppb.binding import bind_draw, bind_draw_counts
from sppb.contracts import Design
from sppb.designs import SYSTEMATIC_PPS
from sppb.engine import calibration, resampling
from sppb.engine.records import Replicates
from sppb.errors import PluginError
from sppb.frame import Frame


def _empty(size: int, units: int) -> Replicates:
    return Replicates(np.empty((size, units)), np.empty((size, units), np.int32), np.empty((size, units)))


def _take(replicates: Replicates, index: Ints, mass: Floats) -> Replicates:
    """Equals `replicates[:, index]`, with the copies and the weights multiplied by `mass`."""
    out = _empty(len(replicates.counts), len(index))
    resampling.gather(replicates, index, mass, out)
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


class Resampler:
    """Draws replicates of the rows `wanted`. With `exact`, a design's approximate draw from counts is not used."""

    def __init__(self, frame: Frame, exact: bool, wanted: Ints) -> None:
        design = frame.design
        self.frame, self.wanted = frame, wanted
        # Where each row comes from, and its mass. Calibration needs all rows, and otherwise only the wanted are made.
        rows = wanted if frame.margins is None else np.arange(len(frame.weights))
        self.source = (frame.row_unit if frame.element is None else frame.element)[rows]
        self.mass = np.ones(len(rows)) if frame.mass is None else frame.mass[rows]
        self.as_drawn = frame.unit is None and frame.mass is None and np.array_equal(rows, frame.row_unit)
        self.listed = design.draw_counts is None or (exact and not design.exact_counts)
        self.kind = resampling.RANDOM_SIZE
        if design.fixed_size:
            self.kind = resampling.EQUAL if design.equal_probabilities else resampling.FIXED_SIZE
        # The driver needs a function in the second place even where it lists the copies and never calls it.
        self.functions = bind_draw(design), bind_draw_counts(SYSTEMATIC_PPS if design.draw_counts is None else design)
        self.work = len(frame.weights) * (1 if frame.margins is None else 2) + 20 * len(frame.first.one_fewer)
        if self.listed:
            sizes = np.add.reduceat(1 / frame.first.pi, frame.first.start[:-1])
            remedy = (
                "Leave out `exact=`." if design.draw_counts else "Choose a design that draws from counts of copies."
            )
            what = f"units in one stratum of the pseudo-population, which the design {design.name!r} must build,"
            limits.check(sizes.max(), limits.BUILT_POPULATION, what, remedy)
            self.work += 4 * int(sizes.sum())

    def first_stage(self, size: int, rng: np.random.Generator, one_population: bool = False) -> Replicates:
        """Replicates of the first-stage units."""
        out = _empty(size, len(self.frame.first.pi))
        with blaming(self.frame.design):
            resampling.draw_first_stage(
                *self.functions, self.listed, self.kind, self.frame.first, one_population, out, rng
            )
        return out

    def rows(self, units: Replicates, rng: np.random.Generator, second_stage: bool = True) -> tuple[Replicates, int]:
        """Replicates of the rows within those units, and how many of them missed a calibration total."""
        frame = self.frame
        if frame.second is not None and frame.element is not None:
            elements = _empty(len(units.counts), len(frame.second.pi))
            for array in elements:
                array.fill(0)
            # With equal probabilities, both of this design's draws are exactly simple random sampling.
            functions = bind_draw(SYSTEMATIC_PPS), bind_draw_counts(SYSTEMATIC_PPS)
            chance = frame.first.pi * second_stage
            resampling.draw_second_stage(*functions, frame.second, chance, units, elements, rng)
            units = elements
        replicates = units if self.as_drawn else _take(units, self.source, self.mass)
        if frame.margins is None:
            return replicates, 0
        outcomes = calibration.calibrate_replicates(frame.margins, replicates, frame.raking)
        return _take(replicates, self.wanted, np.ones(len(self.wanted))), int(
            (outcomes >= calibration.PARTLY_MET).sum()
        )
