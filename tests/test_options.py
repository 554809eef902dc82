"""An option is declared once, and shows wherever it is taken."""

import inspect
import pydoc

import pytest

import sppb
from sppb.options import Options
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
