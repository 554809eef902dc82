"""Flags, made from the declarations of Python's options, and the commands that take them."""

import inspect
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import typer
from typer.core import TyperCommand

from sppb.jobs.arguments import number_or_name
from sppb.support.declarations import REQUIRED, Option, alternatives, written

ONLY_IN_PYTHON = " Python also takes"  # An option's help may end in a sentence that starts so.
OPTIONAL = ""  # The default of a flag that may be left out, though Python requires its argument.
OWN = "Options"  # The heading of the flags that a command shares with no other.


@dataclass(frozen=True)
class Flag:
    """How the command line gives an option. Whatever is left out follows from the option's declaration.

    Attributes:
        help: What it means.
        type: What Typer makes of its text. A list lets it be repeated.
        parse: Turns that into the value that Python takes.
        names: Its spellings, if they are not the option's name with hyphens.
        metavar: What stands for its value in the help.
        default: What holds if it is left out. It is only shown, since a command passes on the flags that were given.
        is_argument: It is given by its position.
    """

    help: str = ""
    type: Any = None
    parse: Callable[[Any], Any] | None = None
    names: tuple[str, ...] = ()
    metavar: str | None = None
    default: Any = None
    is_argument: bool = False

    @property
    def repeats(self) -> bool:
        return typing.get_origin(self.type) is list

    def value(self, typed: Any) -> Any:
        return self.parse(typed) if self.parse else typed


Flags = dict[str, Flag]
Given = dict[str, Any]  # The value of each flag that was given, under its option's name.


def dashed(name: str) -> str:
    return name.replace("_", "-")


def _numbers_or_names(texts: Any) -> Any:
    return number_or_name(texts) if isinstance(texts, str) else list(map(number_or_name, texts))


def _flag(name: str, option: Option, own: Flag) -> Flag:
    members = alternatives(written(option.type))
    in_lists = [one for m in members if typing.get_origin(m) is list for one in alternatives(*typing.get_args(m))]
    items = {*members, *in_lists}
    item = next((kind for kind in (str, float, int, bool) if kind in items), str)
    may_be_turned_off = item is bool and option.default is None
    return replace(
        own,
        help=own.help or option.help.partition(ONLY_IN_PYTHON)[0],
        type=own.type or (list[item] if in_lists else item),  # type: ignore[valid-type]
        parse=own.parse or (_numbers_or_names if {str, float} <= items else None),
        names=own.names or ((f"--{dashed(name)}/--no-{dashed(name)}",) if may_be_turned_off else ()),
        default=option.default if own.default is None else own.default,
    )


def flags_of(options: Mapping[str, Option], spellings: Mapping[str, Flag]) -> Flags:
    """A flag for each option that text can give. `spellings` has what is special to the command line."""
    return {
        name: _flag(name, option, spellings.get(name, Flag()))
        for name, option in options.items()
        if name in spellings or written(option.type)
    }


def _parameter(name: str, flag: Flag, heading: str) -> inspect.Parameter:
    """The flag, as Typer reads it from a function's signature."""
    default = ... if flag.default is REQUIRED else None
    shown = flag.default if isinstance(flag.default, tuple) else [flag.default]
    shown = [str(one) for one in shown if type(one) in (str, int, float) and one != OPTIONAL]
    words = flag.help + " Repeatable." * (flag.repeats and not flag.is_argument)
    words += f" [default: {', '.join(shown)}]" * bool(shown)
    how: dict[str, Any] = {"help": words, "metavar": flag.metavar, "rich_help_panel": heading, "show_default": False}
    names = flag.names or (f"--{dashed(name)}",)
    made = typer.Argument(default, **how) if flag.is_argument else typer.Option(default, *names, **how)
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=made, annotation=flag.type)


class GroupedHelp(TyperCommand):
    """`--help` with the flags under their headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[Any]] = {}
        heading = OWN
        for parameter in self.get_params(ctx):
            heading = getattr(parameter, "rich_help_panel", None) or heading  # `--help` itself joins the last.
            sections.setdefault(heading, []).append(parameter.get_help_record(ctx))
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records)


class Command(NamedTuple):
    """What a command does with the flags that were given, and a function that makes its flags, under headings."""

    run: Callable[[Given], None]
    groups: Callable[[], dict[str, Flags]]

    def for_typer(self) -> Callable[..., None]:
        groups = self.groups()
        flags = {name: flag for group in groups.values() for name, flag in group.items()}

        def command(**typed: Any) -> None:
            self.run({name: flags[name].value(value) for name, value in typed.items() if value not in (None, [])})

        parameters = [_parameter(name, flags[name], heading) for heading, group in groups.items() for name in group]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        command.__doc__ = self.run.__doc__
        return command
