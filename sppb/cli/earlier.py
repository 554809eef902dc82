"""`--change-from`: the same analysis of an earlier file, whose columns and design may differ."""

from typing import Any

from sppb.cli.flags import Flag, Flags, Given, dashed
from sppb.support.errors import InputError, unknown_name

FLAGS = {
    "change_from": Flag("Subtract the estimates of this independent, earlier file.", str),
    "earlier": Flag("A flag that differs for that file, such as weights=w2019.", list[str]),
}
NEVER_SHARED = ("calibrate_to", "join")  # One period's totals, or its other columns, are not another's.


def _value(name: str, flag: Flag, texts: list[str]) -> Any:
    """What the flag would hold if it were given with these texts."""
    if flag.type is bool:
        if texts[-1] not in ("true", "false"):
            raise InputError(f"In `earlier=`, {dashed(name)} takes true or false.")
        return texts[-1] == "true" or None
    try:
        typed = texts if flag.repeats else flag.type(texts[-1])
    except ValueError:
        raise InputError(f"In `earlier=`, {dashed(name)} takes a number.") from None
    return flag.value(typed)


def earlier_flags(given: Given, of_a_file: Flags, studied: str) -> Given | None:
    """The flags for the earlier file, or None if there is none. One without a value is left out.

    Args:
        given: The flags for the later file.
        of_a_file: Those that may differ.
        studied: The option that `column` stands for in this command.
    """
    if "change_from" not in given:
        if "earlier" in given:
            raise InputError("`earlier=` describes the file of `change_from=`. Name that file.")
        return None
    texts: dict[str, list[str]] = {}
    for item in given.get("earlier", []):
        spelled, equals, text = item.partition("=")
        if not equals:
            raise InputError(f"`earlier=` takes a flag and its value, as in weights=w2019, not {item!r}.")
        name = spelled.strip().lstrip("-").replace("-", "_")
        if (name := studied if name == "column" else name) not in of_a_file:
            raise InputError(unknown_name("flag in `earlier=`", dashed(name), map(dashed, of_a_file)))
        texts.setdefault(name, []).append(text)
    if texts.get(studied) == [""]:
        raise InputError(f"In `earlier=`, {studied} needs a name.")
    for name in NEVER_SHARED:
        if name in given and name not in texts:
            raise InputError(
                f"`{name}=` describes the later file. Give the earlier one's with `earlier=` {dashed(name)}=VALUE, or "
                f"none with `earlier=` {dashed(name)}=."
            )
    changed = {name: None if own == [""] else _value(name, of_a_file[name], own) for name, own in texts.items()}
    earlier = given | changed | {"file": [given["change_from"]]}
    return {name: value for name, value in earlier.items() if value is not None}
