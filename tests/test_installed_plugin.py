"""A package made of the plugin page's own code is built, installed, checked and ranked by the page's own commands."""

import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
from helpers import ROOT, process, schools

import sppb

PAGE = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")


def blocks(heading, language):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", section, re.DOTALL | re.MULTILINE))


def test_a_package_from_the_page_has_its_kernel_ranked(tmp_path):
    first, second, site = "A design, from an empty folder", "A kernel and a selector", tmp_path / "site"
    (tmp_path / "sppb_pivotal.py").write_text(blocks(first, "python") + blocks(second, "python"), encoding="utf-8")
    (tmp_path / "pyproject.toml").write_text(blocks(first, "toml"))
    install = ["install", "--no-deps", "--no-build-isolation", "--no-index", "--target", site, tmp_path]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    path = os.pathsep.join([str(site), *filter(None, [os.environ.get("PYTHONPATH")])])

    def rows(command):
        done = process(*shlex.split(command)[1:], "--format", "json", env=os.environ | {"PYTHONPATH": path})
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)

    _, check, study = blocks(second, "sh").replace("\\\n", " ").splitlines()
    assert {(row["name"], row["passed"]) for row in rows(check)} == {("secant", True), ("density-rule", True)}
    ranking = rows(study)
    assert sorted((row["kernel"], row["bandwidth"]) for row in ranking) == [
        ("gaussian", "density-rule"),
        ("secant", "density-rule"),
    ]
    assert min(row["rrmse_rank"] for row in ranking) == 1
    assert 0 < ranking[0]["rrmse_pct"] < ranking[1]["rrmse_pct"] < np.inf


def test_the_pages_search_takes_its_least_risk():
    names = {}
    exec("import numba, numpy as np, sppb\n" + blocks("A search", "python").replace("cache=True", ""), names)
    found = sppb.quantile(schools(), "api00", bandwidth=names["LEAST_ABSOLUTE"], n_resamples=20, rng=1).diagnostics
    assert found["constant"] == found["grid"][np.argmin(found["risk"])]
