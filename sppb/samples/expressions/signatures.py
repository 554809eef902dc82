"""The functions that an expression may call. Any other name is refused when the text is parsed."""

import re

import numpy as np

from sppb.support.errors import InputError, unknown_name

OF_ONE_NUMBER = {
    **dict.fromkeys(["ln", "log"], np.log),
    **dict.fromkeys(["ceil", "ceiling"], np.ceil),
    **{name: getattr(np, name) for name in ["log2", "log10", "log1p", "exp", "sqrt", "cbrt", "abs", "floor", "sign"]},
}
ARITHMETIC = {"power": "^", "pow": "^", "mod": "%", "div": "//"}
CHOICES = ["if", "coalesce", "ifnull", "nullif", "greatest", "least", "xor", "cast", "try_cast", "position", "extract"]
OF_FORMULAS = ["I", "C", "Treatment", "center", "scale", "bs", "cr", "poly"]
# Polars computes these. The arguments of the first kind are numbers, and the first argument of the second is text.
OF_NUMBERS = re.findall(
    r"\w+",
    """round trunc truncate pi erf degrees radians sin cos tan cot asin acos atan atan2 sind cosd tand cotd asind acosd
    atand atan2d bit_and bit_or bit_xor bit_not bit_count bitand bitor bitxor bitnot bitcount chr make_date""",
)
OF_TEXT = re.findall(
    r"\w+",
    """lower upper initcap length char_length character_length octet_length bit_length left right substr substring trim
    ltrim rtrim lpad rpad replace reverse repeat concat concat_ws starts_with ends_with strpos split_part normalize
    regexp_like regexp_matches regexp_extract regexp_substr regexp_replace string_to_array json_extract_path strptime
    try_strptime to_date to_timestamp""",
)
OF_DATES_AND_LISTS = re.findall(
    r"\w+",
    """date time timestamp strftime to_char date_part date_trunc date_diff datediff year quarter month week day
    dayofmonth dayofweek dayofyear hour minute second array_length cardinality array_get array_contains array_lower
    array_upper array_sum array_mean array_reverse array_unique array_to_string""",
)
FUNCTIONS = [*OF_ONE_NUMBER, *ARITHMETIC, *CHOICES, *OF_FORMULAS, *OF_NUMBERS, *OF_TEXT, *OF_DATES_AND_LISTS]
SPELLINGS = {name.lower(): name for name in FUNCTIONS} | {"factor": "C", "as.factor": "C"}

# What to use in place of a summary of all the rows, under a pattern for its names.
SUMMARIES = {
    r"median|quantile\w*|percentile\w*|approx_quantile": "Estimate it with sppb.quantile, or give `poverty_line=`.",
    r"avg|mean|sum|total|count\w*|stdd?ev\w*|sd|var(iance|_\w+)?": "Estimate it with sppb.indicator.",
    r"min|max": "Use least or greatest within a row, or sppb.quantile at 0 or 1.",
    r"ntile|rank|\w+_rank|cume_dist": "Form groups with sppb.ntiles.",
    r"over|row_number|lag|lead|first\w*|last\w*|\w+_agg|corr|covar\w*|m(in|ax)_by|center|scale": (
        "A figure of each household, say, must be a column of the file. Estimate any other with sppb.indicator."
    ),
}


def refuse_summary(name: str) -> None:
    for pattern, remedy in SUMMARIES.items():
        if re.fullmatch(pattern, name):
            raise InputError(
                f"{'a window' if name == 'over' else name} summarises many rows, and would ignore their weights and "
                f"its own sampling error. {remedy}"
            )


def check_call(spelled: str) -> str:
    """The function that a name spells, in any letter case."""
    if name := SPELLINGS.get(spelled.lower().removeprefix("np.")):
        return name
    refuse_summary(spelled.lower())
    raise InputError(unknown_name("function", spelled, FUNCTIONS))
