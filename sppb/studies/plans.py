"""How a study draws its samples, and describes each to `Sample` as its analyst would."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sppb.bootstrap.drawing.binding import bind_draw, draw_from_frame
from sppb.bootstrap.drawing.resampler import blaming
from sppb.contracts import Design
from sppb.registry import resolve
from sppb.samples.design.proportional import proportional
from sppb.samples.replicate_weights.description import ReplicateWeights
from sppb.samples.sample import Sample
from sppb.studies.allocation import allocate, given_sizes, stratum_numbers
from sppb.studies.populations import Population
from sppb.studies.replication import METHODS, replicate_factors
from sppb.support import limits
from sppb.support.arrays import Floats, Ints, offsets, one_per_group, ranges
from sppb.support.errors import InputError, PluginError, unknown_name


class SamplingPlan(NamedTuple):
    """The arguments of `sppb.study` that say how a sample is drawn and weighted. `n` counts first-stage units."""

    design: str | Design
    n: int
    second_stage_size: int | None = None
    replace: bool = False
    allocation: str | Mapping[str, int] | list[int] = "proportional"
    take_all: tuple[str, ...] = ()
    calibration: str | None = None
    replicates: str | None = None

    @property
    def design_name(self) -> str:
        return self.design if isinstance(self.design, str) else self.design.name

    @property
    def with_replacement(self) -> bool:
        return self.replace or resolve(Design, self.design).with_replacement


class Stratum(NamedTuple):
    """Its units, their inclusion probabilities or expected hits, its sample size, and whether it has replacement."""

    units: Ints
    pi: Floats
    n: int
    replaced: bool


class Drawn(NamedTuple):
    """One sample, with an entry for each of its rows.

    Attributes:
        rows: The row of the population.
        unit: Which first-stage draw it came with, counting from 0.
        pi: How often that unit is expected in a sample: without replacement, its inclusion probability.
        within: The row's inclusion probability within that unit.
        weights: Its weight before any calibration.
    """

    rows: Ints
    unit: Ints
    pi: Floats
    within: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Sampler:
    """A plan, applied to a population."""

    population: Population
    plan: SamplingPlan

    @cached_property
    def strata(self) -> list[Stratum]:
        population, plan = self.population, self.plan
        stratum = one_per_group(population.stratum, population.unit)
        members = np.split(np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum()[:-1])
        whole = np.isin(np.arange(len(members)), stratum_numbers(plan.take_all, population.stratum_names, "take_all"))
        size, strata = self._measure_of_size(), []
        for units, n, is_whole in zip(members, self._allocated(members, whole).tolist(), whole, strict=True):
            replaced = plan.with_replacement and not is_whole
            pi = n * size[units] / size[units].sum() if replaced else proportional(size[units], n)
            strata.append(Stratum(units, np.ones(n) if n == len(units) and not replaced else pi, n, replaced))
        return strata

    def _measure_of_size(self) -> Floats:
        population = self.population
        equal = resolve(Design, self.plan.design).equal_probabilities
        if equal or (population.unit_size is None and population.cluster is None):
            return np.ones(population.unit.max() + 1)
        if population.unit_size is None:
            return np.bincount(population.unit, population.row_weights)
        return population.unit_size

    def _allocated(self, members: list[Ints], whole: np.ndarray) -> Ints:
        population, plan, sizes = self.population, self.plan, np.array(list(map(len, members)))
        if not isinstance(plan.allocation, str):
            return given_sizes(plan.allocation, population.stratum_names, sizes, whole, plan.with_replacement)
        known = population.unit_size
        if known is None:
            known = np.bincount(population.unit, population.values * population.row_weights)
        known = known / (np.abs(known).max() or 1.0)
        spreads = np.array([known[units].std(ddof=min(len(units) - 1, 1)) for units in members])
        return allocate(plan.allocation, plan.n, sizes, spreads, whole, plan.with_replacement)

    @property
    def n(self) -> int:
        return sum(stratum.n for stratum in self.strata)

    @cached_property
    def expected_rows(self) -> float:
        if self.population.cluster is None:
            return self.n
        taken = np.minimum(np.bincount(self.population.cluster), self.plan.second_stage_size or np.inf)
        return float(sum(stratum.pi @ taken[stratum.units] for stratum in self.strata))

    def check(self) -> None:
        """Refuse a plan whose parts do not fit each other."""
        plan, design = self.plan, resolve(Design, self.plan.design)
        if plan.second_stage_size and self.population.cluster is None:
            raise InputError("`second_stage_size=` counts the rows drawn in each cluster. Name the `clusters=`.")
        if plan.calibration and not self.population.margins:
            raise InputError("`calibration=` needs the columns to calibrate on, in `calibrate_to=`.")
        if not design.fixed_size and (plan.replace or plan.replicates):
            raise InputError(
                f"`{'replace' if plan.replace else 'replicates'}=` needs a sample of fixed size, which the design "
                f"{design.name!r} does not give. Choose another `design=`, such as systematic-pps."
            )
        if plan.replicates is None:
            return
        if plan.replicates not in METHODS:
            raise InputError(unknown_name("method for `replicates=`", plan.replicates, METHODS))
        varied = sum(s.n - (0 if s.replaced else (s.pi >= 1).sum()) > 1 for s in self.strata)
        if not varied:
            raise InputError("`replicates=` needs a stratum with two units that are not certain. Raise `sample_size=`.")
        if plan.replicates == "jk1" and varied > 1:
            raise InputError("The jackknife jk1 is for samples without strata. Set `replicates=` to jkn.")

    def _first_stage(self, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """The units of one sample, and their probabilities. A sample of fewer than two is drawn again."""
        design = resolve(Design, self.plan.design)
        bind_draw(design)

        def positions(stratum: Stratum) -> Ints:
            if design.with_replacement and not stratum.replaced:  # It is taken whole.
                return np.arange(stratum.n)
            if stratum.replaced and not design.with_replacement:
                return stratum.pi[:-1].cumsum().searchsorted(stratum.n * rng.random(stratum.n), side="right")
            drawn = draw_from_frame(design, stratum.pi, self.population.unit_columns[stratum.units], rng)
            if len(drawn) and not 0 <= drawn.min() <= drawn.max() < len(stratum.units):
                raise PluginError("returned a position that is out of range")
            return drawn

        strata = self.strata
        for _ in range(1000):
            with blaming(design):
                drawn = [(stratum, positions(stratum)) for stratum in strata]
            if len(units := np.concatenate([stratum.units[k] for stratum, k in drawn])) > 1:
                return units, np.concatenate([stratum.pi[k] for stratum, k in drawn])
        raise PluginError(f"The design {design.name!r} never selects two units.")

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        """The rows, cluster by cluster, and where each cluster starts among them."""
        return np.argsort(self.population.unit, kind="stable"), offsets(np.bincount(self.population.unit))

    def draw(self, rng: np.random.Generator) -> Drawn:
        units, pi = self._first_stage(rng)
        if self.population.cluster is None:
            return Drawn(units, np.arange(len(units)), pi, np.ones(len(pi)), self.population.row_weights[units] / pi)
        members, start = self._members
        sizes = taken = start[units + 1] - start[units]
        rows, unit = members[ranges(start[units], sizes)], np.repeat(np.arange(len(units)), sizes)
        if self.plan.second_stage_size:
            shuffled, taken = np.argsort(unit + rng.random(len(unit))), np.minimum(sizes, self.plan.second_stage_size)
            kept = shuffled[ranges(offsets(sizes)[:-1], taken)]
            rows, unit = rows[kept], unit[kept]
        pi, within = pi[unit], (taken / sizes)[unit]
        return Drawn(rows, unit, pi, within, self.population.row_weights[rows] / (pi * within))

    @cached_property
    def _calibration(self) -> dict[str, Any]:
        """The arguments of `Sample` that calibrate it to the population."""
        weights, totals = self.population.row_weights, {}
        for name, column in self.population.margins.items():
            counted = column.dtype.kind == "i"
            known: Any = dict(enumerate(np.bincount(column, weights).tolist())) if counted else float(column @ weights)
            totals[f"margin {name}"] = known
        return {"calibrate_to": totals, "calibration": self.plan.calibration} if totals else {}

    def _margins(self, rows: Ints) -> dict[str, np.ndarray]:
        return {f"margin {name}": column[rows] for name, column in self.population.margins.items()}

    def calibrated(self, rows: Ints, weights: Floats) -> Floats:
        """The final weights of some rows. Raises an InputError if no weights meet the totals."""
        if not self._calibration:
            return weights
        data = {"w": weights, **self._margins(rows)}
        return Sample(data, weights="w", population_size=math.inf, **self._calibration).weights

    def is_replaced(self, rows: Ints) -> np.ndarray:
        return np.array([stratum.replaced for stratum in self.strata])[self.population.stratum[rows]]

    def _with_replicates(self, drawn: Drawn, data: dict[str, Any], method: str, rng: np.random.Generator) -> Sample:
        first = one_per_group(np.arange(len(drawn.rows)), drawn.unit)
        certain = (drawn.pi[first] >= 1) & ~self.is_replaced(drawn.rows[first])
        factors, options = replicate_factors(method, self.population.stratum[drawn.rows[first]], certain, rng)
        limits.check(len(factors) * len(drawn.rows), limits.STORED_VALUES, "weights", "Choose other `replicates=`.")
        columns = {f"r{r}": self.calibrated(drawn.rows, drawn.weights * f[drawn.unit]) for r, f in enumerate(factors)}
        data = data | columns | {"w": self.calibrated(drawn.rows, drawn.weights)}
        return Sample(data, weights="w", replicates=ReplicateWeights(list(columns), method, **options))

    def sample(self, drawn: Drawn, data: dict[str, Any], rng: np.random.Generator) -> Sample:
        """The study columns in `data`, with all that the analyst knows of how their rows were drawn."""
        population, plan = self.population, self.plan
        if plan.replicates:
            return self._with_replicates(drawn, data, plan.replicates, rng)
        data = data | self._margins(drawn.rows) | {"stratum": population.stratum[drawn.rows], "w": drawn.weights}
        data |= {"cluster": drawn.unit, "row": np.arange(len(drawn.rows)), "pi": drawn.pi, "within": drawn.within}
        described: dict[str, Any] = {"clusters": None if population.cluster is None else "cluster"}
        if plan.with_replacement and not plan.take_all:
            described |= {"weights": "w", "population_size": math.inf}
        elif plan.second_stage_size or population.weights is not None or plan.with_replacement:
            # With both stages named, none is inferred from the weights that the population's rows carry.
            described = {"clusters": ["cluster", "row"], "pi": ["pi", "within"], "weights": "w"}
        else:
            described |= {"pi": "pi"}
        if plan.with_replacement and plan.take_all:
            counts = np.array([math.inf if stratum.replaced else stratum.n for stratum in self.strata])
            data |= {"units": counts[data["stratum"]], "pi": np.minimum(drawn.pi, 1.0)}
            described |= {"population_size": "units"}
        if not plan.with_replacement and resolve(Design, plan.design).uses_columns:
            frame = {
                f"frame {k}": column for k, column in enumerate(population.unit_columns[population.unit[drawn.rows]].T)
            }
            data, described = data | frame, described | {"design_columns": list(frame)}
        design, strata = None if plan.with_replacement else plan.design, "stratum" if len(self.strata) > 1 else None
        return Sample(data, design=design, strata=strata, single_unit="certain", **described, **self._calibration)
