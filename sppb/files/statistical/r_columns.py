"""The columns of an R data frame: factors, haven's labelled vectors, dates and plain vectors."""

from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from sppb.files.cells import without
from sppb.files.sheet import Code, Column, number_series, text_series
from sppb.files.statistical.r_objects import RObject
from sppb.samples.labels import label_text
from sppb.support.arrays import Floats

VECTORS = ("LGL", "INT", "REAL", "STR")
NA_INTEGER64 = -(2**63)


def _as_text(numbers: Floats, spell: Callable[[float], object]) -> Column:
    """Each distinct number is spelled once. A date out of range is its stored number."""

    def text(number: float) -> str:
        try:
            return "" if np.isnan(number) else str(spell(number))
        except (OverflowError, ValueError):
            return label_text(number)

    distinct, index = np.unique(numbers, return_inverse=True)
    return Column(text_series(map(text, distinct.tolist())).gather(index))


def _zone(vector: RObject) -> tzinfo:
    try:
        return ZoneInfo(vector.words("tzone")[0])
    except (LookupError, ValueError, OSError):
        return UTC


def _moments(vector: RObject) -> Column:
    zone, origin = _zone(vector), datetime(1970, 1, 1, tzinfo=UTC)
    return _as_text(vector.numbers(), lambda s: (origin + timedelta(seconds=s)).astimezone(zone).replace(tzinfo=None))


def _time_of_day(seconds: float) -> object:
    if not 0 <= seconds < 86_400:
        raise OverflowError
    return (datetime.min + timedelta(seconds=seconds)).time()


def _factor(vector: RObject) -> Column:
    levels = [level.strip() for level in vector.words("levels")]
    codes = np.nan_to_num(vector.numbers()).astype(np.int64)  # They count from 1, which leaves 0 for NA.
    return Column(text_series([None, *levels]).gather(codes), categories=levels)


def _long_integers(vector: RObject) -> Column:
    """bit64 keeps each in the bytes of a double. Identifiers too long for a float are text."""
    whole = vector.bits()
    absent = whole == NA_INTEGER64
    if (np.abs(whole[~absent]) < 2**53).all():
        return Column(number_series(np.where(absent, np.nan, whole)))
    return Column(text_series(None if cell == NA_INTEGER64 else cell for cell in whole.tolist()))


def _label_codes(labels: RObject) -> list[Code | None]:
    """haven keeps the letter of a missing value such as Stata's .a in the fifth byte of an NA."""
    if labels.type == "STR":
        return [None if code is None else code.strip() for code in labels.strings()]
    codes: list[Code | None] = labels.numbers().tolist()
    for k in np.flatnonzero(np.isnan(labels.numbers())):
        letter = int(labels.bits()[k] >> 32) & 0xFF if labels.type == "REAL" else 0
        codes[k] = f".{chr(letter)}" if letter else None
    return codes


def _value_labels(vector: RObject) -> dict[Code, str]:
    labels = vector.attribute("labels")
    if labels is None or labels.type not in VECTORS or (labels.type == "STR") != (vector.type == "STR"):
        return {}
    pairs = zip(_label_codes(labels), labels.words("names"), strict=False)
    return {code: label.strip() for code, label in pairs if code is not None}


def _text(vector: RObject) -> Column:
    text = text_series(vector.strings())
    if (declared := vector.attribute("na_values")) is not None:
        text = without(text, text_series(declared.strings()).to_list())
    return Column(text, value_labels=_value_labels(vector))


def _numbers(vector: RObject) -> Column:
    """The codes that an SPSS file declared as missing are missing."""
    numbers = vector.numbers()
    if (declared := vector.attribute("na_values")) is not None:
        numbers[np.isin(numbers, declared.numbers())] = np.nan
    if (span := vector.attribute("na_range")) is not None:
        low, high = span.numbers()
        numbers[(low <= numbers) & (numbers <= high)] = np.nan
    return Column(number_series(numbers), value_labels=_value_labels(vector))


def column_of(vector: RObject) -> Column:
    classes = vector.words("class")
    if vector.type == "STR":
        return _text(vector)
    if vector.type == "LGL":
        return _as_text(vector.numbers(), lambda truth: "TRUE" if truth else "FALSE")
    if "factor" in classes:
        return _factor(vector)
    if "integer64" in classes:
        return _long_integers(vector)
    if "Date" in classes:
        return _as_text(vector.numbers(), lambda days: date(1970, 1, 1) + timedelta(days=days))
    if "POSIXct" in classes:
        return _moments(vector)
    if "hms" in classes or "ITime" in classes:
        return _as_text(vector.numbers(), _time_of_day)
    return _numbers(vector)
