"""The dates of a Stata, SPSS or SAS column in which some lie outside the years 1 to 9999."""

import re
from datetime import datetime, timedelta

from sppb.samples.table import label_text

TIME_FORMAT = re.compile(r"%tcHH|D?TIME|HHMM|TOD|\w+8601TM")
DATETIME_FORMAT = re.compile(r"%t[cC]|DATETIME|YMDHMS|\w+AMPM|\w+8601D[TN]")


def date_text(stored: float, kind: str, display_format: str) -> str:
    """A date or time as the library spells it, or the stored number if it is out of range."""
    is_time, is_datetime = TIME_FORMAT.match(display_format), DATETIME_FORMAT.match(display_format)
    if kind in ("sav", "por"):
        origin, unit = datetime(1582, 10, 14), timedelta(seconds=1)
    elif is_time or is_datetime:
        origin, unit = datetime(1960, 1, 1), timedelta(milliseconds=1 if kind == "dta" else 1000)
    else:
        origin, unit = datetime(1960, 1, 1), timedelta(days=1)
    try:
        moment = origin + stored * unit
    except OverflowError:
        return label_text(stored)
    return str(moment.time() if is_time else moment if is_datetime else moment.date())
