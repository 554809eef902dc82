"""The default against Woodruff's method, in repeated samples of clusters.

    python validation/clustered.py DATA_FOLDER [--half develop] [--samples 400] [--only CASEN "icc 0.3"]

Clusters are drawn with replacement and equal probabilities: 30 (in 15 strata of 2), 60 and 200. Of a larger cluster,
40 rows are taken. With --by-size they are drawn in proportion to their size, and 10 rows are taken of each. Figures are
means over cells (populations, numbers of clusters and levels), with Monte Carlo errors in brackets. Lengths are
compared where at most 7.5% of Woodruff's intervals miss. A quantile that most samples hit exactly counts only in the
misses and the warnings.
"""

from common import LEVELS, arguments, comparison, groups, print_table, run, wanted, worst
from populations import clustered_cases

STRATA = {30: 15, 60: None, 200: None}
EQUAL = {"replace": True, "second_stage_size": 40}
BY_SIZE = {"replace": True, "second_stage_size": 10, "design": "systematic-pps"}


def main():
    parser = arguments(__doc__, samples=400)
    parser.add_argument("--clusters", type=int, nargs="+", default=list(STRATA))
    parser.add_argument("--by-size", action="store_true")
    options, cells = parser.parse_args(), []
    plan = BY_SIZE if options.by_size else EQUAL
    for name, population, described in clustered_cases(options.data, options.half, lambda name: wanted(options, name)):
        for n in options.clusters:
            tags = {"population": name, "clusters": n}
            cells += run(options, population, tags, sample_size=n, strata=STRATA.get(n), p=LEVELS, **plan, **described)
    parts = groups(cells, "population") | groups(cells, "clusters", "{} clusters") | groups(cells, "p", "p = {}")
    parts |= {"**All**": cells} if cells else {}
    print_table("", {name: comparison(part, options.bandwidth) for name, part in parts.items()})
    shown = cells if options.cells else worst(cells, options.bandwidth, 5)
    heading = "Cell" if options.cells else "The worst cells"
    print_table(heading, {cell.name: comparison([cell], options.bandwidth) for cell in shown})


if __name__ == "__main__":
    main()
