"""`sppb.read` beside `polars.read_csv`, which is told the separator and the decimal mark."""

import polars as pl
import pytest
from workloads import FILES, person_file, survey

import sppb

COLUMNS = {
    "wide, 83 columns": ["PINCP", "PWGTP", "V0", *(f"PWGTP{r + 1}" for r in range(80))],
    "wide, 3 columns": ["PINCP", "PWGTP", "V0"],
}


def readers(kind, file):
    """Write a file of this kind, and return the two ways to read it."""
    if kind.startswith("wide"):
        table = person_file(75_000)
    else:
        table = survey("stratified", 1_000_000, 10**8)[0]
        table = table.with_columns(pl.col("y", "w").round(2), region=pl.format("Region {}", "domain"))
    dialect = {"separator": ";", "decimal_comma": True} if "commas" in kind else {}
    table.write_csv(file, quote_style="non_numeric" if "quoted" in kind else "necessary", **dialect)
    columns = COLUMNS.get(kind)
    return lambda: sppb.read(file, columns), lambda: pl.read_csv(file, columns=columns, **dialect)


@pytest.mark.parametrize("kind", FILES)
def test_reading(timed, tmp_path, kind):
    ours, theirs = readers(kind, tmp_path / "survey.csv")
    assert timed(ours, 5, baseline=theirs).shape == theirs().shape
