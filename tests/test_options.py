"""An option is declared once, and shows wherever it is taken."""

import inspect
import pydoc

import pytest
from helpers import ROOT

import sppb
from sppb.cli import COMMANDS
from sppb.jobs.release import keys
from sppb.options import IndicatorOptions, Options
from sppb.support.declarations import declared

ESTIMATING = ("quantile", "quantile_curve", "indicator", "proportion", "ratio", "quantile_regression", "bootstrap")


@pytest.mark.parametrize("name", ESTIMATING)
def test_help_shows_each_option_with_its_default(name):
    function = getattr(sppb, name)
    parameters, shown = inspect.signature(function).parameters, " ".join(pydoc.render_doc(function).split())
    assert (parameters["n_resamples"].default, parameters["drop_empty"].annotation) == (1000, bool)
    assert "confidence_level: float = 0.95" in shown
    for option, declaration in declared(Options).items():
        assert f"{option}: {declaration.help.split()[0]}" in shown


def test_a_function_declares_its_own_arguments_in_its_signature_and_docstring():
    assert declared(sppb.ReplicateWeights)["centre"] == (
        "estimate",
        '"estimate", or the "mean" of the replicates.',
        str,
    )
    assert list(declared(sppb.indicator)) == ["sample", "column", "name"]
    assert all(option.help for option in declared(sppb.Sample).values())


def test_each_option_is_a_flag_and_a_key_and_is_in_the_manual(run):
    shown = " ".join(run("indicator --help").out.split())
    manual = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("interface.md", "releases.md"))
    for name in declared(IndicatorOptions):
        assert f"--{'seed' if name == 'rng' else name.replace('_', '-')} " in shown
        assert f"`{name}`" in manual
    assert declared(IndicatorOptions).keys() - keys.OF_COMMAND["indicator"].keys() == {"progress"}
    assert "The poverty threshold as a share of the median, or several such. Repeatable. [default: 0.6]" in shown
    assert "Python also" not in shown


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_has_help(command):
    assert [
        name for group in COMMANDS[command].groups().values() for name, flag in group.items() if not flag.help
    ] == []
