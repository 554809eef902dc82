"""The default against Woodruff's method, in repeated samples.

    python validation/testbed.py DATA_FOLDER [--half develop] [--parts levels domains] [--only CASEN] [--cells]

A cell is one population, design, sample size and level. Each part prints means over cells, with Monte Carlo errors in
brackets, and then its worst cells. Lengths are compared where at most 7.5% of Woodruff's intervals miss. A quantile
that most samples hit exactly counts only in the misses and the warnings.
"""

import numpy as np
from common import LEVELS, MISS, arguments, comparison, extreme, groups, print_table, run, wanted, worst
from populations import cases, clustered_cases, with_nonresponse

from sppb.studies.populations import load_population

FINE = np.arange(1, 20) / 20
EQUAL = {"replace": True, "second_stage_size": 40}
BY_SIZE = {"replace": True, "second_stage_size": 10, "design": "systematic-pps"}
DESIGNS = {
    "Simple, n = 50": {"sample_size": 50},
    "Simple, n = 2,000": {"sample_size": 2000},
    "Stratified, n = 200": {"sample_size": 200, "strata": "stratum"},
    "50 strata of 2": {"sample_size": 100, "strata": 50, "size": "size"},
    "Poisson, n = 100": {"sample_size": 100, "design": "poisson", "size": "size"},
    "Systematic PPS, n = 200": {"sample_size": 200, "design": "systematic-pps", "size": "size"},
    "Non-response, n = 400": {"sample_size": 400, "design": "poisson", "size": "response", "calibrate_to": "class"},
}


def _cases(options):
    return [case for case in cases(options.data) if case.half == options.half and wanted(options, case.name)]


def levels(options):
    """Simple samples at 19 levels."""
    for case in _cases(options):
        for n in (300, 1000):
            tags = {"population": case.name, "group": f"n = {n:,}" + ", heaped" * case.heaped}
            yield from run(options, case.table, tags, column="y", sample_size=n, p=FINE)


def designs(options):
    """Single units under other designs, on a third of the samples."""
    for case in (case for case in _cases(options) if not case.heaped):
        for name, described in DESIGNS.items():
            tags, table = {"population": case.name, "group": name}, with_nonresponse(case.table)
            yield from run(options, table, tags, share=1 / 3, column="y", p=LEVELS, **described)


def large(options):
    """Large samples with replacement from the real columns of over 10,000 rows, on a tenth of the samples."""
    for case in (case for case in _cases(options) if case.is_real and len(case.table["y"]) > 10_000):
        for n in (20_000, 200_000):
            tags, described = {"population": case.name, "group": f"n = {n:,}"}, {"sample_size": n, "replace": True}
            yield from run(options, case.table, tags, share=0.1, column="y", p=FINE[1::2], **described)


def _clustered(options):
    return clustered_cases(options.data, options.half, lambda name: wanted(options, name))


def clusters(options):
    """Clusters with equal chances and up to 40 rows, or by their size with 10 rows, on half the samples."""
    plans = {f"{n} clusters": EQUAL | {"sample_size": n, "strata": 15 if n == 30 else None} for n in (30, 60, 200)}
    for name, population, described in _clustered(options):
        for group, plan in (plans | {"60 by size, 10 rows of each": BY_SIZE | {"sample_size": 60}}).items():
            yield from run(
                options, population, {"population": name, "group": group}, share=0.5, p=LEVELS, **plan, **described
            )


def domains(options):
    """Domains of about 25 and 80 rows, which cut across 60 clusters that are drawn by their size."""
    for name, population, described in _clustered(options):
        units = load_population(population, seed=0, **described)
        sizes = np.bincount(units.cluster)
        rows = 60 * np.average(np.minimum(sizes, 10), weights=np.bincount(units.cluster, units.row_weights))
        domain = np.searchsorted([25 / rows, 105 / rows], np.random.default_rng(1).random(len(units.values)))
        table = {"y": units.values, "c": units.cluster, "w": units.row_weights, "domain": domain}
        named = {"column": "y", "clusters": "c", "weights": "w", "by": "domain", "sample_size": 60, "p": LEVELS[1:4]}
        for cell in run(options, table, {"population": name}, **BY_SIZE, **named):
            if group := {"0": "25 rows", "1": "80 rows"}.get(str(cell.labels["domain"])):
                cell.tags = cell.tags | {"group": group}
                yield cell


PARTS = {part.__name__: part for part in (levels, designs, large, clusters, domains)}

if __name__ == "__main__":
    parser = arguments(__doc__, samples=600)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    given = parser.parse_args()
    for part in given.parts:
        cells, method = list(PARTS[part](given)), given.bandwidth
        rows = groups(cells, "group") | groups(cells, "population") | {"**All**": cells}
        print_table(part, {name: comparison(some, method) for name, some in rows.items()})
        bad = [*extreme(cells, method, MISS, 3), *worst(cells, method, 3)]
        print_table("Worst cells", {cell.name: comparison([cell], method) for cell in (cells if given.cells else bad)})
