"""Whole commands on a file like the five-year ACS, beside svy. Linux only, since it reads each one's peak memory.

    python benchmarks/national.py FOLDER [--without-svy]

The folder gets 2 GB of generated data, which a later run uses again. svy needs 13 GB for the 25,000 domains.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl
from processes import measured
from workloads import DECILES

PART = 1_000_000
OURS = "from sppb.cli import main; main()"
SVY = (
    "import json, polars, svy\n"
    "columns = ['PINCP', 'PWGTP', sys.argv[2], *(f'PWGTP{r + 1}' for r in range(80))]\n"
    "design = svy.Design(wgt='PWGTP', rep_wgts=svy.SdrWgts(prefix='PWGTP', n_reps=80))\n"
    "sample = svy.Sample(polars.read_parquet(sys.argv[1], columns=columns), design)\n"
    "sample.estimation.quantile('PINCP', p=json.loads(sys.argv[3]), by=sys.argv[2], method='replication')"
)


def part(k):
    """People in households, which share their replicates' factors."""
    rng, home = np.random.default_rng(k), np.arange(PART) * 2 // 5
    tract, weights = rng.integers(25_000, size=PART)[home], rng.integers(5, 60, PART)
    table = {"tract": tract, "area": tract % 2400, "state": tract % 50, "PWGTP": weights}
    table["PINCP"] = (rng.lognormal(10, 0.8, PART) * (1 + tract % 7 / 10)).round(-1).astype(np.int64)
    for r in range(80):
        table[f"PWGTP{r + 1}"] = np.rint(weights * rng.choice([0.3, 1, 1, 1.7], home[-1] + 1)[home]).astype(np.int64)
    return pl.DataFrame(table)


def two_million():
    return pl.concat([part(0), part(1)], rechunk=True)


def generate(folder):
    if not (folder / "two.parquet").exists():
        (folder / "sixteen").mkdir(parents=True, exist_ok=True)
        for k in range(16):
            (table := part(k)).write_parquet(folder / "sixteen" / f"{k}.parquet")
            if k < 2:
                table.write_csv(folder / f"{k}.csv")
        two_million().write_parquet(folder / "two.parquet")


def ours(file, by, levels):
    flags = ["-c", "PINCP", "--preset", "acs-person", "--by", by, "--format", "csv"]
    return measured(OURS, "quantile", file, *flags, *(f"-p{p}" for p in levels))


def theirs(file, by, levels):
    return measured(SVY, file, by, levels)


if __name__ == "__main__":
    generate(folder := Path(sys.argv[1]))
    ours(folder / "two.parquet", "state", DECILES)  # It compiles.
    print("| File | Domains | Levels | Seconds | GB | svy's seconds | svy's GB | Times as fast |\n" + "|---" * 8 + "|")
    for file, by, levels in [
        ("two.parquet", "state", DECILES),
        ("two.parquet", "area", DECILES),
        ("two.parquet", "tract", [0.5]),
        ("*.csv", "area", DECILES),
        ("sixteen", "state", DECILES),
        ("sixteen", "area", DECILES),
    ]:
        seconds, memory, _ = ours(folder / file, by, levels)
        cells = [file, by, len(levels), f"{seconds:.1f}", f"{memory:.2f}"]
        if file == "two.parquet" and "--without-svy" not in sys.argv:
            other = theirs(folder / file, by, levels)
            cells += [f"{other.seconds:.1f}", f"{other.gigabytes:.2f}", f"{other.seconds / seconds:.1f}"]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
