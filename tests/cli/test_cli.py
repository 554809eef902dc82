"""The command line: what it prints, what it writes, and how it ends."""

import csv
import io
import json
import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, SCHOOLS, process, schools

import sppb
from sppb.cli import compiling

DESIGN = "--column api00 --strata stype --population-size fpc"


def test_the_formats_agree_with_python(run):
    result = sppb.quantile(schools(), "api00", [0.25, 0.5], rng=1)
    command = ("quantile", SCHOOLS, DESIGN, "-p 0.25 -p 0.5 --seed 1")
    assert run(*command).out == f"{result}\n"
    assert [row["standard_error"] for row in run(*command, "--format json").rows] == result.standard_error.tolist()
    assert [
        float(row["low"]) for row in csv.DictReader(io.StringIO(run(*command, "--format csv").out))
    ] == result.low.tolist()


def test_a_run_without_a_seed_can_be_repeated(run):
    first = run("quantile", SCHOOLS, DESIGN, "--format json").rows
    assert run("quantile", SCHOOLS, DESIGN, f"--format json --seed {first[0]['seed']}").rows == first


def test_options_reach_the_estimate(run):
    totals = ["--calibrate-to", '{"awards": {"No": 2027, "Yes": 4167}}', "--where", "api99 > 500"]
    options = "--name gini --by awards --interval normal --n-resamples 40 --seed 3 --format json"
    sample = schools(calibrate_to={"awards": {"No": 2027, "Yes": 4167}})
    result = sppb.indicator(
        sample, "api00", "gini", by="awards", where="api99 > 500", interval="normal", n_resamples=40, rng=3
    )
    assert [row["low"] for row in run("indicator", SCHOOLS, DESIGN, totals, options).rows] == result.low.tolist()
    search = "--bandwidth double-bootstrap --grid 10:100:4 --n-inner 5 --n-resamples 20 --seed 1 --format json"
    result = sppb.quantile(
        schools(), "api00", bandwidth=sppb.DoubleBootstrap([10, 40, 70, 100], 5), n_resamples=20, rng=1
    )
    assert run("quantile", SCHOOLS, DESIGN, search).rows[0]["bandwidth"] == result.bandwidth


def test_labels_stay_text(tmp_path, run):
    labels = ["=1+1", "@SUM(A1)", "\x1b[31mred", "[bold]x[/]", "<b>", "-9"]
    (file := tmp_path / "a.csv").write_text(
        "y,g\n" + "".join(f"{k},{label}\n" for k in ("1", "2", "4") for label in labels) + ",none\n"
    )
    command = ("quantile", file, "--column y --by g --population-size 900")
    table, rows = run(*command).out, run(*command, "--format json").rows
    assert "\x1b" not in table
    assert "[bold]x[/]" in table
    assert {row["g"] for row in rows} == {*labels, "none"}
    assert rows[-1]["estimate"] is None
    cells = {row["g"] for row in csv.DictReader(io.StringIO(run(*command, "--format csv").out))}
    assert cells == {"'=1+1", "'@SUM(A1)", "\\x1b[31mred", "[bold]x[/]", "<b>", "-9", "none"}
    assert "&lt;b&gt;" in sppb.quantile(sppb.Sample(sppb.read(file), population_size=900), "y", by="g")._repr_html_()


def test_output_and_plot(tmp_path, run):
    ran = run("quantile", SCHOOLS, DESIGN, "--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png")
    assert (ran.status, ran.out) == (0, "")
    assert (tmp_path / "out.csv").read_text().startswith("variable,")
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("flag", ["--output", "--plot"])
def test_the_input_is_never_overwritten(flag, tmp_path, run):
    file = shutil.copy(SCHOOLS, tmp_path / "a.csv")
    (link := tmp_path / "link.png").symlink_to(file)
    assert "would overwrite" in run("quantile", file, DESIGN, flag, link).err
    assert file.read_bytes() == SCHOOLS.read_bytes()


def test_a_failed_write_leaves_the_old_file(tmp_path, run, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (file := tmp_path / "out.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run("quantile", SCHOOLS, DESIGN, "--output", file).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


STUDY = "study --population sym --population-size 200 --bandwidth none --samples 2 --truth-samples 20 --n-resamples 4"
WRITING = {
    "output": (("quantile", SCHOOLS, DESIGN, "--format csv --output"), b"variable,"),
    "plot": (("quantile", SCHOOLS, DESIGN, "--plot"), b"\x89PNG"),
    "study": ((STUDY, "--output"), b'{"format": "sppb-study"'),
}


@pytest.mark.parametrize("mode", ["ab", "wb"], ids=[">>", ">"])
@pytest.mark.parametrize("writer", WRITING)
def test_a_log_keeps_what_comes_before_and_after(writer, mode, tmp_path, run):
    command, start = WRITING[writer]
    with (log := tmp_path / "log").open(mode, buffering=0) as stream:
        stream.write(b"before\n")
        assert run(*command, f"/dev/fd/{stream.fileno()}").status == 0
        stream.write(b"after\n")
    assert log.read_bytes().startswith(b"before\n" + start)
    assert log.read_bytes().endswith(b"after\n")


@pytest.mark.parametrize(("name", "number"), [("/dev/stdout", 1), ("/dev/stderr", 2)])
def test_a_standard_stream_is_appended_to(name, number, tmp_path, run):
    (log := tmp_path / "log").write_text("before\n")
    (link := tmp_path / "link.csv").symlink_to(name)
    usual = os.dup(number)
    try:
        with log.open("ab") as stream:
            os.dup2(stream.fileno(), number)
        for destination in (name, link):
            run(*WRITING["output"][0], destination)
    finally:
        os.dup2(usual, number)
        os.close(usual)
    assert [line.partition(",")[0] for line in log.read_text().splitlines()] == ["before", *["variable", "api00"] * 2]


def test_a_stream_that_cannot_be_written_is_refused(tmp_path, run):
    (file := tmp_path / "notes").write_text("kept")
    with file.open() as stream:
        assert "not open for writing" in run(*WRITING["output"][0], f"/dev/fd/{stream.fileno()}").err
    assert file.read_text() == "kept"


def test_a_study_saves_to_a_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with subprocess.Popen(["cat", pipe], stdout=subprocess.PIPE) as reader:
        try:
            assert process(*STUDY.split(), "--output", pipe).returncode == 0
            header, *tasks = map(json.loads, reader.communicate(timeout=60)[0].splitlines())
        finally:
            reader.kill()
    assert (header["format"], bool(tasks)) == ("sppb-study", True)


@pytest.mark.parametrize(("form", "parse"), [("csv", csv.DictReader), ("json", json.load)])
def test_redirected_data_is_utf8_in_any_locale(form, parse, tmp_path, run, monkeypatch):
    labels = ["Zürich", "Łódź", "東京"]
    (file := tmp_path / "a.csv").write_bytes(("y,g\n" + "".join(f"1,{g}\n2,{g}\n" for g in labels)).encode())
    with (out := tmp_path / "out").open("w", encoding="cp1252") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        run("quantile", file, "--column y --by g --population-size 900 --format", form)
    assert {row["g"] for row in parse(io.StringIO(out.read_bytes().decode()))} == set(labels)


@pytest.mark.parametrize("command", [("quantile --column y",), ("quantile", SCHOOLS), ("indicator", SCHOOLS, DESIGN)])
def test_a_command_that_lacks_a_required_part_is_malformed(command, run):
    ran = run(*command)
    assert (ran.status, "Missing" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-p 50", "between 0 and 1"),
        ("--kernel gausian", "Did you mean 'gaussian'"),
        ("--n-resamples 1", "--n-resamples must"),
        ("--by award", "Did you mean 'awards'"),
        ("--calibrate-to {", "takes JSON"),
        ("--missing -9,99", "Repeat the flag"),
        ("--grid 1,2", "belong to a search"),
    ],
)
def test_errors_are_one_line(options, message, run):
    ran = run("quantile", SCHOOLS, DESIGN, options)
    assert (ran.status, ran.out, ran.err.count("\n")) == (1, "", 1)
    assert message in ran.err


def test_warnings_and_progress_go_to_standard_error():
    done = process("quantile", SCHOOLS, *DESIGN.split(), "-p", "0.999", "--progress", "--format", "csv")
    assert done.stdout.count("\n") == 2
    assert "Warning: Fewer than 3 units" in done.stderr
    assert "Estimating" in done.stderr


@pytest.mark.parametrize("command", ["quantile", "indicator", "study", "plugins"])
def test_help_has_examples(command, run):
    assert f"sppb {command} " in run(command, "--help").out.partition("Examples:")[2]


def test_ctrl_c_ends_a_run_of_hours():
    options = [
        *DESIGN.split(),
        "--bandwidth",
        "double-bootstrap",
        "--n-resamples",
        "20000",
        "--n-inner",
        "20000",
        "--progress",
    ]
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        [sys.executable, "-m", "sppb", "quantile", SCHOOLS, *options],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=restore,
    ) as child:
        try:
            next(line for line in child.stderr if "Resampling" in line)
            child.send_signal(signal.SIGINT)
            assert "Traceback" not in child.communicate(timeout=120)[1]
        finally:
            child.kill()
    assert child.returncode == 130


INTERRUPTED = """
import os, signal, sys, threading, sppb
signal.signal(signal.SIGINT, signal.default_int_handler)
sample = sppb.Sample({"y": range(5000)}, population_size=10**6)
for k in range(0, 120, int(sys.argv[1])):
    options = {"bandwidth": ["auto", "double-bootstrap"][k % 2], "exact": k % 2 == 0, "workers": 1 + k % 3 // 2}
    sppb.quantile(sample, "y", n_resamples=2, **options)
    timer = threading.Timer(0.001 + k / 9000, os.kill, (os.getpid(), signal.SIGINT))
    try:
        sppb.quantile(sample, "y", n_resamples=10**5, progress=lambda *done: timer.ident or timer.start(), **options)
    except KeyboardInterrupt:
        print("stopped")
"""


@pytest.mark.parametrize("step", [15])
def test_ctrl_c_at_any_moment_is_a_keyboard_interrupt(step):
    done = subprocess.run([sys.executable, "-c", INTERRUPTED, str(step)], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.count("stopped")) == (0, 120 // step), done.stderr


def test_a_small_file_is_analysed_without_the_heavy_imports():
    done = process("quantile", SCHOOLS, *DESIGN.split(), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"pandas", "matplotlib", "scipy.stats", "rich.console"}


@pytest.mark.parametrize("source", ["wheel"])
def test_installed_outside_the_checkout(source, tmp_path):
    def call(*command, **options):
        return subprocess.run(
            list(map(str, command)), check=True, cwd=tmp_path, capture_output=True, text=True, **options
        ).stdout

    copy, target, pip = tmp_path / "copy", tmp_path / "site", (sys.executable, "-m", "pip")
    shutil.copytree(ROOT / "sppb", copy / "sppb", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "examples", copy / "examples")
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    offline = ("--no-deps", "--no-build-isolation", "--no-index")
    if source == "wheel":
        call(*pip, "wheel", *offline, copy)
        (package,) = tmp_path.glob("*.whl")
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "Copy"],
        ):
            call("git", "-C", copy, *step)
        package = f"git+{copy.as_uri()}"
    call(*pip, "install", *offline, "--target", target, package)
    env = os.environ | {"PYTHONPATH": str(target), "NUMBA_CACHE_DIR": ""}
    assert str(target) in call(sys.executable, "-c", "import sppb; print(sppb.__file__)", env=env)
    assert (target / "sppb" / "studies" / "published.csv").exists()
    call(target / "bin" / "sppb", "examples", env=env)
    assert "668" in call(target / "bin" / "sppb", "quantile", "examples/schools.csv", *DESIGN.split(), env=env)


def test_examples_never_overwrite(run, tmp_path):
    (tmp_path / "schools.csv").write_text("mine")
    assert f"Kept {tmp_path / 'schools.csv'}" in run("examples", tmp_path).out
    assert (tmp_path / "schools.csv").read_text() == "mine"
    assert (tmp_path / "poverty.toml").read_bytes() == (ROOT / "examples" / "poverty.toml").read_bytes()


def test_the_options_for_research_come_last(run):
    usual, research = run("quantile --help").out.split("For research:")
    assert ("--method" in usual, "--kernel" in usual, "--kernel" in research) == (True, False, True)


@pytest.mark.parametrize("file", ["r/DESCRIPTION", "CITATION.cff"])
def test_one_version(file):
    assert f"\nversion: {sppb.__version__}\n" in (ROOT / file).read_text(encoding="utf-8").lower()


def test_compile_names_what_it_could_not_compile(run, monkeypatch):
    """The real steps take minutes. validation/test_compile.py runs them."""

    def refuse():
        raise sppb.PluginError("It is broken.")

    done = []
    monkeypatch.setattr(compiling, "_steps", lambda: [("a design", refuse), ("a kernel", lambda: done.append(1))])
    ran = run("compile")
    assert (ran.status, done) == (1, [1])
    assert "Could not compile a design. It is broken." in ran.err
