"""The estimating commands. Each has the flags of its own function, and those that they all share."""

import re
from dataclasses import replace
from functools import partial
from typing import Any

import sppb
from sppb.cli import parsing
from sppb.cli.analysis import analyse, groups_of
from sppb.cli.flags import OPTIONAL, Command, Flag, Flags, Given, dashed, flags_of
from sppb.cli.shared_flags import SPELLINGS
from sppb.indicators import sppb_indicators
from sppb.jobs.arguments import number_or_name, own_options
from sppb.jobs.comparisons import OF_A_MODEL, combinations
from sppb.support.errors import InputError


def quantile(given: Given) -> None:
    """Estimate quantiles, with standard errors and intervals.

    \b
    Examples:
      sppb quantile schools.csv --column api00 -p 0.25,0.5 --strata stype --population-size fpc
      sppb quantile schools.csv --column api00 --strata stype --population-size fpc --method bootstrap --seed 1
      sppb quantile people.sav --column income -p deciles --by region --weights w --strata stratum --clusters psu
      sppb quantile psam_h53.csv --column HINCP --by TEN --preset acs-household --reliability nchs -o table.xlsx
      sppb quantile firms.xlsx --column sales --pi pi --design poisson --missing -9 --output medians.csv
    """
    analyse("quantile", given)


def quantile_curve(given: Given) -> None:
    """Estimate the whole quantile curve, with a band that holds at all levels at once.

    \b
    Example:
      sppb quantile-curve people.dta --column income --by sex --weights w --clusters psu --plot curve.png
    """
    analyse("quantile-curve", given)


def indicator(given: Given) -> None:
    """Estimate indicators of spread, poverty or inequality, means and totals.

    \b
    Examples:
      sppb indicator people.dta --column income --name poverty-rate --by region --weights w --clusters psu
      sppb indicator people.dta --column income --name fgt0,fgt1,fgt2 --poverty-line 174131 --weights w
      sppb indicator homes.csv --column spending --name mean --ntiles income=10 --weights w --weight-by persons
      sppb indicator staff.csv --column pay --name median-gap --between 'sex == female' --weights w
    """
    analyse("indicator", given)


def proportion(given: Given) -> None:
    """Estimate the proportion that meets a condition, or that of each label or band.

    \b
    Examples:
      sppb proportion people.csv --of 'bmi >= 30' --by sex --weights w --strata stratum --clusters psu
      sppb proportion people.csv --of bmi --cut bmi=18.5,25,30 --cut age=20,40,60 --weights w --wide
    """
    bands = list(given.get("cut") or given.get("ntiles", {}))
    if "of" not in given and len(bands) != 1:
        raise InputError("Say whose proportion is wanted, as in `of=` 'bmi >= 30'.")
    analyse("proportion", {"of": bands} | given)


def ratio(given: Given) -> None:
    """Estimate the ratio of two columns' totals, over the rows that have both.

    \b
    Example:
      sppb ratio homes.csv --numerator rent --denominator income --by region --weights w --clusters psu
    """
    analyse("ratio", given)


def regression(given: Given) -> None:
    """Fit a quantile regression at one level or several.

    \b
    Examples:
      sppb regression staff.csv -f 'log(pay) ~ sex + age + C(grade)' -p 0.1,0.5,0.9 --weights w --clusters firm
      sppb regression people.csv -f 'bmi ~ bs(age, df=4)' -p quartiles --weights w --plot bmi.png --against age
    """
    if "change_from" in given and given.keys() & _of_a_model():
        raise InputError(
            "`change_from=` gives the change in each coefficient, which is no model to test or predict by."
        )
    analyse("regression", given)


def _typed(text: str) -> list[float | str]:
    """As in a file, a code with a leading zero is text."""
    return [value if re.match(r"0\d", value) else number_or_name(value) for value in parsing.names([text])]


def _new_rows(items: list[str]) -> Any:
    """The rows of `--predict`: a file, or each combination of the values of some columns."""
    if len(items) == 1 and "=" not in items[0]:
        return sppb.read(items[0])
    return combinations(parsing.pairs("predict", "age=30,50", _typed, items))


def _of_a_model() -> Flags:
    predict = Flag("Give fitted quantiles: a file of rows, or age=30,50 once for each column.", list[str], _new_rows)
    against = Flag("With --plot, draw the fitted percentiles against this column.", str)
    return flags_of(OF_A_MODEL, {"predict": predict}) | {"against": against}


def _groups(command: str) -> dict[str, Flags]:
    indicators = ", ".join(one.name for one in sppb_indicators())
    spellings = SPELLINGS | {
        "column": Flag("The study column.", names=("--column", "-c")),
        "numerator": Flag(names=("--numerator", "--column", "-c")),
        "of": Flag(
            "A condition, or a column of labels or one that --cut or --ntiles cuts.",
            names=("--of", "--column", "-c"),
            default=OPTIONAL,
        ),
        "formula": Flag(names=("--formula", "-f")),
        "name": Flag(
            f"{indicators}, or another of `sppb plugins`. The ratio and the share take any percentiles.",
            parse=parsing.names,  # An indicator's name has no comma.
        ),
    }
    if command == "quantile-curve":
        spellings["p"] = replace(spellings["p"], default="0.05, 0.06, ..., 0.95")
    own = flags_of(own_options(command), spellings)
    return groups_of(own | _of_a_model() if command == "regression" else own)


COMMANDS = {
    dashed(run.__name__): Command(run, partial(_groups, dashed(run.__name__)))
    for run in (quantile, quantile_curve, indicator, proportion, ratio, regression)
}
