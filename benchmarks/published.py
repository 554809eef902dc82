"""What the figures that agencies publish cost beside the deciles of the same domains, in processor time.

python benchmarks/published.py SURVEYS_FOLDER
"""

import sys
import warnings
from functools import partial

import polars as pl
import surveys
from against_svy import least_times

import sppb


def calls(work):
    """Each call, with the domains of the deciles that it is set against."""
    table = work.table.with_columns(
        z=1.1 * pl.col("y"), t=pl.int_range(pl.len()) % 2, code=pl.col("y").rank() * 20 // (pl.len() + 1)
    )
    tops = table.group_by(pl.col("code").cast(int)).agg(pl.max("y")).sort("code").rows()
    brackets = {"code": {code: (low, high) for (_, low), (code, high) in zip([(0, -1e9), *tops], tops, strict=False)}}
    sample = sppb.Sample(table, **work.design, brackets=brackets, detection_limits={"z": table["z"].quantile(0.15)})
    stacked, middle, by = sppb.Sample(table, **work.design, period="t"), table["y"].median(), work.by
    fixed = sppb.cut("y", sorted({table["y"].quantile(p) for p in (0.25, 0.5, 0.75, 0.9)}))
    groups, poverty = (
        sppb.ntiles("y", [0.25, 0.5, 0.75, 0.9]),
        partial(sppb.indicator, column="y", name="poverty-rate", by=by),
    )

    def deciles(sample=sample, column="y", by=by, **more):
        return partial(sppb.quantile, sample, column, "deciles", by=by, **more)

    return {
        "Smoothed deciles": (deciles(), deciles(rule="smooth")),
        "Bins": (deciles(), deciles(bins=middle / 25)),
        "Brackets": (deciles(), deciles(column="code")),
        "A limit of detection": (deciles(), deciles(column="z")),
        "Means of groups": (deciles(by=fixed), partial(sppb.indicator, sample, "y", "mean", by=groups)),
        "Spread over groups": (deciles(), partial(sppb.proportion, sample, groups, by=by)),
        "Another column's line": (deciles(), partial(poverty, sample, poverty_line_of="z")),
        "Another period's line": (deciles(stacked), partial(poverty, stacked, poverty_line_period=0)),
        "Poor, or a condition": (deciles(), partial(poverty, sample, poor_if="code == 15")),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ratios = {}
    for name in surveys.REAL:
        for what, (theirs, ours) in calls(surveys.real(sys.argv[1], name)).items():
            deciles, own = least_times(lambda call=theirs: call(workers=1), [partial(ours, workers=1)], 6)
            ratios.setdefault(what, []).append(own / deciles)
    print(f"| Times as long | {' | '.join(surveys.REAL)} |\n" + "|---" * (len(surveys.REAL) + 1) + "|")
    for what, own in ratios.items():
        print(f"| {what} | {' | '.join(f'{ratio:.1f}' for ratio in own)} |")
