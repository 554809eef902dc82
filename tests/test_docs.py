"""The code in the README and in docs/ runs and prints what they show, and their links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import openpyxl
import pytest
from helpers import ROOT
from matplotlib.image import imread

import sppb

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]
GUIDE = ROOT / "docs" / "plugins.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(code):
    return [shlex.split(line)[1:] for line in code.replace("\\\n", " ").splitlines() if line.startswith("sppb ")]


def examples(page):
    """The language and the code of each example, and its output: a block of text that follows it at once."""
    pattern = r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != GUIDE], ids=lambda page: f"{page.parent.name}/{page.name}"
)
def test_examples(page, tmp_path, monkeypatch, run, capsys):
    monkeypatch.chdir(tmp_path)
    run("examples")
    if ROOT / "plugins" in page.parents:  # A plugin is installed from a clone.
        shutil.copytree(ROOT / "tests/data", tmp_path / "tests/data")
    names = {}
    for language, code, shown in examples(page):
        if language == "python":
            exec(code, names)
            assert capsys.readouterr().out == shown, code
        else:
            ran = [run(command) for command in commands(code)]
            assert not any(one.status for one in ran), code
            assert not shown or "".join(one.out for one in ran) == shown, code
    if page.name == "tutorial.md":
        check_the_tutorials_files(page, tmp_path)


def check_the_tutorials_files(page, folder):
    assert sum(len(commands(code)) for code in blocks(page, "sh")) < 10
    book = openpyxl.load_workbook(folder / "income.xlsx")
    names, *rows = book["Estimates"].values
    for row in (dict(zip(names, row, strict=True)) for row in rows):
        if row["region"] == "Islands":
            assert (row["estimate"], row["flag"]) == (None, "suppressed: n < 30")
        else:
            assert f"{row['estimate']:,.0f} ({row['standard_error']:,.0f})" in page.read_text(encoding="utf-8")
    assert (len(rows), dict(book["About"].values)["Method"]) == (18, "linearised, 95% interval")
    # Pixels change with Matplotlib's version. The size follows the panels, the lines and their labels.
    assert imread(folder / "income.png").shape == imread(ROOT / "docs" / "income.png").shape


IN_ONE_PROCESS = """
import shlex, sys, sppb.cli, sppb.testing.designs
sppb.testing.designs.DRAWS = 2000
for command in sys.argv[1:]:
    sys.argv[1:] = shlex.split(command)
    try:
        sppb.cli.main()
    except SystemExit as ended:
        print("Status:", ended.code or 0)
"""


def test_the_guide_to_plugins(tmp_path):
    (tmp_path / "sppb_pivotal.py").write_text(blocks(GUIDE, "python")[0])
    (tmp_path / "pyproject.toml").write_text(blocks(GUIDE, "toml")[0])
    install = ["install", "--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path / "site", tmp_path]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    given, environment = commands(blocks(GUIDE, "sh")[0]), os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", IN_ONE_PROCESS, *map(shlex.join, given)], env=environment, capture_output=True, text=True
    )
    outputs = done.stdout.split("Status: 0\n")[:-1]
    assert ["pivotal" in output for output in outputs] == [True] * len(given), done.stdout + done.stderr


def test_the_guides_design_with_a_column_passes_the_checks():
    names = {}
    exec("".join(blocks(GUIDE, "python")[:2]).replace("cache=True", ""), names)
    sppb.testing.check_design(names["ORDERED"])


def test_links():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (page, anchor)


def test_the_recipes_are_the_files_that_ship():
    shipped = {path.read_text() for path in (ROOT / "examples").glob("*.toml")}
    assert set(blocks(ROOT / "docs" / "recipes.md", "toml")) == shipped
