"""The `sppb` command."""

import atexit
import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from sppb.cli import compiling, estimating, export_weights, study
from sppb.cli.examples import examples
from sppb.cli.flags import GroupedHelp
from sppb.cli.plugins import plugins
from sppb.cli.printing import tell
from sppb.cli.release import run
from sppb.support.errors import SppbError
from sppb.support.jit import Switch
from sppb.support.pauses import one_pause
from sppb.version import __version__

COMMANDS = estimating.COMMANDS | {"replicate-weights": export_weights.COMMAND, "study": study.COMMAND}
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


def _app(arguments: list[str]) -> typer.Typer:
    """Typer is slow to set up each flag, so only the command that is named gets its flags."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    named = next((word for word in arguments if not word.startswith("-")), None)
    for name, command in COMMANDS.items():
        if name == named:
            app.command(name, cls=GroupedHelp, no_args_is_help=True)(command.for_typer())
        else:
            app.command(name, help=command.run.__doc__)(lambda: None)
    app.command(no_args_is_help=True)(run)
    app.command()(examples)
    app.command()(plugins)
    app.command()(compiling.compile)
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
