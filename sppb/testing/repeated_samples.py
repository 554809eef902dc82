"""Whether sppb's standard errors for a design are the true ones, in repeated samples from populations with trends."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sppb.api import indicator
from sppb.bootstrap.drawing.binding import draw_from_frame
from sppb.contracts import Design
from sppb.samples.design.proportional import proportional
from sppb.samples.sample import Sample
from sppb.support.arrays import Floats, Ints
from sppb.support.errors import quietly

UNITS, SIZE = 1000, 100
DENSE_UNITS, DENSE_SIZE = 400, 160
SAMPLES, ESTIMATED = 1000, 30  # The true error is then known to 2.2%, and the mean of the estimated ones to 2%.
TOLERATED = 1.25  # The factor by which a standard error may be off.

ORDER = (
    "If the design follows the order of the frame, or spreads its sample over some columns, make it draw(pi, columns, "
    "rng), and declare uses_columns=True with neighbours='ordered' or 'nearest'. If it balances on them, declare "
    "balanced=True."
)


def _ratios(
    design: Design, pi: Floats, columns: Floats, samples: list[Ints], values: Callable[[Floats], Floats]
) -> Floats:
    """sppb's standard error of a mean over the true one, for each row of the `values` that some normal noise gives."""
    rng, errors, estimated = np.random.default_rng(6), list[Floats](), list[Floats]()
    for own in samples:
        populations = values(rng.normal(size=len(pi)))
        errors.append(np.average(populations[:, own], 1, 1 / pi[own]) - populations.mean(axis=1))
        if len(estimated) < ESTIMATED:
            studied = {f"y{k}": row[own] for k, row in enumerate(populations)}
            table = studied | {"pi": pi[own], "first": columns[own, 0], "second": columns[own, 1]}
            sample = Sample(
                table, design=design, design_columns=["first", "second"] if design.uses_columns else None, pi="pi"
            )
            with quietly():
                estimated.append(
                    np.asarray(indicator(sample, list(studied), "mean", n_resamples=50, rng=1, progress=False).mse)
                )
    return np.sqrt(np.mean(estimated, axis=0) / np.mean(np.square(errors), axis=0))


def in_proportion(design: Design) -> str | None:
    """Wrong probabilities do most harm to values that grow with them, and most show where many units are drawn."""
    rng = np.random.default_rng(7)
    pi, columns = proportional(rng.uniform(1, 8, DENSE_UNITS), DENSE_SIZE), rng.normal(size=(DENSE_UNITS, 2))
    samples = [draw_from_frame(design, pi, columns, rng) for _ in range(SAMPLES)]
    (ratio,) = _ratios(design, pi, columns, samples, lambda noise: (pi * (1 + noise / 2))[np.newaxis])
    if 1 / TOLERATED < ratio < TOLERATED:
        return None
    return (
        f"On values in proportion to pi, sppb's standard error is {ratio:.2f} times the true error. Select each unit "
        "with its probability. No probability_error excuses a design from this check."
    )


class RepeatedSamples:
    """The frame is in the order of the first of two columns. Each sample has a population with noise of its own."""

    def __init__(self, design: Design) -> None:
        rng, self._design = np.random.default_rng(4), design
        self._columns = np.column_stack([np.sort(rng.normal(size=UNITS)), rng.normal(size=UNITS)])
        self._pi = proportional(np.ones(UNITS) if design.equal_probabilities else rng.uniform(1, 2, UNITS), SIZE)
        self._trends = {
            "no trend": np.zeros(UNITS),
            "a trend along the frame and its first column": 2 * self._columns[:, 0],
        }
        if design.uses_columns:
            self._trends["a trend in both columns"] = self._columns.sum(axis=1)

    @cached_property
    def _samples(self) -> list[Ints]:
        rng = np.random.default_rng(5)
        return [draw_from_frame(self._design, self._pi, self._columns, rng) for _ in range(SAMPLES)]

    def entropy(self) -> str | None:
        """The variance of a total must be the one that Hájek's formula gives, whatever the pattern of the values."""
        pi, kept, place = self._pi, self._pi * (1 - self._pi), np.arange(UNITS)
        patterns = {"a trend": place / UNITS, "alternating values": place % 2, "the second column": self._columns[:, 1]}
        for name, pattern in patterns.items():
            centred = pattern - self._design.fixed_size * np.average(pattern, weights=kept)
            found = np.sqrt(
                np.mean([(centred[own].sum() - centred @ pi) ** 2 for own in self._samples]) / (kept @ centred**2)
            )
            if not 1 / TOLERATED < found < TOLERATED:
                return (
                    f"The total of {name} has {found:.2f} times the standard error that high entropy would give it. "
                    f"Leave out high_entropy=True. {ORDER}"
                )
        return None

    def standard_errors(self) -> str | None:
        trends = np.array(list(self._trends.values()))
        ratios = _ratios(self._design, self._pi, self._columns, self._samples, lambda noise: trends + noise)
        for name, ratio in zip(self._trends, ratios.tolist(), strict=True):
            if not 1 / TOLERATED < ratio < TOLERATED:
                return f"With {name}, sppb's standard error is {ratio:.2f} times the true one. {self._advice(ratio)}"
        return None

    def _advice(self, ratio: float) -> str:
        design = self._design
        if not (design.neighbours or design.balanced):
            return ORDER
        if ratio < 1:
            return "The design gains less than it declares. Check neighbours= and balanced= against what it does."
        return "The design gains more than it declares. Check the kind of neighbours=, or add balanced=True."
