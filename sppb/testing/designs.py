"""The checks of a design."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from sppb.bootstrap.drawing.binding import bind_draw, bind_draw_counts
from sppb.contracts import Design
from sppb.samples.design.proportional import proportional
from sppb.support.arrays import Floats, Ints, offsets
from sppb.testing.checking import FALSE_ALARM, Checks, own_generator
from sppb.testing.repeated_samples import RepeatedSamples, in_proportion

DRAWS = 20_000
COLUMNS = np.random.default_rng(0).normal(size=(40, 2)).round(1)  # Some of their values are tied.
COPIES = np.array([1, 4, 0, 7, 2, 12, 3, 11])


class Case(NamedTuple):
    """Probabilities, and what `draw` made of them. Only draws with valid positions are counted."""

    pi: Floats
    selected: np.ndarray
    fault: str | None


def _shown(pi: Floats) -> str:
    return "pi = " + np.array2string(pi, precision=3, threshold=8, separator=", ", max_line_width=200)


class _Trial:
    def __init__(self, design: Design) -> None:
        self.design = design
        if design.equal_probabilities:
            self.probabilities = [np.full(units, n / units) for n, units in [(3, 10), (9, 12), (1, 2), (0, 4), (4, 4)]]
            self.grouped = [np.full(len(COPIES), n / COPIES.sum()) for n in (6, 30)]
        else:
            sizes = np.random.default_rng(0).lognormal(0, 0.8, 40)
            by_hand = [
                [0.1, 0.9, 0.4, 0.6, 0.25, 0.75],
                [0, 1, 0.3, 0.7, 1, 0, 0.5, 0.5],
                [0.7, 0.1, 0.2],
                [0, 0],
                [1, 1],
            ]
            self.probabilities = [proportional(sizes, 12), *(np.array(pi, np.float64) for pi in by_hand)]
            self.probabilities += [np.array([2.5, 0.25, 0.25])] * design.with_replacement
            self.grouped = [
                np.array([1, 0.05, 0.5, 0.3, 0.35, 0.1, 0.6, 0]),
                np.array([0.9, 0.8, 1, 0.9, 0.2, 0.5, 0.3, 0.3]),
            ]

    def compiles(self) -> None:
        bind_draw(self.design)
        if self.design.draw_counts is not None:
            bind_draw_counts(self.design)

    def _draw(self, pi: Floats, rng: np.random.Generator, columns: Floats | None = None) -> Ints:
        frame = [COLUMNS[: len(pi)].copy() if columns is None else columns] if self.design.uses_columns else []
        return bind_draw(self.design)(pi, *frame, rng)

    def _simulate(self, pi: Floats) -> Case:
        rng, selected = np.random.default_rng(2), np.zeros((DRAWS, len(pi)), np.int64)
        drawn = [self._draw(pi.copy(), rng) for _ in range(DRAWS)]
        positions, rows = np.concatenate(drawn), np.repeat(np.arange(DRAWS), list(map(len, drawn)))
        if (outside := (positions < 0) | (positions >= len(pi))).any():
            return Case(
                pi, selected, f"It returned the position {positions[outside][0]}. Positions run from 0 to len(pi) − 1."
            )
        np.add.at(selected, (rows, positions), 1)
        repeats = selected.max() > 1 and not self.design.with_replacement
        fault = "It returned a position twice. Sample without replacement, or set with_replacement=True."
        return Case(pi, selected, fault if repeats else None)

    @cached_property
    def cases(self) -> list[Case]:
        return [self._simulate(pi) for pi in self.probabilities]

    def positions(self) -> str | None:
        return next((f"{case.fault} ({_shown(case.pi)})" for case in self.cases if case.fault), None)

    def inputs(self) -> str | None:
        rng = np.random.default_rng(1)
        for pi in self.probabilities:
            self._draw(given := pi.copy(), rng, columns := COLUMNS[: len(pi)].copy())
            if not np.array_equal(columns, COLUMNS[: len(pi)]):
                return "draw changed `columns`. Work on a copy."
            if not np.array_equal(given, pi):
                return "draw changed `pi`. Work on a copy."
        for pi in self.grouped if self.design.draw_counts else []:
            bind_draw_counts(self.design)(given := pi.copy(), copies := COPIES.copy(), rng)
            if not (np.array_equal(given, pi) and np.array_equal(copies, COPIES)):
                return "draw_counts changed `pi` or `copies`. Work on a copy."
        return None

    def generator(self) -> str | None:
        problem = own_generator(lambda rng: self._draw(self.probabilities[0].copy(), rng))
        if problem or self.design.draw_counts is None:
            return problem
        return own_generator(lambda rng: bind_draw_counts(self.design)(self.grouped[0].copy(), COPIES.copy(), rng))

    def size(self) -> str | None:
        for pi, selected, _ in self.cases if self.design.fixed_size else []:
            if len(wrong := np.setdiff1d(selected.sum(axis=1), round(pi.sum()))):
                return f"It selected {wrong[0]} units for {_shown(pi)}. Select sum(pi) units, or set fixed_size=False."
        return None

    def certainties(self) -> str | None:
        for pi, selected, _ in self.cases:
            if selected[:, pi == 0].any() or not (self.design.with_replacement or selected[:, pi == 1].all()):
                return f"A unit of probability 0 must never be selected, and one of 1 always ({_shown(pi)})."
        return None

    def inclusion(self) -> str | None:
        allowed = self.design.probability_error
        for pi, selected, _ in self.cases:
            times = selected.sum(axis=0)
            tries = max(round(pi.sum()), 1) if self.design.with_replacement else 1
            too_few = stats.binom.cdf(times, DRAWS * tries, np.maximum(pi - allowed, 0) / tries)
            too_many = stats.binom.sf(times - 1, DRAWS * tries, np.minimum((pi + allowed) / tries, 1))
            if (chance := np.minimum(too_few, too_many)).min() < FALSE_ALARM:
                k = chance.argmin()
                return (
                    f"Unit {k} was selected with frequency {times[k] / DRAWS:.3f}, not {pi[k]:.3f} ({_shown(pi)}). "
                    "Correct the algorithm: sppb weights each unit by 1/pi, so other probabilities bias its estimates."
                )
        return None

    def _features(self, counts: Ints) -> Floats:
        """The counts and, if the two draws should agree in full, their products."""
        centred = counts.astype(np.float64)
        pairs = (centred[:, :, np.newaxis] * centred[:, np.newaxis, :]).reshape(len(counts), -1)
        return np.hstack([centred, pairs]) if self.design.exact_counts else centred

    def agreement(self) -> str | None:
        draw, rng, ends = bind_draw_counts(self.design), np.random.default_rng(3), offsets(COPIES)
        for pi in self.grouped:
            drawn = [draw(pi.copy(), COPIES.copy(), rng) for _ in range(DRAWS)]
            if (
                {len(row) for row in drawn} != {len(pi)}
                or (counts := np.array(drawn)).min() < 0
                or (counts > COPIES).any()
            ):
                return "draw_counts must return one count for each unit, from 0 to its number of copies."
            if self.design.fixed_size and (counts.sum(axis=1) != round(pi @ COPIES)).any():
                return "draw_counts must select sum(pi * copies) copies, since the size is fixed."
            running = np.pad(self._simulate(np.repeat(pi, COPIES)).selected.cumsum(axis=1), ((0, 0), (1, 0)))
            ours, listed = self._features(counts), self._features(np.diff(running[:, ends], axis=1))
            error = np.sqrt((ours.var(axis=0) + listed.var(axis=0)) / DRAWS)
            if (np.abs(ours.mean(axis=0) - listed.mean(axis=0)) > stats.norm.isf(FALSE_ALARM) * error).any():
                return (
                    "draw_counts(pi, copies) is not distributed like draw(repeat(pi, copies)). Correct it or, if only "
                    "their joint probabilities differ, set exact_counts=False."
                )
        return None


def checks(design: Design) -> Checks:
    trial, answers = _Trial(design), RepeatedSamples(design)
    of_sizes = [] if design.equal_probabilities else [("values in proportion to pi", partial(in_proportion, design))]
    return [
        ("compiles", trial.compiles),
        ("inputs are left unchanged", trial.inputs),
        ("positions are valid and distinct", trial.positions),
        ("uses only its generator", trial.generator),
        ("the size is as declared", trial.size),
        ("probabilities of 0 and 1", trial.certainties),
        ("inclusion probabilities", trial.inclusion),
        *([("its two draws agree", trial.agreement)] if design.draw_counts else []),
        *([("its entropy is high", answers.entropy)] if design.high_entropy and not design.with_replacement else []),
        ("standard errors are right", answers.standard_errors),
        *of_sizes,
    ]
