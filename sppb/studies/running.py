"""Share a study's tasks among threads or a cluster, and gather what they return."""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any

import numpy as np

from sppb.contracts import Kernel, Selector
from sppb.options import (
    INTERVALS,
    CommonOptions,
    MethodOptions,
    check_options,
    check_workers,
    resolve_bandwidth,
    seeded,
    whole_number,
)
from sppb.selectors.search import GridSearch
from sppb.studies.journal import Journal, saved_settings
from sppb.studies.measures import Outcome
from sppb.studies.outcome import Study
from sppb.studies.plans import SamplingPlan
from sppb.studies.scenarios import (
    CHUNK,
    CURVE_CHUNK,
    FIGURES,
    TRUTH_CHUNK,
    Method,
    Scenario,
    Task,
    kernel_curve,
    perform,
)
from sppb.studies.versions import FIRST, revise
from sppb.support import limits
from sppb.support.arrays import Floats
from sppb.support.blocks import run_blocks
from sppb.support.declarations import with_defaults
from sppb.support.errors import InputError, SppbWarning, warn
from sppb.support.interrupts import interruptible
from sppb.support.optional import optional
from sppb.support.pauses import one_pause
from sppb.support.progress import Report, reporting

IN_FLIGHT = 1024


def seeds(rng: Any, population_seed: Any, output: Any) -> tuple[int, int]:
    """The whole numbers that repeat a study and its population. Without a seed, a saved study goes on with its own."""
    if rng is None and (saved := saved_settings(output)):
        rng = saved.get("seed")
    seed, streams = seeded(rng)
    seed = streams.entropy[0] if seed is None else seed
    return seed, seed if population_seed is None else whole_number("population_seed", population_seed, 0)


def check_truth_samples(given: Any, samples: int) -> int:
    """By default enough that the true MSE adds little to the Monte Carlo error, and at least the paper's 3,000."""
    return min(max(10 * samples, 3000), 20_000) if given is None else whole_number("truth_samples", given, 2)


def common_keywords(options: Mapping[str, Any], **of_method: Any) -> dict[str, Any]:
    """The options that apply to every method, checked, as plain values that can be saved.

    Those `of_method` are kept only where they are not the default, so that files without them still open.
    """
    keywords, usual = with_defaults(CommonOptions, options), with_defaults(MethodOptions, {})
    check_options(**keywords, **of_method)
    keywords |= {name: value for name, value in of_method.items() if value != usual[name]}
    return {key: np.array(value).item() for key, value in keywords.items() if value is not None}


def _is_search(method: Method) -> bool:
    return isinstance(resolve_bandwidth(method.bandwidth).selector, GridSearch)


def _tasks(k: int, scenario: Scenario, curve: bool, rank_kernels: bool) -> Iterator[tuple[Task, int]]:
    """A scenario's tasks, each with a rough cost, so that the time left can be told."""
    parts: list[tuple[str | int, int, int, float]] = [("truth", scenario.truth_samples, TRUTH_CHUNK, 0.02)]
    for m, method in enumerate(scenario.methods):
        parts.append((m, method.samples, *((1, 500.0) if _is_search(method) else (CHUNK, 1.0))))
    is_gaussian = scenario.kernels.keys() <= {"gaussian"}
    curves = ["curve"] if curve and is_gaussian else []
    if rank_kernels or (curve and not is_gaussian):
        curves += map(kernel_curve, scenario.kernels)
    for name in curves if scenario.has_curve else []:
        parts.append((name, max(method.samples for method in scenario.methods), CURVE_CHUNK, 8.0))
    for what, total, chunk, cost in parts:
        limits.check(total, limits.RESAMPLES, "samples", "Lower `samples=`.")
        for first in range(0, total, chunk):
            last = min(first + chunk, total)
            yield Task(k, what, first, last), int((last - first) * cost * (scenario.sampler.expected_rows + 200))


def _described(item: Any) -> Any:
    if isinstance(item, GridSearch):
        return {"name": item.name, "grid": item.grid, "n_inner": item.n_inner}
    return item.name if isinstance(item, Kernel | Selector) else item


def _further_settings(scenario: Scenario) -> dict[str, Any]:
    """The settings that are saved only where they are not the default, so that files without them still open."""
    plan, defaults = scenario.plan._asdict(), SamplingPlan._field_defaults
    settings = {name: plan[name] for name in defaults if plan[name] != defaults[name]} | dict(scenario.target.options)
    if any(asked := [method.asked for method in scenario.methods]):
        settings["method"] = asked
    return settings | ({} if scenario.intervals == INTERVALS else {"interval": scenario.intervals})


def _settings(scenarios: list[Scenario], seed: int) -> dict[str, Any]:
    described = [
        {
            "population": scenario.population.digest,
            "design": scenario.plan.design_name,
            "sample_size": scenario.sampler.n,
            "p": scenario.target.name or scenario.target.levels.tolist(),
            "bandwidth": [_described(method.bandwidth) for method in scenario.methods],
            "kernel": [_described(method.kernel) for method in scenario.methods],
            "samples": [method.samples for method in scenario.methods],
            "truth_samples": scenario.truth_samples,
            **scenario.keywords,
            **_further_settings(scenario),
        }
        for scenario in scenarios
    ]
    return {"seed": seed, "scenarios": described}


Submit = Callable[[Task], futures.Future[Floats]]


def _submitting(executor: Any, scenarios: list[Scenario]) -> AbstractContextManager[Submit]:
    if hasattr(executor, "register_plugin"):  # A Dask client.
        from sppb.studies.on_dask import on_cluster

        return on_cluster(executor, scenarios)
    return nullcontext(lambda task: executor.submit(perform, scenarios[task.scenario], task))


def _gather(submit: Submit, tasks: list[Task], finish: Callable[[Task, Floats], None]) -> None:
    waiting = iter(tasks)
    running: dict[futures.Future[Floats], Task] = {}
    try:
        while True:
            while len(running) < IN_FLIGHT and (task := next(waiting, None)) is not None:
                running[submit(task)] = task
            if not running:
                return
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                finish(running.pop(future), future.result())
    finally:
        for future in running:
            future.cancel()


def _connect(scheduler: str) -> Any:
    try:
        return optional("distributed", "dask").Client(scheduler, set_as_default=False, timeout=10)
    except OSError as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Start one, or correct `scheduler=`.") from error


def run_study(
    scenarios: list[Scenario],
    seed: int,
    *,
    curve: bool = False,
    rank_kernels: bool = False,
    output: Any = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: bool | Report | None = None,
) -> Study:
    """Run whatever `output` does not hold yet. Every sample has its own seed, so where it runs changes nothing."""
    if executor is not None and scheduler is not None:
        raise InputError("Give either `executor=` or `scheduler=`, not both.")
    workers = check_workers(workers)
    scenarios = [scenario.checked() for scenario in scenarios]  # Bad settings are refused before anything is saved.
    costs = dict(pair for k, scenario in enumerate(scenarios) for pair in _tasks(k, scenario, curve, rank_kernels))
    journal = Journal(output, _settings(scenarios, seed))
    labels = {task: scenarios[task.scenario].methods[task.what].label for task in costs if isinstance(task.what, int)}
    versions, outdated, caution = revise(journal.versions, labels, bool(scenarios[0].keywords.get("transform")), output)
    if caution:
        warn(caution, SppbWarning)
    done = journal.done.keys() - set(outdated)
    # Scenarios take turns, which keeps the pace steady.
    tasks = sorted((task for task in costs if task not in done), key=lambda task: task.first // CHUNK)
    total, left, lock = sum(costs.values()), sum(costs[task] for task in tasks), threading.Lock()

    with interruptible(), one_pause(), ExitStack() as stack:
        report = stack.enter_context(reporting(progress, "Simulating"))

        def finish(task: Task, figures: Floats) -> None:
            nonlocal left
            with lock:
                journal.record(task, figures, versions[labels[task]] if task in labels else FIRST)
                left -= costs[task]
                report(total - left, total)

        def locally(k: int, stop: threading.Event) -> None:
            finish(tasks[k], perform(scenarios[tasks[k].scenario], tasks[k]))

        if scheduler is not None:
            executor = stack.enter_context(_connect(scheduler))
        if executor is None:
            run_blocks(locally, len(tasks), workers, lambda done, count: None)
        elif tasks:
            _gather(stack.enter_context(_submitting(executor, scenarios)), tasks, finish)

    pieces: list[dict[str | int, list[Floats]]] = [{} for _ in scenarios]
    for task in costs:
        figures = journal.done[task]
        if task in labels:  # What an earlier release did not save is unknown.
            figures = np.pad(figures, [(0, 0), (0, 0), (0, len(FIGURES) - figures.shape[2])], constant_values=np.nan)
        pieces[task.scenario].setdefault(task.what, []).append(figures)
    joined = [{what: np.concatenate(parts) for what, parts in piece.items()} for piece in pieces]
    return Study(tuple(Outcome(*pair, versions) for pair in zip(scenarios, joined, strict=True)), seed, caution)
