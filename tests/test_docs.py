"""The code in the README and in docs/ runs, and their links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT, process

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]
GUIDE = ROOT / "docs" / "plugins.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    return [
        shlex.split(line)[1:] for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("sppb ")
    ]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != GUIDE], ids=lambda page: f"{page.parent.name}/{page.name}"
)
def test_examples(page, monkeypatch, run):
    monkeypatch.chdir(ROOT)
    exec("\n".join(blocks(page, "python")), {})
    for command in commands(page):
        assert run(command).status == 0, command


def test_the_guide_to_plugins(tmp_path):
    (tmp_path / "sppb_pivotal.py").write_text(blocks(GUIDE, "python")[0])
    (tmp_path / "pyproject.toml").write_text(blocks(GUIDE, "toml")[0])
    install = ["install", "--no-deps", "--no-build-isolation", "--no-index", "--target", tmp_path / "site", tmp_path]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    for command in commands(GUIDE):
        done = process(*command, env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
        assert (done.returncode, "pivotal" in done.stdout) == (0, True), done.stdout + done.stderr


def test_links():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page, path)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (page, anchor)
