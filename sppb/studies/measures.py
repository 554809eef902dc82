"""What a study found: the paper's measures, each with its Monte Carlo standard error."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sppb.options import INTERVALS
from sppb.studies.scenarios import FIGURES, Method, Scenario
from sppb.support.arrays import Bools, Floats
from sppb.support.critical_values import student

# A domain's column gets the prefix `by_` if it is named like one of these, or like a measure.
TAKEN = {
    *("design", "population", "n", "N", "p", "method", "bandwidth", "kernel", "strata", "samples", "statistic"),
    *("clusters", "second_stage_size", "replace", "replicates", "method_version", "seed", "target", "exact"),
    *("true_value", "true_mse", "true_variance", "estimate_bias", "estimate_rmse"),
    *("sample", "estimate", "standard_error", *FIGURES),
}
MEASURED = re.compile(rf"(bias|rrmse|warned|failed)_pct|({'|'.join(INTERVALS)}|plain)_(\w+_pct|length)|\w+_mcse")


class Outcome(NamedTuple):
    """The joined answers of a scenario's tasks, and the version of each method that gave them."""

    scenario: Scenario
    figures: dict[str | int, Floats]
    versions: dict[str, int]

    def cells(self) -> Iterator["Cell"]:
        for k in range(len(self.scenario.target.headings)):
            for m, method in enumerate(self.scenario.methods):
                figures = dict(zip(FIGURES, self.figures[m][:, k].T, strict=True))
                yield Cell(self.scenario, k, method, self.versions[method.label], figures, self.figures["truth"][:, k])


class Measure(NamedTuple):
    """A measure, with the influence on it of each studied sample and of each sample that gives the true MSE.

    By the delta method, its Monte Carlo variance is the sum over both sets of var(influence) / their number.
    """

    value: float
    by_sample: Floats
    by_truth: Floats

    @property
    def error(self) -> float:
        if len(self.by_sample) < 2:
            return np.nan
        return float(np.sqrt(sum(part.var(ddof=1) / len(part) for part in self[1:] if len(part) > 1)))

    def times(self, factor: float) -> "Measure":
        return Measure(factor * self.value, factor * self.by_sample, factor * self.by_truth)

    def minus(self, other: "Measure") -> "Measure":
        """The difference from a measure of the same samples."""
        return Measure(self.value - other.value, self.by_sample - other.by_sample, self.by_truth - other.by_truth)


def mean_of(measures: Sequence[tuple[Any, Measure]]) -> tuple[float, float]:
    """The mean of some measures, and its Monte Carlo error. Each comes with a key: those of one share their samples."""
    shared: dict[Any, list[Measure]] = {}
    for key, measure in measures:
        shared.setdefault(key, []).append(measure)
    totals = [Measure(*(np.sum(part, axis=0) for part in zip(*group, strict=True))) for group in shared.values()]
    value, variance = sum(total.value for total in totals), sum(total.error**2 for total in totals)
    return float(value / len(measures)), float(np.sqrt(variance) / len(measures))


def average(values: Floats, counted: Bools) -> Measure:
    """The mean of some of the samples' values. The others keep their place, so that samples can still be paired."""
    if not counted.any():
        return Measure(np.nan, np.full(len(values), np.nan), np.empty(0))
    mean = float(values[counted].mean())
    return Measure(mean, np.where(counted, values - mean, 0.0) / counted.mean(), np.empty(0))


def true_squares(errors: Floats, centred: bool) -> Floats:
    """Squares whose mean is the true MSE or, if they are `centred`, the true variance. NaN stays NaN."""
    if not centred:
        return errors**2
    known = errors[~np.isnan(errors)]
    if len(known) < 2:
        return np.full(len(errors), np.nan)
    # Measured from one of them, equal errors have a variance of exactly 0.
    return (errors - known[0] - np.mean(known - known[0])) ** 2 * len(known) / (len(known) - 1)


def accuracy(mses: Floats, squares: Floats) -> dict[str, Measure]:
    """The relative bias, mean(r) − 1, and the RRMSE, √mean((r − 1)²), where r = estimated MSE / true MSE.

    The true MSE is the mean of `squares`. With centred ones, read variance for MSE.
    """
    true = average(squares, ~np.isnan(squares))
    scale = true.value or np.nan  # Where every sample gives the true value, relative errors do not exist.
    ratio, of_truth, counted = mses / scale, true.by_sample / scale, ~np.isnan(mses)
    mean, square, product = (average(x, counted) for x in (ratio, (ratio - 1) ** 2, ratio * (ratio - 1)))
    rrmse = square.value**0.5
    per_square = 50 / (rrmse or np.nan)
    return {
        "bias_pct": Measure(100 * (mean.value - 1), 100 * mean.by_sample, -100 * mean.value * of_truth),
        "rrmse_pct": Measure(100 * rrmse, per_square * square.by_sample, -2 * per_square * product.value * of_truth),
    }


class Cell(NamedTuple):
    """One method at one of a scenario's headings. `errors` are those of the estimate in the samples of the truth."""

    scenario: Scenario
    heading: int
    method: Method
    version: int
    figures: dict[str, Floats]
    errors: Floats

    @property
    def squares(self) -> Floats:
        """Their mean is what the method is judged against."""
        return true_squares(self.errors, self.scenario.is_of_variance)

    @property
    def true_value(self) -> float:
        return float(self.scenario.target.truth[self.heading])

    def of_estimate(self) -> dict[str, float]:
        """The bias and the error of the estimate itself, which all methods share."""
        known = ~np.isnan(self.errors)
        bias, mse = average(self.errors, known), average(self.errors**2, known)
        rmse = mse.value**0.5
        return {
            "true_mse": mse.value,
            "true_variance": average(true_squares(self.errors, centred=True), known).value,
            "estimate_bias": bias.value,
            "estimate_bias_mcse": bias.error,
            "estimate_rmse": rmse,
            "estimate_rmse_mcse": mse.error / (2 * rmse) if rmse else 0.0,
        }

    def measures(self) -> dict[str, Measure]:
        """The method's measures, each taken over the samples that gave a standard error."""
        found, answered = accuracy(self.figures["mse"], self.squares), ~np.isnan(self.figures["mse"])
        for kind in reversed(INTERVALS):
            low, high = self.figures[f"{kind}_low"], self.figures[f"{kind}_high"]
            counted = answered & (kind in self.scenario.intervals)
            found[f"{kind}_lower_pct"] = average(100.0 * (low > 0), counted)
            found[f"{kind}_upper_pct"] = average(100.0 * (high < 0), counted)
            found[f"{kind}_two_tail_pct"] = average(100.0 * ((low > 0) | (high < 0)), counted)
            found[f"{kind}_length"] = average(high - low, counted)
        # The first sample of a process also pays for compiling.
        seconds = self.figures["seconds"]
        seconds = np.minimum(seconds, 4 * np.median(seconds[answered])) if answered.any() else seconds
        critical = student(np.inf, self.scenario.keywords.get("confidence_level", 0.95))
        distances, reach = np.abs(self.figures["error"]), critical * np.sqrt(self.figures["mse"])
        return found | {
            "warned_pct": average(100 * self.figures["warned"], answered),
            "seconds": average(seconds, answered),
            "failed_pct": average(100.0 * ~answered, np.ones_like(answered)),
            # The misses of the interval that readers make: the estimate ± z standard errors.
            "plain_two_tail_pct": average(100.0 * (distances > reach), answered & ~np.isnan(distances)),
        }

    def naming(self) -> dict[str, Any]:
        scenario = self.scenario
        return {
            "design": scenario.plan.design_name,
            "population": scenario.population.name,
            "n": scenario.sampler.n,
            "N": len(scenario.population.values),
            "p": scenario.target.headings[self.heading][1],
            "method": self.method.ran,
            "bandwidth": self.method.selector,
            "kernel": self.method.kernel_name,
            "statistic": scenario.target.name or "quantile",
        }

    def plan(self) -> dict[str, Any]:
        """How the samples differ from those of rows, drawn without replacement by a design that the analyst knows."""
        cluster, plan = self.scenario.population.cluster, self.scenario.plan
        return {
            "clusters": None if cluster is None else int(cluster.max()) + 1,
            "second_stage_size": plan.second_stage_size,
            "replace": plan.replace,
            "replicates": plan.replicates,
        }

    def domain(self) -> dict[str, Any]:
        labels = self.scenario.target.headings[self.heading][0]
        return {"by_" * bool(name in TAKEN or MEASURED.fullmatch(name)) + name: label for name, label in labels.items()}

    def record(self) -> dict[str, Any]:
        """A row of the study's table. Released columns keep their places, so later ones follow the domain."""
        scenario, measures, naming, of_estimate = self.scenario, self.measures(), self.naming(), self.of_estimate()
        statistic, method = naming.pop("statistic"), naming.pop("method")
        failed, plain = measures.pop("failed_pct"), measures.pop("plain_two_tail_pct")
        return {
            **naming,
            "strata": len(scenario.sampler.strata),
            "samples": self.method.samples,
            "true_mse": of_estimate.pop("true_mse"),
            **{name: measure.value for name, measure in measures.items()},
            **{f"{name}_mcse": measure.error for name, measure in measures.items()},
            "failed_pct": failed.value,
            "failed_pct_mcse": failed.error,
            "statistic": statistic,
            "true_value": self.true_value,
            **self.plan(),
            "method_version": self.version,
            **self.domain(),
            "method": method,
            "plain_two_tail_pct": plain.value,
            "plain_two_tail_pct_mcse": plain.error,
            **of_estimate,
            "target": "variance" if scenario.is_of_variance else "mse",
            "exact": scenario.is_exact,
        }
