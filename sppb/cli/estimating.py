"""The estimating commands. Each adds its own flags to those of an `Analysis`."""

import re
from typing import Annotated, Any

from typer import Option

import sppb
from sppb.cli import flags as shared
from sppb.cli.analysis import Analysis, takes_an_analysis
from sppb.indicators import sppb_indicators
from sppb.indicators.choosing import check_indicators
from sppb.jobs.comparisons import combinations
from sppb.support.errors import InputError

INDICATOR_HELP = (
    f"{', '.join(one.name for one in sppb_indicators())}, or another of `sppb plugins`. The ratio and the share take "
    "any percentiles. Repeat for several."
)


@takes_an_analysis
def quantile(p: shared.Levels = None, **options: Any) -> None:
    """Estimate quantiles, with standard errors and intervals.

    \b
    Examples:
      sppb quantile schools.csv --column api00 -p 0.25,0.5 --strata stype --population-size fpc
      sppb quantile schools.csv --column api00 --strata stype --population-size fpc --method bootstrap --seed 1
      sppb quantile people.sav --column income -p deciles --by region --weights w --strata stratum --clusters psu
      sppb quantile psam_h53.csv --column HINCP --by TEN --preset acs-household --reliability nchs -o table.xlsx
      sppb quantile firms.xlsx --column sales --pi pi --design poisson --missing -9 --output medians.csv
    """
    levels = shared.levels(p) or [0.5]
    Analysis(**options).run(sppb.quantile, lambda analysis: {"column": analysis.column, "p": levels})


@takes_an_analysis
def quantile_curve(
    p: Annotated[
        list[str] | None, Option("-p", "--p", metavar="LEVELS", help="The levels. [default: 0.05, 0.06, ..., 0.95]")
    ] = None,
    **options: Any,
) -> None:
    """Estimate the whole quantile curve, with a band that holds at all levels at once.

    \b
    Example:
      sppb quantile-curve people.dta --column income --by sex --weights w --clusters psu --plot curve.png
    """
    levels = shared.levels(p, ends=False)
    Analysis(**options).run(sppb.quantile_curve, lambda analysis: {"column": analysis.column, "p": levels})


@takes_an_analysis
def indicator(
    name: Annotated[list[str], Option(help=INDICATOR_HELP)],
    median_share: Annotated[float, Option(help="The poverty threshold, as a share of the median.")] = 0.6,
    poverty_line: Annotated[
        str | None, Option(help="A fixed line, a column of lines, or whose median sets it: sample or domain.")
    ] = None,
    poverty_line_by: Annotated[
        list[str] | None, Option(help="A column whose labels each get a line from their own median.")
    ] = None,
    between: Annotated[
        list[str] | None,
        Option(help="For median-ratio and median-gap, the first group, as in 'age >= 65'. Repeat for the second."),
    ] = None,
    **options: Any,
) -> None:
    """Estimate indicators of spread, poverty or inequality, means and totals.

    \b
    Examples:
      sppb indicator people.dta --column income --name poverty-rate --by region --weights w --clusters psu
      sppb indicator people.dta --column income --name fgt0,fgt1,fgt2 --poverty-line 174131 --weights w
      sppb indicator homes.csv --column spending --name mean --ntiles income=10 --weights w --weight-by persons
      sppb indicator staff.csv --column pay --name median-gap --between 'sex == female' --weights w
    """
    own = {
        "name": check_indicators(shared.split_at_commas(name), between),  # An indicator's name has no comma.
        "median_share": median_share,
        "poverty_line": poverty_line and shared.number_or_name(poverty_line),
        "poverty_line_by": poverty_line_by,
        "between": between,
    }
    Analysis(**options).run(sppb.indicator, lambda analysis: {"column": analysis.column, **own})


@takes_an_analysis
def proportion(
    column: Annotated[
        list[str] | None,
        Option(
            "--of",
            "--condition",
            "--column",
            "-c",
            help="A condition, or a column of labels or one that --cut cuts. Repeatable.",
        ),
    ] = None,
    **options: Any,
) -> None:
    """Estimate the proportion that meets a condition, or that of each label or band.

    \b
    Examples:
      sppb proportion people.csv --of 'bmi >= 30' --by sex --weights w --strata stratum --clusters psu
      sppb proportion people.csv --of bmi --cut bmi=18.5,25,30 --cut age=20,40,60 --weights w --wide
    """

    def arguments(analysis: Analysis) -> dict[str, Any]:
        bands = analysis.bands()
        if not analysis.column and len(bands) != 1:
            raise InputError("Say whose proportion is wanted, as in `of=` 'bmi >= 30'.")
        return {"of": [bands.get(item, item) for item in analysis.column or bands]}

    Analysis(column=column or [], **options).run(sppb.proportion, arguments)


@takes_an_analysis
def ratio(
    column: Annotated[
        list[str], Option("--numerator", "--column", "-c", help="The column above the line. Repeatable.")
    ],
    denominator: Annotated[str, Option(help="The column below the line.")],
    **options: Any,
) -> None:
    """Estimate the ratio of two columns' totals, over the rows that have both.

    \b
    Example:
      sppb ratio homes.csv --numerator rent --denominator income --by region --weights w --clusters psu
    """
    analysis = Analysis(column=column, **options)
    analysis.run(sppb.ratio, lambda analysis: {"numerator": analysis.column, "denominator": denominator})


def _typed(text: str) -> float | str:
    """As in a file, a code with a leading zero is text."""
    return text if re.match(r"0\d", text) else shared.number_or_name(text)


def _new_rows(items: list[str] | None) -> Any:
    """The rows of `--predict`: a file, or each combination of the values of some columns."""
    if not items or (len(items) == 1 and "=" not in items[0]):
        return sppb.read(items[0]) if items else None
    texts = {name: shared.split_at_commas([text]) for name, text in shared.pairs("predict", items, "age=30,50").items()}
    return combinations({name: list(map(_typed, values or [])) for name, values in texts.items()})


@takes_an_analysis
def regression(
    formula: Annotated[str, Option("--formula", "-f", help="Such as 'log(wage) ~ education + C(region)'.")],
    p: shared.Levels = None,
    predict: Annotated[
        list[str] | None, Option(help="Give fitted quantiles: a file of rows, or age=30,50 once for each column.")
    ] = None,
    test_term: Annotated[
        list[str] | None, Option(help="Test that a term's coefficients are 0. Repeatable, or all.")
    ] = None,
    test_equal_slopes: Annotated[
        list[str] | None, Option(help="Test that a term is the same at all levels. Repeatable, or all.")
    ] = None,
    against: Annotated[str | None, Option(help="With --plot, draw the fitted percentiles against this column.")] = None,
    **options: Any,
) -> None:
    """Fit a quantile regression at one level or several.

    \b
    Examples:
      sppb regression staff.csv -f 'log(pay) ~ sex + age + C(grade)' -p 0.1,0.5,0.9 --weights w --clusters firm
      sppb regression people.csv -f 'bmi ~ bs(age, df=4)' -p quartiles --weights w --plot bmi.png --against age
    """
    from sppb.regression.formulas import Formula

    analysis, own = (
        Analysis(column=[], **options),
        {"formula": Formula.of(formula).text, "p": shared.levels(p) or [0.5]},
    )
    asked = {"predict": _new_rows(predict), "test_term": test_term, "test_equal_slopes": test_equal_slopes}
    if against is not None and analysis.plot is None:
        raise InputError("`against=` needs a file to draw in. Name one with `plot=`.")
    if analysis.change_from and (against or any(one is not None for one in asked.values())):
        raise InputError(
            "`change_from=` gives the change in each coefficient, which is no model to test or predict by."
        )
    analysis.run(sppb.quantile_regression, lambda analysis: dict(own), against, **asked)
