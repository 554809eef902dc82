"""The `sppb` command."""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from sppb.cli import compiling
from sppb.cli.estimating import indicator, proportion, quantile, quantile_curve, ratio, regression
from sppb.cli.export_weights import replicate_weights
from sppb.cli.grouped_help import GroupedHelp
from sppb.cli.plugins import plugins
from sppb.cli.printing import tell
from sppb.cli.release import run
from sppb.cli.study import study
from sppb.support.errors import SppbError
from sppb.support.jit import Switch
from sppb.support.pauses import one_pause
from sppb.version import __version__

PATIENCE = 1.5  # Seconds of plain Python. A command makes one call, so no later one would repay the compiling.


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sppb {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Stable standard errors for survey quantiles, by the smoothed pseudo-population bootstrap.

    \b
    Example:
      sppb quantile schools.csv --column api00 -p 0.5 --strata stype --population-size fpc
    """


def _name(command: Any) -> str:
    return command.__name__.replace("_", "-")


def _app(arguments: list[str]) -> typer.Typer:
    """Typer is slow to set up each option, so a command that is named is the only one that it is given."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    estimating: list[Any] = [quantile, quantile_curve, indicator, proportion, ratio, regression, replicate_weights]
    commands = [*estimating, run, study, plugins, compiling.compile]
    for command in [command for command in commands if [_name(command)] == arguments[:1]] or commands:
        kind = GroupedHelp if command in estimating else None
        app.command(cls=kind, no_args_is_help=command not in (plugins, compiling.compile))(command)
    return app


def _show_warning(message: Any, *place: Any, **more: Any) -> None:
    tell(f"Warning: {message}")


def main() -> None:
    # Numba holds so many objects that collecting them, above all at exit, would take a tenth of a short run.
    gc.freeze()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if Switch.patience > 0:
        Switch.patience = PATIENCE
    warnings.showwarning = _show_warning
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with one_pause():
            _app(sys.argv[1:])(prog_name="sppb", windows_expand_args=False)  # A pattern names columns, not files.
    except (SppbError, MemoryError, OSError) as error:
        if isinstance(error, OSError):  # Python would try to flush the output again on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        out_of_memory = "Out of memory. Ask for fewer resamples, columns or domains."
        tell(f"Error: {out_of_memory if isinstance(error, MemoryError) else error}")
        sys.exit(1)
