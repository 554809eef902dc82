"""The default on replicate weights, beside the direct formula and Woodruff's, in repeated samples of clusters.

    python validation/replicates.py DATA_FOLDER [--half develop] [--samples 60] [--only PISA] [--kinds fay sdr]

The populations and the samples are those of testbed.py. Each sample gets five kinds of replicate weights, those of
jkn in strata of three clusters. Figures are means over cells, with Monte Carlo errors in brackets.
"""

from common import LEVELS, MISS, arguments, comparison, groups, mean, print_table, run, wanted
from populations import clustered_cases
from testbed import EQUAL

KINDS = ["fay", "jk1", "jkn", "sdr", "bootstrap"]


def row(cells, method):
    spread = [cell for cell in cells if not cell.in_a_spike]
    return comparison(cells, method) | {
        "RRMSE over direct": mean(spread, lambda cell: cell.ratio(method, "none", "rrmse_pct"), 2),
        "Direct's miss %": mean(cells, lambda cell: cell.measure("none", MISS)),
    }


def main():
    parser = arguments(__doc__, samples=60)
    parser.add_argument("--clusters", type=int, nargs="+", default=[30, 60, 120])
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    options, cells = parser.parse_args(), []
    for name, population, described in clustered_cases(options.data, options.half, lambda name: wanted(options, name)):
        for n in options.clusters:
            for kind in options.kinds:
                plan = EQUAL | {"sample_size": n, "replicates": kind, "strata": n // 3 if kind == "jkn" else None}
                tags = {"population": name, "clusters": n, "kind": kind}
                cells += run(options, population, tags, ("woodruff", "none"), p=LEVELS, **plan, **described)
    parts = groups(cells, "kind") | groups(cells, "population") | groups(cells, "clusters", "{} clusters")
    parts |= {"**All**": cells} if cells else {}
    parts |= {cell.name: [cell] for cell in cells if options.cells}
    print_table("", {name: row(part, options.bandwidth) for name, part in parts.items()})


if __name__ == "__main__":
    main()
