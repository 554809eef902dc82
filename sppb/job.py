"""One request for estimates: its domains on their working scales, ready for a selector and then for the engine."""

import numbers
from collections.abc import Iterator

import numpy as np

from sppb import limits
from sppb.arrays import Floats, Ints, offsets, weighted_quantiles
from sppb.binding import bind_kernel
from sppb.blocks import run_blocks
from sppb.contracts import Candidate, Problem, Selection
from sppb.domains import Domain
from sppb.engine.records import Targets
from sppb.errors import PluginError
from sppb.evaluators.quantiles import Quantiles
from sppb.evaluators.statistics import Statistic, Statistics
from sppb.frame import Frame
from sppb.options import Options
from sppb.parts import Part, make_part
from sppb.plan import Bootstrap, Draws, Plan, Restore
from sppb.progress import Report

TABULATED = (
    0.495  # Quantiles further than this from the median can feel the kernel's far tails, so they use its own draws.
)


def _stratum_moments(values: Floats, weights: Floats, strata: Ints) -> tuple[Floats, Floats]:
    """For each value, the weighted mean and variance of its stratum."""
    total = np.bincount(strata, weights)[strata]
    mean = np.bincount(strata, weights * values)[strata] / total
    return mean, np.bincount(strata, weights * (values - mean) ** 2)[strata] / total


class Job:
    """Quantiles at `levels`, or else a `statistic`, in each of some domains."""

    def __init__(
        self, frame: Frame, domains: list[Domain], levels: Floats, statistic: Statistic | None, options: Options
    ) -> None:
        # The paper has no algorithm for clusters or for replacement, so those are corrected under every selector.
        beyond_paper = frame.clustered or frame.with_replacement
        self.corrected = beyond_paper if options.small_sample is None else bool(options.small_sample)
        self.frame = frame.corrected() if self.corrected else frame
        # Only quantiles are safeguarded against spikes and gaps, so other statistics need a curve that fits.
        ranked, must_fit = options.selector._uses_ranks(), statistic is not None
        self.parts = [make_part(domain, frame, options.transform, ranked, must_fit) for domain in domains]
        self.levels, self.statistic, self.options = levels, statistic, options
        self.report: Report = lambda done, total: None

    def problems(self) -> Iterator[Problem]:
        """What a selector sees: each part at each level."""
        for part in self.parts:
            values, weights = part.scaled.view(), part.weights / self.frame.inflation
            values.flags.writeable = weights.flags.writeable = False
            for p in self.levels.tolist():
                yield Problem(values=values, weights=weights, p=None if p != p else p, kernel=self.options.kernel)

    def slopes(self) -> list[float]:
        """For each problem, the column's units in one unit of the working scale, at its quantile or else the median."""
        levels = np.where(np.isnan(self.levels), 0.5, self.levels)
        return [
            part.scale.slope(q) for part in self.parts for q in weighted_quantiles(part.scaled, part.weights, levels)
        ]

    def select(self) -> list[list[Candidate]]:
        """Ask the selector, and check its answers. Returns each part's smoothing at each level."""
        selector = self.options.selector
        answers = iter(selector._select_all(self))
        chosen = []
        for _ in self.parts:
            row: list[Candidate] = []
            for p, answer in zip(self.levels.tolist(), answers, strict=False):
                selection = answer if isinstance(answer, Selection) else Selection(answer)
                if not isinstance(selection.bandwidth, numbers.Real) or not 0 <= selection.bandwidth < np.inf:
                    raise PluginError(
                        f"The selector {selector.name!r} must return a finite bandwidth of 0 or more, not "
                        f"{selection.bandwidth!r}."
                    )
                row.append(Candidate(p, selection))
            chosen.append(row)
        return chosen

    def bandwidths(self, part: Part, selection: Selection) -> Floats | float:
        """The bandwidth of each of the part's rows."""
        if not selection.by_stratum_size:
            return selection.bandwidth
        strata = self.frame.stratum[part.rows]
        return selection.bandwidth * np.bincount(strata)[strata] ** -0.2

    def plan(self, candidates: list[list[Candidate]], own_units: bool = True) -> Plan:
        """Lay out several smoothings of each part for the engine. A part with no candidates is left out.

        Without `own_units`, the quantiles of huge or tiny values come back rescaled, so that their fourth powers exist.
        """
        pairs = [(part, row) for part, row in zip(self.parts, candidates, strict=True) if row]
        sizes, counts = [len(part.scaled) for part, _ in pairs], [len(row) for _, row in pairs]
        offset = offsets(np.repeat(sizes, counts))
        limits.check(offset[-1], limits.STORED_VALUES, "smoothed values", "Ask for fewer levels, or a shorter grid.")
        centre, spread = np.empty(offset[-1]), np.empty(offset[-1])
        shrink = np.ones(offset[-1] if self.options.preserve_variance else 0)
        levels = np.array([candidate.p for _, row in pairs for candidate in row])
        first, guess = offsets(counts), np.empty(len(levels))
        for d, (part, row) in enumerate(pairs):
            here, rows = slice(first[d], first[d + 1]), part.rows
            span = slice(offset[first[d]], offset[first[d + 1]])
            centres, spreads = centre[span].reshape(len(row), -1), spread[span].reshape(len(row), -1)
            guess[here] = weighted_quantiles(part.scaled, part.weights, np.nan_to_num(levels[here]))
            centres[:] = part.scaled
            for k, candidate in enumerate(row):
                spreads[k] = self.bandwidths(part, candidate.selection)
            if self.options.preserve_variance:
                mean, variance = _stratum_moments(part.scaled, self.frame.weights[rows], self.frame.stratum[rows])
                factor = shrink[span].reshape(len(row), -1)
                np.sqrt(np.divide(variance, variance + spreads**2, out=factor, where=spreads**2 > 0), out=factor)
                centres += (factor - 1) * (part.scaled - mean)
                spreads *= factor
        return Plan(
            frame=self.frame,
            rows=np.concatenate([part.rows for part, _ in pairs]),
            values=np.concatenate([part.scaled for part, _ in pairs]),
            targets=Targets(offsets(sizes), first, offset, levels, centre, spread),
            shrink=shrink,
            guess=guess,
            restore=[self._restore(part, own_units) for part, _ in pairs],
            kernel=bind_kernel(
                self.options.kernel, not self.options.exact and bool((abs(levels - 0.5) <= TABULATED).all())
            ),
            exact=self.options.exact,
        )

    def _restore(self, part: Part, own_units: bool) -> Restore:
        if self.statistic is None and part.ranked:
            return np.asarray  # `safeguarded` wants the normal scores.
        return part.scale.back if own_units or self.statistic else part.scale.tame

    def bootstrap(self, plan: Plan, rng: np.random.Generator) -> Bootstrap:
        return Bootstrap(plan, Quantiles(plan) if self.statistic is None else Statistics(plan, self.statistic, rng))

    def run(self, plan: Plan, stream: int = 0) -> Draws:
        """All the replicates of a plan. The blocks and their seeds do not depend on the number of threads."""
        options = self.options
        figures = len(plan.targets.p) * (self.statistic.width if self.statistic else 1)
        limits.check(figures * options.n_resamples, limits.STORED_VALUES, "replicates to keep", "Lower `n_resamples=`.")
        algorithm, sizes = self.bootstrap(plan, options.streams(stream)).blocks(options.n_resamples, options.target)
        blocks = run_blocks(
            lambda k, stop: algorithm(sizes[k], options.streams(stream, k)), len(sizes), options.workers, self.report
        )
        return Draws.join(blocks)
