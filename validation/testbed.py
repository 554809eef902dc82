"""The default against Woodruff's method on the test bed.

    python validation/testbed.py DATA_FOLDER [--half develop] [--samples 100] [--output FILE] [--bandwidth NAME ...]

DATA_FOLDER holds apipop.csv, swiss.csv and election.csv, from the R packages survey and sampling.
"""

import argparse
from pathlib import Path

import polars as pl
from populations import cases

from sppb.options import check_levels, seeded
from sppb.studies.plans import Plan
from sppb.studies.populations import load_population
from sppb.studies.running import run_study
from sppb.studies.scenarios import Method, Scenario
from sppb.studies.targets import Target

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
# Name, first-stage design, strata and sample sizes.
DESIGNS = [
    ("srswor", "srswor", None, [50, 200, 2000]),
    ("stratified", "srswor", "stratum", [100, 500]),
    ("poisson", "poisson", None, [100, 500]),
    ("systematic-pps", "systematic-pps", None, [50, 200, 1000]),
    ("fifty pairs", "srswor", 50, [100]),
]
CELL = ["case", "heaped", "plan", "n", "p"]


def run(options):
    methods = [Method(name, name, "gaussian", options.samples) for name in ["woodruff", *options.bandwidth]]
    scenarios, names = [], []
    for case in (case for case in cases(options.data) if case.half == options.half):
        for plan, design, strata, sizes in DESIGNS:
            population = load_population(case.table, column="y", size="size", strata=strata)
            for n in sizes:
                levels = check_levels(LEVELS + [0.99] * (n >= 2000))
                target, drawn = Target(population, levels), Plan(design, n)
                scenarios.append(Scenario(target, drawn, methods, options.truth, seeded(1)[1], {}, ("percentile",)))
                names += [{"case": case.name, "heaped": case.heaped, "plan": plan}] * (len(levels) * len(methods))
    study = run_study(scenarios, 1, output=options.output, workers=options.workers, progress=True)
    return pl.DataFrame([row | name for row, name in zip(study.to_dicts(), names, strict=True)]).fill_nan(None)


def summary(table, *by):
    """Means over cells. RRMSE is compared both as a ratio of means and as the mean of each cell's ratio."""
    return table.group_by(*by, "bandwidth", maintain_order=True).agg(
        cells=pl.len(),
        rrmse=pl.mean("rrmse_pct").round(1),
        woodruff=pl.mean("rrmse_pct_w").round(1),
        ratio=(pl.mean("rrmse_pct") / pl.mean("rrmse_pct_w")).round(2),
        mean_ratio=(pl.col("rrmse_pct") / pl.col("rrmse_pct_w")).mean().round(2),
        bias=pl.mean("bias_pct").round(1),
        lower=pl.mean("percentile_lower_pct").round(1),
        upper=pl.mean("percentile_upper_pct").round(1),
        miss=pl.mean("percentile_two_tail_pct").round(1),
        miss_w=pl.mean("percentile_two_tail_pct_w").round(1),
        length=(pl.col("percentile_length") / pl.col("percentile_length_w")).fill_nan(1.0).median().round(2),
        warned=pl.mean("warned_pct").round(1),
    )


def report(rows):
    baseline = pl.col("bandwidth") == "woodruff"
    table = rows.filter(~baseline).join(rows.filter(baseline), on=CELL, suffix="_w", maintain_order="left")
    pairs, smooth = pl.col("plan") == "fifty pairs", ~pl.col("heaped")
    with pl.Config(tbl_rows=-1, tbl_cols=-1, tbl_width_chars=200, tbl_formatting="MARKDOWN"):
        pl.Config(tbl_hide_column_data_types=True, tbl_hide_dataframe_shape=True)
        print(summary(table.filter(~pairs), "heaped"), summary(table.filter(~pairs), "case"), sep="\n\n", end="\n\n")
        print(summary(table.filter(smooth), "plan", "n"), summary(table.filter(smooth & ~pairs), "p"), sep="\n\n")
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--half", choices=["develop", "report"], default="report")
    parser.add_argument("--bandwidth", nargs="+", default=["auto"])
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--truth", type=int, default=4000, help="samples that give the true MSE")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--output", help="save progress here, and resume from it")
    report(run(parser.parse_args()))
