"""`--change-from`: the same analysis of an earlier file, whose columns and design may differ."""

from dataclasses import replace
from typing import Any

from sppb.support.errors import InputError, unknown_name

# The flags that describe a file, by what they hold.
LISTS = """column where pi population-size strata clusters replicate-weights imputations join on missing imputed
    imputed-flag imputed-classes imputed-auxiliary design-columns derive"""
TEXTS = """weights design single-unit calibrate-to calibration bounds preset replicate-method replicate-scales
    replicate-centre imputed-method sheet separator decimal encoding weight-by period"""
NUMBERS = "rho replicate-scale replicate-df"
SWITCH = "replicate-multipliers"
FLAGS = f"{LISTS} {TEXTS} {NUMBERS} {SWITCH}".split()
NEVER_SHARED = ("calibrate-to", "join")  # One period's totals, or its other columns, are not another's.


def _value(flag: str, texts: list[str]) -> Any:
    """What the flag holds. Without a value it is left out."""
    if flag == SWITCH and texts[-1] in ("true", "false", ""):
        return texts[-1] == "true"
    if texts == [""]:
        return "error" if flag == "single-unit" else None
    if flag in LISTS.split():
        return texts
    if flag in TEXTS.split():
        return texts[-1]
    if flag != SWITCH:
        try:
            return float(texts[-1])
        except ValueError:
            pass
    raise InputError(f"In `earlier=`, {flag} takes {'true or false' if flag == SWITCH else 'a number'}.")


def earlier_analysis(analysis: Any) -> Any:
    """The analysis of the earlier file, or None if there is none."""
    if analysis.change_from is None:
        if analysis.earlier:
            raise InputError("`earlier=` describes the file of `change_from=`. Name that file.")
        return None
    given: dict[str, list[str]] = {}
    for item in analysis.earlier or []:
        name, equals, text = item.partition("=")
        if not equals:
            raise InputError(f"`earlier=` takes a flag and its value, as in weights=w2019, not {item!r}.")
        if (flag := name.strip().lstrip("-").replace("_", "-")) not in FLAGS:
            raise InputError(unknown_name("flag in `earlier=`", flag, FLAGS))
        given.setdefault(flag, []).append(text)
    if given.get("column") == [""]:
        raise InputError("In `earlier=`, column needs a name.")
    for flag in NEVER_SHARED:
        if getattr(analysis, flag.replace("-", "_")) and flag not in given:
            raise InputError(
                f"--{flag} describes the later file. Give the earlier one's with `earlier=` {flag}=VALUE, or none with "
                f"`earlier=` {flag}=."
            )
    changes = {flag.replace("-", "_"): _value(flag, texts) for flag, texts in given.items()}
    return replace(analysis, file=[analysis.change_from], **changes)
