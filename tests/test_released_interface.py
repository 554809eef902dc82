"""What the releases promised. Later ones may add to it, and may neither remove nor change any of it.

The interface of c38c9d4 is spelled out here. That of each later release is in `data/`, as `interface.py` describes it.
"""

import csv
import inspect
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import interface
import numpy as np
import pytest

import sppb
import sppb.testing

SCHOOLS = Path(__file__).parent.parent / "examples" / "schools.csv"

OPTIONS = """by=None, where=None, bandwidth="auto", kernel="gaussian", n_resamples=1000, interval="percentile",
    confidence_level=0.95, target="mse", rng=None, workers=None, progress=None, exact=False, transform=None,
    preserve_variance=None, small_sample=None"""

SIGNATURES = {
    "quantile": f"sample, column, p=0.5, *, {OPTIONS}",
    "bootstrap": "sample, column, statistic",
    "indicator": "sample, column, name, *, median_share=0.6",
    "read": """path, columns=None, *, numbers=None, text=None, missing=None, sheet=None, separator=None, decimal=None,
        encoding=None""",
    "register": "*plugins",
    "study": """population, *, design="srswor", sample_size=100, population_size=None, p=0.5,
        bandwidth=("woodruff", "none", "plugin", "auto"), kernel="gaussian", samples=500, truth_samples=None,
        column=None, size=None, strata=None, reading=None, n_resamples=1000, confidence_level=0.95, transform=None,
        preserve_variance=None, small_sample=None, curve=False, rng=None, population_seed=None, output=None,
        workers=None, executor=None, scheduler=None, progress=None""",
    "Sample": """data, *, design=None, weights=None, pi=None, population_size=None, strata=None, clusters=None,
        calibrate_to=None, calibration=None, single_unit='error'""",
    "Design": """name, draw, *, fixed_size=False, draw_counts=None, exact_counts=True, equal_probabilities=False,
        probability_error=0.0, description=''""",
    "Kernel": "name, draw, cdf, *, roughness, support=float('inf'), description=''",
    "Selector": "name, select, *, transform=False, preserve_variance=False, small_sample=False, description=''",
    "Problem": "*, values, weights, p, kernel",
    "Selection": "bandwidth, diagnostics=..., *, by_stratum_size=False, warning=None",  # A test below has the default.
    "DoubleBootstrap": "grid=None, n_inner=50",
    "Coverage": "grid=None, n_inner=119",
    "Result.difference": "self, first, second",
    "Result.ratio": "self, first, second",
    "Result.covariance": "self",
    **{f"{kind}.plot": "self, path=None" for kind in ("Result", "Study")},
    **{f"{kind}.to_{table}": "self" for kind in ("Result", "Study") for table in ("dicts", "pandas", "polars")},
    **{f"testing.check_{kind}": kind for kind in ("design", "kernel", "selector")},
}
BASES = {
    "SppbError": "ValueError",
    "InputError": "SppbError",
    "LimitError": "InputError",
    "PluginError": "SppbError",
    "SppbWarning": "UserWarning",
    "UnreliableWarning": "SppbWarning",
    "DoubleBootstrap": "Selector",
    "Coverage": "Selector",
}

SELECTOR = "name select transform preserve_variance small_sample description"
ATTRIBUTES = {
    "Sample": "design n weights",
    "Result": """estimate standard_error mse low high bandwidth errors p n n_missing reason warning diagnostics design
        selector kernel target interval confidence_level n_resamples seed n_uncalibrated""",
    "Study": "seed",
    "Problem": "values weights p kernel",
    "Selection": "bandwidth diagnostics by_stratum_size warning",
    "Selector": SELECTOR,
    "DoubleBootstrap": f"{SELECTOR} grid n_inner",
    "Coverage": f"{SELECTOR} grid n_inner",
    "Design": "name draw fixed_size draw_counts exact_counts equal_probabilities probability_error description",
    "Kernel": "name draw cdf roughness support description",
}

# Spellings of one option are joined by commas. "=" marks one that takes a value, and is followed by any default.
SHARED_FLAGS = """--n-resamples,--resamples=1000 --confidence-level=0.95 --grid= --n-inner=50 --transform,--no-transform
    --preserve-variance,--no-preserve-variance --small-sample,--no-small-sample --seed,--rng= --workers= --missing=
    --progress,--no-progress --sheet= --separator,--delimiter= --decimal= --encoding= --format=table -o,--output=
    --plot= --strata= --population-size= -h,--help"""
ESTIMATE_FLAGS = f"""{SHARED_FLAGS} -c,--column= --by= --where= --weights= --pi= --clusters= --design=
    --single-unit=error --calibrate-to= --calibration= --bandwidth=auto --kernel=gaussian --interval=percentile
    --target=mse --exact"""
FLAGS = {
    "": "--version -h,--help",
    "quantile": f"{ESTIMATE_FLAGS} -p,--p=0.5",
    "indicator": f"{ESTIMATE_FLAGS} --name= --median-share=0.6",
    "study": f"""{SHARED_FLAGS} --population= --column= --size= --design=srswor --sample-size=100 -p,--p=0.5
        --bandwidth= --kernel=gaussian --samples= --truth-samples= --paper --double-samples= --grid-points=50
        --rank-kernels --population-seed= --scheduler=""",
    "plugins": "--check= --format=table -h,--help",
}

FIGURES = "statistic p estimate standard_error low high mse bandwidth n n_missing reason warning"
MEASURES = """bias_pct rrmse_pct normal_lower_pct normal_upper_pct normal_two_tail_pct normal_length basic_lower_pct
    basic_upper_pct basic_two_tail_pct basic_length percentile_lower_pct percentile_upper_pct percentile_two_tail_pct
    percentile_length warned_pct seconds"""
MEASURE_ERRORS = " ".join(f"{name}_mcse" for name in MEASURES.split())
STUDY_KEYS = f"design population n N p bandwidth kernel strata samples true_mse {MEASURES} {MEASURE_ERRORS}"
PAPER_KEYS = """paper_bias_pct paper_rrmse_pct paper_normal_lower_pct paper_normal_upper_pct paper_normal_two_tail_pct
    paper_basic_lower_pct paper_basic_upper_pct paper_basic_two_tail_pct"""
RANKING_KEYS = """kernel rrmse_pct rrmse_pct_mcse rrmse_rank rrmse_gap rrmse_gap_mcse rrmse_worse
    percentile_two_tail_pct percentile_two_tail_pct_mcse coverage_rank coverage_gap coverage_gap_mcse coverage_worse
    seconds seconds_mcse time_rank time_gap time_gap_mcse time_worse"""

ESTIMATE = "-c api00 --strata stype --population-size fpc --n-resamples 10 --seed 1"
STUDY = "study --population sym --samples 2 --truth-samples 20 --n-resamples 10 --seed 1 --no-progress"
# Each command's first keys, and those that follow them after any that are added.
OUTPUTS = {
    "quantile": (("quantile", SCHOOLS, ESTIMATE), f"variable {FIGURES}", "design seed"),
    "domains": (("quantile", SCHOOLS, ESTIMATE, "--by awards"), f"variable awards {FIGURES}", "design seed"),
    "indicator": (("indicator", SCHOOLS, ESTIMATE, "--name gini"), f"variable {FIGURES}", "design seed"),
    "study": ((STUDY, "--population-size 300 --bandwidth none"), STUDY_KEYS, "seed"),
    "paper": (
        (STUDY, "--paper --design srswor --sample-size 100 --bandwidth none"),
        f"{STUDY_KEYS} {PAPER_KEYS}",
        "seed",
    ),
    "ranking": ((STUDY, "--population-size 300 --rank-kernels --kernel gaussian"), RANKING_KEYS, "seed"),
    "plugins": (("plugins",), "name kind package version cost_independent_of_N description", ""),
    "check": (("plugins --check none",), "name check passed problem", ""),
}
BUILT_IN = {
    "design": "srswor poisson systematic-pps",
    "kernel": "gaussian epanechnikov uniform triangular biweight triweight logistic",
    "selector": "auto none plugin double-bootstrap coverage",
}


def exported(name):
    found = sppb
    for part in name.split("."):
        found = getattr(found, part)
    return found


def parameters(text):
    return inspect.signature(eval(f"lambda {' '.join(text.split())}: None")).parameters


def assert_starts_with(keys, released):
    assert list(keys)[: len(released.split())] == released.split()


@pytest.fixture(scope="module")
def sample():
    return sppb.Sample(sppb.read(SCHOOLS), strata="stype", population_size="fpc")


@pytest.fixture(scope="module")
def study():
    small = {"samples": 2, "truth_samples": 20, "n_resamples": 10}
    return sppb.study("sym", population_size=300, bandwidth="none", rng=1, **small)


def test_exported_names():
    names = {name for name in SIGNATURES if "." not in name} | {*BASES, *ATTRIBUTES, "hookimpl", "__version__"}
    assert names <= set(sppb.__all__)
    assert all(hasattr(sppb, name) for name in names)
    assert {"check_design", "check_kernel", "check_selector"} <= set(sppb.testing.__all__)


@pytest.mark.parametrize("name", BASES)
def test_base_classes(name):
    assert BASES[name] in [base.__name__ for base in exported(name).__mro__]


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments(name):
    released, current = parameters(SIGNATURES[name]), inspect.signature(exported(name)).parameters
    for position, old in enumerate(released.values()):
        new = current[old.name]
        assert new.kind == old.kind, old.name
        assert old.kind is old.KEYWORD_ONLY or list(current).index(old.name) == position, old.name
        assert new.default is not new.empty if old.default is ... else repr(new.default) == repr(old.default), old.name
    for new in current.values():
        optional = new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
        assert new.name in released or optional, new.name


def test_a_selection_has_no_diagnostics_by_default():
    assert dict(sppb.Selection(1.0).diagnostics) == {}


@pytest.mark.parametrize(
    ("name", "what"), [("bootstrap", lambda values, weights: values @ weights), ("indicator", "iqr")]
)
def test_the_options_of_quantile_hold_for_other_figures(name, what, sample):
    defaults = {option.name: option.default for option in parameters(f"*, {OPTIONS}").values()}
    spelled_out = exported(name)(sample, "api00", what, **defaults | {"rng": 1})
    assert repr(exported(name)(sample, "api00", what, rng=1).to_dicts()) == repr(spelled_out.to_dicts())


def test_attributes(sample, study):
    problems = []
    selector = sppb.Selector("spy", lambda problem: problems.append(problem) or 1.0)
    result = sppb.quantile(sample, "api00", bandwidth=selector, n_resamples=10)
    plugins = (selector, sppb.DoubleBootstrap(), sppb.Coverage(), sppb.Design("any", len), problems[0].kernel)
    instances = (sample, result, study, problems[0], sppb.Selection(1.0), *plugins)
    for instance, (name, attributes) in zip(instances, ATTRIBUTES.items(), strict=True):
        assert isinstance(instance, exported(name))
        assert [key for key in attributes.split() if not hasattr(instance, key)] == [], name
        assert [key for key in attributes.split() if key != "select" and inspect.ismethod(getattr(instance, key))] == []


def options_in(help_text):
    """For each spelling in a command's help: its option's spellings, whether that takes a value, and its words."""
    found = {}
    for entry in re.split(r"\n  (?=-)", help_text.partition("Options:")[2])[1:]:
        head, words = re.split(r"  +|\n|$", entry, maxsplit=1)
        spellings = re.findall(r"(?<!\S)--?[a-z][\w-]*", head)
        takes_a_value = not head.endswith(spellings[-1])
        found |= dict.fromkeys(spellings, (set(spellings), takes_a_value, " ".join(words.split())))
    return found


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, run):
    current = options_in(run(command, "--help").out)
    for flag in FLAGS[command].split():
        names, equals, default = flag.partition("=")
        spellings, takes_a_value, words = current[names.split(",")[0]]
        assert spellings >= set(names.split(",")), flag
        assert takes_a_value == bool(equals), flag
        assert not default or f"[default: {default}]" in words, flag
    required = {name for name, (_, _, words) in current.items() if "required]" in words}
    assert required <= {"-c", "--column", "--name"}


def test_flags_that_can_be_repeated(run):
    twice = ["--where", "api99 > 500", "--where", "api99 < 800"], "-c enroll -p 0.2 -p 0.7 --by awards --by stype"
    rows = run("quantile", SCHOOLS, ESTIMATE, *twice, "--format json").rows
    table = sppb.read(SCHOOLS)
    kept = sum(500 < score < 800 for score in table["api99"])
    assert len({(row["variable"], row["p"], row["awards"], row["stype"]) for row in rows}) == 2 * 2 * 2 * 3
    assert sum(row["n"] for row in rows) == 2 * 2 * kept


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize("name", OUTPUTS)
def test_keys_of_the_commands(name, form, run):
    command, first, last = OUTPUTS[name]
    ran = run(*command, "--format", form)
    assert ran.status == 0, ran.err
    rows = json.loads(ran.out) if form == "json" else list(csv.DictReader(io.StringIO(ran.out)))
    assert rows
    for row in rows:
        assert_starts_with(row, first)
        assert [key for key in row if key in last.split()] == last.split()


def test_keys_of_the_tables(sample, study):
    by_award = sppb.quantile(sample, "api00", [0.1, 0.9], by="awards", n_resamples=10)
    expected = [
        (by_award, f"variable awards {FIGURES}"),
        (by_award.ratio(0.9, 0.1), f"variable awards {FIGURES}"),
        (by_award.difference("Yes", "No"), f"variable awards {FIGURES}"),
        (sppb.indicator(sample, "api00", "poverty-rate", n_resamples=10), f"variable {FIGURES}"),
        (sppb.bootstrap(sample, "api00", np.dot, n_resamples=10), f"variable {FIGURES}"),
        (study, STUDY_KEYS),
    ]
    for table, keys in expected:
        for current in (*table.to_dicts(), table.to_pandas().columns, table.to_polars().columns):
            assert_starts_with(current, keys)


SAFEGUARDED = "scale effective_size tied_share ends_observed woodruff"


@pytest.mark.parametrize(
    ("bandwidth", "keys"),
    [
        ("auto", SAFEGUARDED),
        ("none", "scale"),
        (3.0, "scale"),
        ("plugin", "scale constant effective_size"),
        (sppb.DoubleBootstrap([1, 2], 2), "scale grid risk mse constant on_edge"),
        (sppb.Coverage([1, 2], 2), "scale grid risk lower_error upper_error constant on_edge"),
        (sppb.Selector("mine", lambda problem: sppb.Selection(1.0, {"own": 1})), "scale own"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_diagnostics_of_a_quantile(bandwidth, keys, sample):
    assert_starts_with(sppb.quantile(sample, "api00", bandwidth=bandwidth, n_resamples=10, rng=1).diagnostics, keys)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("poverty-threshold", SAFEGUARDED),
        ("poverty-rate", "scale effective_size"),
        ("quintile-share-ratio", "scale"),
        ("gini", "scale"),
    ],
)
def test_diagnostics_of_an_indicator(name, keys, sample):
    assert_starts_with(sppb.indicator(sample, "api00", name, n_resamples=10, rng=1).diagnostics, keys)


PLUGIN = """
import sppb

@sppb.hookimpl
def sppb_designs():
    return [sppb.Design("own-design", len)]

@sppb.hookimpl
def sppb_kernels():
    return [sppb.Kernel("own-kernel", len, len, roughness=0.3)]

@sppb.hookimpl
def sppb_selectors():
    return [sppb.Selector("own-selector", len)]
"""


def test_hooks_and_built_in_names(tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    (about := tmp_path / "own-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text("[sppb]\nown = own\n")
    script = "import runpy, sys; sys.path.append(sys.argv.pop(1)); runpy.run_module('sppb', run_name='__main__')"
    command = [sys.executable, "-c", script, tmp_path, "plugins", "--format", "json"]
    rows = json.loads(subprocess.run(command, capture_output=True, check=True, timeout=300).stdout)
    listed = {(row["kind"], row["name"]) for row in rows}
    assert listed >= {(kind, name) for kind, names in BUILT_IN.items() for name in [*names.split(), f"own-{kind}"]}


@pytest.mark.parametrize("commit", ["f0465f6"])
def test_a_later_release(commit):
    released = json.loads((Path(__file__).parent / "data" / f"interface-{commit}.json").read_text(encoding="utf-8"))
    current = interface.describe()
    assert set(released["names"]) <= set(current["names"])
    for part in ("members", "flags"):
        for name, items in released[part].items():
            assert items or part == "members", name
            assert set(items) <= set(current[part][name]), name
    for name, keys in released["keys"].items():
        assert current["keys"][name][: len(keys)] == keys, name
    for name, old in released["parameters"].items():
        new = current["parameters"][name]
        by_position = [one for one in old if one[1] == "POSITIONAL_OR_KEYWORD"]
        assert [one[0] for one in new[: len(by_position)]] == [one[0] for one in by_position], name
        kept = {one[0]: one for one in new}
        for key, kind, default in old:
            assert kept[key][1] == kind, (name, key)
            assert default in ("required", kept[key][2]), (name, key)
        added = [one for one in new if one[0] not in {key for key, _, _ in old}]
        assert all(default != "required" or kind.startswith("VAR") for _, kind, default in added), name
