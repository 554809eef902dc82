"""A sample that is ready to be bootstrapped: its design, and the way in which each of its figures is found."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from sppb.bootstrap.drawing.binding import BoundKernel
from sppb.bootstrap.drawing.resampler import Resampler
from sppb.bootstrap.literal.figures import Guidance, Literal
from sppb.bootstrap.literal.pools import Pool, imputed_pools
from sppb.bootstrap.shortcuts.summed_noise import SummedNoise
from sppb.bootstrap.shortcuts.unsmoothed import Unsmoothed
from sppb.bootstrap.smoothing import SmoothedDomain
from sppb.bootstrap.trials import Needs

BLOCK_VALUES = 2**21  # Numbers in the largest array of a block. They bound its memory, and the wait after Ctrl-C.
BLOCK_REPLICATES = 256  # Enough to hide Python's overhead, and few enough for the processor's cache.

Part = Literal | Unsmoothed | SummedNoise


class BootstrapSample:
    """The domains of a call, and the design that resamples them.

    Attributes:
        parts: Each finds some of the figures. The literal part of a domain comes before its shortcuts.
        largest_block: The most replicates to draw at once. A power of two suits vector instructions.
    """

    def __init__(
        self,
        resampler: Resampler,
        domains: list[SmoothedDomain],
        n_figures: int,
        kernel: BoundKernel,
        needs: Needs,
        rng: np.random.Generator,
    ) -> None:
        self.resampler, self.domains, self.n_figures = resampler, domains, n_figures
        self.kernel, self.needs, self._rng = kernel, needs, rng
        pools = imputed_pools([one.distribution for one in domains], resampler.stages.weights) if needs.imputes else []
        pooled = {k for pool in pools for k in pool.members}
        self.parts: list[Part] = [
            *(Literal(pool, [domains[k] for k in pool.members], resampler, kernel, needs.exact, rng) for pool in pools),
            *(part for k, domain in enumerate(domains) if k not in pooled for part in self._parts_of(domain)),
        ]
        work = max([resampler.work, *(part.work for part in self.parts)])
        self.largest_block = min(1 << max(BLOCK_VALUES // work, 1).bit_length() - 1, BLOCK_REPLICATES)

    def approximations(self) -> Counter[str]:
        """Each that is used, in words, and for how many figures."""
        return sum((Counter(part.approximations) for part in self.parts), Counter())

    def _literal(self, domain: SmoothedDomain, guidance: Guidance | None = None) -> Literal:
        everyone = {0: np.arange(len(domain.rows))}
        pool = Pool(domain.rows, domain.smoothings.values, domain.distribution.unit, None, everyone)
        return Literal(pool, [domain], self.resampler, self.kernel, self.needs.exact, self._rng, guidance)

    def _parts_of(self, domain: SmoothedDomain) -> Iterator[Part]:
        samples = range(domain.n_samples)
        if domain.distribution.statistic:
            yield from (self._literal(domain.in_sample(k)) for k in samples)
            return
        if not domain.is_smoothed.all():
            yield from (Unsmoothed(domain.only(~domain.is_smoothed).in_sample(k), self.resampler) for k in samples)
        if domain.is_smoothed.any():
            domain = domain.only(domain.is_smoothed)
            summed = SummedNoise(domain, self.resampler, self.kernel, self.needs)
            anchors, suits, has_parameter = (
                one.reshape(len(domain.p), -1).T for one in (summed.anchors.value, *summed.suits[:2])
            )
            for k in np.flatnonzero(~suits.all(axis=1)):
                guidance = Guidance(anchors[k, ~suits[k]], has_parameter[k, ~suits[k]])
                yield self._literal(domain.in_sample(k).only(~suits[k]), guidance)
            if has_parameter.any():
                yield summed
