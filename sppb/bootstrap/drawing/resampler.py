"""Blocks of pseudo-populations and resamples for a design, through its stages and its calibration."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from sppb.bootstrap.drawing import any_design
from sppb.bootstrap.drawing.binding import bind_draw, bind_draw_counts
from sppb.bootstrap.drawing.blocks import Block, Copies, Rows, RowsOfBlocks, totals_of
from sppb.bootstrap.drawing.simple_random import Frames, draw_simple
from sppb.contracts import Design
from sppb.designs import SRSWOR, SYSTEMATIC_PPS, sppb_designs
from sppb.samples.design.calibration_parts import recalibrate
from sppb.samples.design.stages import Stages, uncertain_units
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, over_runs, run_index, run_sizes
from sppb.support.errors import InputError, PluginError

ENOUGH_VARIANCE = 1000  # Trial resamples are drawn until their counts should have this much in all.
LEAST_VARIANCE = 0.5  # Of that, a design that can be resampled shows more than this share.


@contextmanager
def blaming(design: Design) -> Iterator[None]:
    """Name the design in any error that comes out of its functions, or out of the checks on what they return."""
    try:
        yield
    except PluginError as error:
        raise PluginError(f"The design {design.name!r} {error}. Check it with `sppb plugins --check`.") from None
    except Exception as error:
        raise PluginError(f"The design {design.name!r} raised {type(error).__name__}: {error}") from error


def _followed(stages: Stages) -> Ints | slice:
    """The unit whose draws each unit takes. Under most designs, a cluster is drawn once for all its periods."""
    if not stages.overlap or stages.design == SRSWOR:
        return slice(None)
    (cluster, family), first = stages.overlap, stages.first
    in_all = np.bincount(cluster)[cluster] == over_runs(np.bincount(family)[family], first.start)
    if not np.allclose(first.pi[cluster], first.pi, 1e-6, 0) or (stages.design.fixed_size and not in_all.all()):
        raise InputError(
            "The periods share only some clusters, or give them different probabilities, which resamples of the "
            f"design {stages.design.name!r} cannot mimic. Use the default method, or give only `weights=`, `strata=` "
            "and `clusters=`."
        )
    return cluster


class Resampler:
    """Draws by a sample's design. With `exact`, a design's approximate draw from counts is not used.

    Attributes:
        work: About how many numbers one replicate takes.
    """

    def __init__(self, stages: Stages, exact: bool = False) -> None:
        self.stages, self._first, design = stages, stages.first.for_engine, stages.design
        self._is_simple = design == SRSWOR
        self._listed = design.draw_counts is None or (exact and not design.exact_counts)
        self._kind = any_design.RANDOM_SIZE
        if design.fixed_size:
            self._kind = any_design.EQUAL if design.equal_probabilities else any_design.FIXED_SIZE
        self.work = sum(len(units.pi) for units, _, _ in stages.levels())
        self.work += 0 if stages.cells is None else len(stages.cells.column)
        self._frames, self._follows = Frames.of(stages.first.start, stages.overlap), _followed(stages)
        if not self._is_simple:
            # The driver needs a function in the second place even where it lists the copies and never calls it.
            self._functions = bind_draw(design), bind_draw_counts(design if design.draw_counts else SYSTEMATIC_PPS)
        if self._listed:
            sizes = np.add.reduceat(1 / stages.first.pi, stages.first.start[:-1])
            remedy = (
                "Leave out `exact=`." if design.draw_counts else "Choose a design that draws from counts of copies."
            )
            what = f"units in one stratum of the pseudo-population, which the design {design.name!r} must build,"
            limits.check(sizes.max(), limits.BUILT_POPULATION, what, remedy)
            self.work += 4 * int(sizes.sum())

    def rows(self, wanted: Ints, times: Floats | float = 1.0, in_resamples: Floats | None = None) -> RowsOfBlocks:
        """Where some rows are in its blocks. Their weights are multiplied by `times`, or in resamples by the last."""
        stages, first, nothing = self.stages, np.zeros(len(wanted), np.int64), np.zeros(len(wanted))
        unit = (stages.later[-1].unit if stages.later else stages.row_unit)[wanted]
        group = stages.stratum[wanted] if self._is_simple and not stages.later else unit
        cell = first if stages.cell is None else stages.cell[wanted].astype(np.int64)
        adjustment = np.ones(len(wanted)) if stages.adjustment is None else stages.adjustment[wanted]
        drawn = Rows(unit, group, cell, adjustment * (times if in_resamples is None else in_resamples), nothing)
        if stages.later:  # Then a unit's copies need not be whole, and are held as the weight of one.
            return RowsOfBlocks(drawn, Rows(first, unit, first, adjustment * times, nothing))
        return RowsOfBlocks(drawn, Rows(unit, first, first, (own := adjustment * times), own * self._first.whole[unit]))

    def complete(self, size: int, rng: np.random.Generator) -> Ints:
        """Steps 1 and 2: each unit has floor(1/π) copies, and the answer says which have one more.

        It has a column for each of `size` pseudo-populations, or only one where every 1/π is whole.
        """
        first = self._first
        extra = np.zeros((len(first.pi), size if first.completion.any() else 1), np.uint8)
        if first.completion.any() and self._is_simple:
            strata, units = np.arange(len(first.start) - 1), run_sizes(first.start)
            sizes = first.completion[first.start[:-1] + strata] * units
            sizes = np.where(abs(sizes - sizes.round()) < 1e-9 * units, sizes.round(), sizes)
            return draw_simple(self._frames, np.zeros_like(strata), extra[:, :1] + 1, sizes, size, rng)[0]
        if first.completion.any():
            with blaming(self.stages.design):
                any_design.complete_first_stage(self._functions[0], self._kind, first, extra, rng)
        return extra[self._follows]

    def first_stage(self, extra: Ints, size: int, rng: np.random.Generator) -> Block:
        """Step 5 at the first stage: `size` resamples of the pseudo-populations that `extra` completes."""
        first = self._first
        populations = Copies(extra, ones := np.ones((1, extra.shape[1])), ones)
        if self._is_simple:
            sizes = run_sizes(first.start) - first.one_fewer
            counts, weights = draw_simple(self._frames, first.whole[first.start[:-1]], extra, sizes, size, rng)
        else:
            extra = np.broadcast_to(extra, (len(extra), size)).copy()
            counts, weights = np.empty(extra.shape, np.uint8), np.empty(extra.shape)
            with blaming(self.stages.design):
                any_design.resample_first_stage(
                    *self._functions, self._listed, self._kind, first, extra, counts, weights, rng
                )
            counts, weights = counts[self._follows], weights[self._follows]
        return Block(populations, Copies(counts, weights, np.ones((1, size))))

    def by_unit(self, block: Block) -> tuple[Floats, Ints, Floats]:
        """The copies, the counts and the weights of the first stage's units, each with a column for each replicate."""
        counts, weights, _ = block.resamples
        copies = np.add(self._first.whole[:, np.newaxis], block.populations.counts, out=np.empty(counts.shape))
        return copies, counts, weights[run_index(self._first.start)] if self._is_simple else weights

    def later_stages(self, block: Block, rng: np.random.Generator, redraw: bool = True) -> Block:
        """Step 5 within the resampled clusters. Unless `redraw`, they all keep their original units."""
        if not self.stages.later:
            return block
        # With equal probabilities, both of this design's draws are exactly simple random sampling.
        functions, clusters = (bind_draw(SYSTEMATIC_PPS), bind_draw_counts(SYSTEMATIC_PPS)), self.by_unit(block)
        for stage, _, chance in list(self.stages.levels())[1:]:
            shape = (len(stage.pi), block.size)
            units = np.zeros(shape), np.zeros(shape, np.uint8), np.zeros(shape)
            any_design.resample_later_stage(*functions, stage.for_engine, chance * redraw, *clusters, *units, rng)
            clusters = units
        (copies, counts, weights), ones = clusters, block.resamples.factors
        return Block(Copies(ones.astype(np.uint8), copies, ones), Copies(counts, weights, ones))

    @cached_property
    def _every_row(self) -> RowsOfBlocks:
        return self.rows(np.arange(len(self.stages.weights)))

    def calibrated(self, block: Block) -> Block:
        """Each resample calibrated as the sample was, to the totals of its own pseudo-population."""
        cells = self.stages.cells
        if cells is None:
            return block
        rows, in_populations = self._every_row
        cell, before = rows.cell[np.newaxis], rows._replace(cell=np.zeros_like(rows.cell))
        known, _ = totals_of(block.populations, in_populations, cell, len(cells.column))
        found, _ = totals_of(block.resamples, before, cell, len(cells.column))
        factors, missed = recalibrate(self.stages.parts, known, found)
        return Block(block.populations, block.resamples._replace(factors=factors), missed)

    def resample(self, extra: Ints, size: int, rng: np.random.Generator) -> Block:
        """Step 5: `size` resamples of the pseudo-populations that `extra` completes, weighted as the sample was."""
        first = self.first_stage(extra, size, rng)
        block = self.calibrated(self.later_stages(first, rng))
        if len(adjusted := self.stages.adjusted):
            copies, counts, weights = (one[adjusted] for one in self.by_unit(first))
            block.of_adjusted = (counts * weights - copies) * self._first.pi[adjusted, np.newaxis]
        return block


def stand_ins(stages: Stages, exact: bool) -> Iterator[str]:
    """A sentence for whatever draws a resample in place of the design."""
    design = stages.design
    if design.draw_counts and not (design.exact_counts or exact):
        yield (
            f"In place of the design {design.name!r}, resamples were drawn with the same size and inclusion "
            f"probabilities by {design.stand_in}."
        )
    if stages.with_replacement:
        yield "A pseudo-population of practically infinite size stood for sampling with replacement."
    if stages.later:
        yield (
            "The units within a resampled cluster were resampled only with its inclusion probability (Chauvet, 2007). "
            f"Unequal probabilities there were met by randomized systematic sampling, or by {SYSTEMATIC_PPS.stand_in}."
        )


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
    size, resampler = min(max(round(ENOUGH_VARIANCE / expected), 1), 2000), Resampler(stages)
    rng = np.random.default_rng(0)
    counts = resampler.first_stage(resampler.complete(size, rng), size, rng).resamples.counts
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
