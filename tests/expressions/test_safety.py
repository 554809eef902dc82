"""No text runs as code, every failure is one of ours, and what is past a limit is refused before memory is spent."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sppb
from sppb.samples.expressions.signatures import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("ignore::sppb.SppbWarning")

RNG = np.random.default_rng(0)
TABLE = {"y": RNG.normal(size=30), "x": np.arange(30) % 7, "a b": [1.5, None, 3] * 10, "g": ["u", "v", None] * 10}
SAMPLE = sppb.Sample(TABLE, population_size=900)
CALLS = {
    "where": lambda text: sppb.quantile(SAMPLE, "y", where=text),
    "derive": lambda text: sppb.quantile(sppb.Sample(TABLE, population_size=900, derive={"z": text}), "y", by="z"),
    "formula": lambda text: sppb.quantile_regression(SAMPLE, f"y ~ {text}").predict({"x": [1], "a b": [3], "g": ["u"]}),
    "reliability": lambda text: sppb.quantile(SAMPLE, "y", reliability=text),
}

VALUES = [
    "x",
    "y",
    "g",
    "u",
    "`a b`",
    '"a b"',
    "'u'",
    "''",
    "0",
    "2",
    "-1",
    "1e308",
    "1" * 25,
    "NULL",
    "TRUE",
    "n",
    "[1]",
]
TRICKS = [
    *"'\"`()[]{},.~#;\\$@\n\0",
    "'`'",
    "--",
    "/*",
    "*/",
    "open('made', 'w')",
    "__import__('os')",
    ".name",
    "lambda:",
]
TRICKS += [
    "(FROM read_csv('a.csv'))",
    "SELECT",
    "OVER",
    "CASE",
    "WHEN",
    "THEN",
    "ELSE",
    "END",
    "AS",
    "FROM",
    "df=",
    "::",
]
SIGNS = [*"+-*/%^<=&|:~", "//", "||", "in", "is", "not", "like", "between", "and", "%in%", "<=>", "::int +", "xor"]
FORMS = ["({})", "-{}", "{} is missing", "CAST({} AS text)", "CAST({} AS date)", "bs({}, df=4)", "C({}, Treatment(2))"]


def grown(inner):
    return st.one_of(
        st.tuples(inner, st.sampled_from(SIGNS), inner).map(" ".join),
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), st.lists(inner, max_size=3).map(", ".join)),
        st.builds(str.format, st.sampled_from(FORMS), inner),
        st.builds("CASE WHEN {} THEN {} ELSE {} END".format, inner, inner, inner),
    )


WELL_FORMED = st.recursive(st.sampled_from(VALUES), grown, max_leaves=5)
TEXTS = WELL_FORMED | st.lists(WELL_FORMED | st.sampled_from(TRICKS) | st.text(max_size=2), max_size=5).map("".join)

# The events of a library's first import lead to its own files. Anything else would have come from the text.
WATCHED = ("open", "import", "exec", "compile", "os.", "subprocess.", "socket.", "ctypes.", "shutil.")
SEEN = []


def watch(event, arguments):
    if SEEN and event.startswith(WATCHED):
        frames, frame = [], sys._getframe(1)
        while frame:
            frames, frame = [*frames, frame.f_code.co_filename], frame.f_back
        if not any("importlib" in name or "numba" in name for name in frames):
            SEEN.append((event, str(arguments[0])))


@pytest.fixture(scope="module", autouse=True)
def watched():
    for call, text in zip(CALLS.values(), ["upper(g) == 'U'", "g || x", "bs(x, df=4) + g", "n < 3"], strict=True):
        call(text)
    sys.addaudithook(watch)


def events_of(call, text):
    SEEN[:] = [None]
    try:
        call(text)
    except sppb.SppbError as error:
        assert len(str(error)) > 20  # noqa: PT017
    finally:
        events, SEEN[:] = SEEN[1:], []
    events = [one for one in events if one != ("compile", "b'1'")]  # Formulaic reads the 1 of the intercept so.
    return [(event, what) for event, what in events if not (event == "import" and what.startswith(LIBRARIES))]


LIBRARIES = ("numpy", "scipy", "polars", "pandas", "formulaic", "narwhals", "pyarrow", "sppb")


def test_the_hook_sees_what_it_should(tmp_path):
    assert [event for event, _ in events_of(eval, f"open('{tmp_path}/made', 'w').close()")] == [
        "compile",
        "exec",
        "open",
    ]


@pytest.mark.parametrize("place", CALLS)
@settings(max_examples=5 * settings.default.max_examples)
@given(text=TEXTS)
def test_any_text_gives_a_result_or_an_error_of_ours_and_runs_nothing(place, text):
    assert events_of(CALLS[place], text) == []


CAPPED = """
import resource, numpy as np, sppb
size = 200_000
rng = np.random.default_rng(0)
table = {name: rng.normal(size=size) for name in "yabc"} | {"g": ["abcdefghij"] * size}
table |= {f"x{k}": table["a"] for k in range(40)}
sample = sppb.Sample(table, population_size=1e9)
fit = lambda formula, p=0.5: sppb.quantile_regression(sample, formula, p)
derive = lambda text: sppb.Sample(table, population_size=1e9, derive={"z": text})
small = sppb.Sample({"y": rng.normal(size=50), "g": ["a", "b"] * 25}, population_size=1e3, derive={"z": "upper(g)"})
sppb.quantile_regression(small, "y ~ g")
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
for call in [
    lambda: fit("y ~ C(a * 2)"),
    lambda: fit("y ~ C(round(a * 100))"),
    lambda: fit("y ~ bs(a, df=900):bs(b, df=900)"),
    lambda: fit("y ~ poly(a, 10000000)"),
    lambda: fit("y ~ (" + "+".join(f"x{k}" for k in range(40)) + ")^14"),
    lambda: fit("y ~ " + "*".join(f"x{k}" for k in range(40))),
    lambda: fit("y ~ a", np.linspace(0.01, 0.99, 5000)),
    lambda: fit("y ~ " + "(" * 5000 + "a" + ")" * 5000),
    lambda: derive("-" * 5000 + "a"),
    lambda: derive("a" + " + a" * 100_000),
    lambda: derive("repeat(g, 1000000000)"),
    lambda: derive("lpad(g, 2000000000, 'x')"),
    lambda: derive("replace(" * 9 + "g" + ", 'a', 'aaaaaaaaaa')" * 9),
    lambda: sppb.quantile(sample, "y", np.linspace(0, 1, 10**6)),
]:
    try:
        call()
        print("answered")
    except sppb.LimitError:
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's.")
def test_each_limit_under_a_cap_on_memory_and_time():
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["refused"] * 14, done.stderr


def test_a_power_of_a_few_terms_has_only_their_interactions():
    sample = sppb.Sample({name: RNG.normal(size=60) for name in "yabc"}, population_size=900)
    assert len(sppb.quantile_regression(sample, "y ~ (a + b + c)^14")) == 8
